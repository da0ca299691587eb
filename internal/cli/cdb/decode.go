package cdb

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/describe"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// maxDecodeInput is room for the longest buffer, as a hex dump.
const maxDecodeInput = 5 * scsi.MaxTransfer

func decodeCommand(s *session.Session) *cobra.Command {
	var isBinary bool
	decoder := func(use, short string, decode func(inputs [][]byte) (describe.Fields, error)) *cobra.Command {
		return &cobra.Command{Use: use, Short: short, Args: usage.ArgsFromUse, RunE: func(command *cobra.Command, args []string) error {
			inputs, err := syntax.Each(args, func(arg string) ([]byte, error) { return readBytes(command.Context(), s, arg, isBinary) })
			if err != nil {
				return err
			}
			fields, err := decode(inputs)
			if err == nil && (s.JSON || len(fields) > 0) {
				s.Report(fields, "%v", fields)
			}
			return err
		}}
	}
	command := usage.Parent("decode", "Put a command, a reply or sense data into words",
		decoder("command CDB [DATA-OUT]", "Decode a SUBMIT buffer, or a CDB and its Data-Out", func(inputs [][]byte) (describe.Fields, error) {
			request, err := parseCommand(inputs[0], inputs[1:]...)
			return describe.Command(request), err
		}),
		decoder("reply COMMAND REPLY", "Decode the Data-In of the command in a SUBMIT buffer", func(inputs [][]byte) (describe.Fields, error) {
			request, err := parseCommand(inputs[0])
			if err != nil {
				return nil, err
			}
			return describe.Reply(request, inputs[1])
		}),
		decoder("sense SENSE", "Decode sense data", func(inputs [][]byte) (describe.Fields, error) { return describe.Sense(inputs[0]) }))
	command.Long = `Put a command, a reply or sense data into words.

Each input is a file, - for standard input, or hex digits. A file holds the bytes
themselves, hex, or what sg_raw printed (for sense data, with -v).`
	command.Example = `  osdtarget cdb decode command osd.submit
  osdtarget cdb decode reply osd.submit osd.reply
  osdtarget cdb decode sense '72 05 24 00 00 00 00 00'`
	command.PersistentFlags().BoolVar(&isBinary, "binary", false, "take files as the bytes themselves, even if they look like hex")
	return command
}

// parseCommand takes the Data-Out from behind the CDB, as in a SUBMIT buffer, unless it comes apart.
func parseCommand(buffer []byte, apart ...[]byte) (*wire.Request, error) {
	out := buffer[min(len(buffer), scsi.SubmitHeaderLen):]
	if len(apart) > 0 {
		out = apart[0]
	}
	var request wire.Request
	err := wire.ParseRequest(&request, buffer, out)
	if refusal, ok := errors.AsType[*wire.Error](err); ok {
		err = errors.New(refusal.Reason)
		if request.Action != 0 {
			err = fmt.Errorf("%s: %w", describe.Line(&request), err)
		}
	}
	return &request, err
}

func readBytes(ctx context.Context, s *session.Session, arg string, isBinary bool) (content []byte, err error) {
	if _, err := os.Stat(arg); err != nil && !isBinary {
		if b, ok := plainHex(arg); ok {
			return b, nil
		}
	}
	err = local.Read(ctx, s, local.Source{Path: arg, Size: -1}, func(r io.Reader) (err error) {
		content, err = io.ReadAll(io.LimitReader(r, maxDecodeInput+1))
		return local.FileError(err)
	})
	switch {
	case err != nil:
		return nil, err
	case len(content) > maxDecodeInput:
		return nil, fmt.Errorf("%s is longer than %s, which no command or reply is", output.Quote(arg), output.Size(maxDecodeInput))
	case isBinary || bytes.IndexByte(content, 0) >= 0:
		return content, nil
	}
	return unhex(content)
}

var (
	hexSeparators = strings.NewReplacer("0x", "", ",", "", ":", "", " ", "", "\t", "", "\r", "", "\n", "")
	// The text column of a dump is at least three spaces from its bytes.
	dumpLine = regexp.MustCompile(`(?m)^ ([0-9a-f]+0) {2,}([0-9a-f]{2}(?: {1,2}[0-9a-f]{2}){0,15})(?: {3}| *$)`)
	rawSense = regexp.MustCompile(`Raw sense data(?:.*sb_len=(\d+))?.*\n((?:(?: +[0-9a-f]{2})+ *(?:\n|$))+)`)
)

func plainHex(text string) ([]byte, bool) {
	b, err := hex.DecodeString(hexSeparators.Replace(text))
	return b, err == nil && len(b) > 0
}

// unhex returns the bytes that content spells, or else content itself.
func unhex(content []byte) (b []byte, err error) {
	text := string(content)
	if match := rawSense.FindStringSubmatch(text); match != nil {
		b, _ = plainHex(match[2])
		if valid, err := strconv.Atoi(match[1]); err == nil {
			b = b[:min(len(b), valid)] // past its buffer, sg_raw prints whatever its memory holds
		}
		return b, nil
	}
	if lines := dumpLine.FindAllStringSubmatch(text, -1); lines != nil {
		for _, line := range lines {
			if offset, _ := strconv.ParseInt(line[1], 16, 64); offset != int64(len(b)) {
				return nil, fmt.Errorf("the hex dump goes on at offset %#x after %#x bytes", offset, len(b))
			}
			part, _ := plainHex(line[2])
			b = append(b, part...)
		}
		return b, nil
	}
	if strings.Contains(text, "SCSI Status:") {
		return nil, errors.New("this output of sg_raw has no bytes in it; for sense data, run sg_raw with -v")
	}
	if b, ok := plainHex(text); ok {
		return b, nil
	}
	return content, nil
}
