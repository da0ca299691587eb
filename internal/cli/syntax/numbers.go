package syntax

import (
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/attrkey"
	"osdtarget/osdcmd/wire"
)

// Number reads a number in hex or decimal, or a size.
func Number(text string, most uint64) (uint64, error) {
	n, err := Uint(text)
	if bytes, sizeErr := Size(text); sizeErr == nil {
		n, err = uint64(bytes), nil
	}
	if err != nil || n > most {
		return 0, usage.Errorf("%q is not a number from 0 to %d", text, most)
	}
	return n, nil
}

func IDFlag(command *cobra.Command, text *string) {
	command.Flags().StringVar(text, "id", "", "ask for this `ID`, rather than let the device choose")
}

// SizeFlag is a flag that takes a size such as 10MiB.
type SizeFlag int64

func (f *SizeFlag) Set(text string) error {
	n, err := Size(text)
	*f = SizeFlag(n)
	return err
}

func (f *SizeFlag) String() string {
	if *f == 0 {
		return "0"
	}
	return strings.ReplaceAll(humanize.IBytes(uint64(*f)), " ", "")
}

func (*SizeFlag) Type() string { return "SIZE" }

// Uint reads a number in decimal, or in hex after 0x.
func Uint(text string) (uint64, error) { return attrkey.Uint(text) }

var sizeSyntax = regexp.MustCompile(`(?i)^(\d+(?:\.\d+)?) ?(?:([KMGTPE])(iB|B|i)?|B)?$`)

// Size reads a number of bytes. As for dd, 10M and 10MiB are powers of 1024, and 10MB of 1000.
func Size(text string) (int64, error) {
	if n, err := Uint(text); err == nil && n <= math.MaxInt64 {
		return int64(n), nil
	}
	if match := sizeSyntax.FindStringSubmatch(text); match != nil {
		size, _ := new(big.Rat).SetString(match[1])
		base := big.NewRat(1024, 1)
		if strings.EqualFold(match[3], "B") {
			base = big.NewRat(1000, 1)
		}
		for range strings.Index(" KMGTPE", strings.ToUpper(match[2])) {
			size.Mul(size, base)
		}
		if whole := new(big.Int).Quo(size.Num(), size.Denom()); whole.IsInt64() && (size.IsInt() || match[2] != "") {
			return whole.Int64(), nil
		}
	}
	return 0, usage.Errorf("%q is not a size such as 4096, 10M or 1.5GiB", text)
}

// ID reads the --id flag of a command that creates something.
func ID(text string) (client.ID, error) {
	if text == "" {
		return client.AnyID, nil
	}
	n, err := Uint(text)
	if err != nil || client.ID(n) < wire.FirstID {
		return 0, usage.Errorf("%s is not an ID, which is a number from %v (%d) up", strconv.Quote(text), wire.FirstID, uint64(wire.FirstID))
	}
	return client.ID(n), nil
}
