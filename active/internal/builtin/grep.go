package builtin

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
)

const (
	maxLineLen    = 1 << 20
	maxPatternLen = 1024
	// longLine is where one match could take long enough that it has to watch the clock.
	longLine = 4096
)

type grepOptions struct{ invert, ignoreCase, fixed, count bool }

func parseGrep(args []string) (o grepOptions, pattern *regexp.Regexp, err error) {
	flags := map[string]*bool{"-v": &o.invert, "-i": &o.ignoreCase, "-F": &o.fixed, "-c": &o.count}
	for ; len(args) > 1 && flags[args[0]] != nil; args = args[1:] {
		*flags[args[0]] = true
	}
	if len(args) != 1 || len(args[0]) > maxPatternLen {
		return o, nil, fmt.Errorf("grep takes -v, -i, -F or -c, then one pattern of up to %d bytes", maxPatternLen)
	}
	text := args[0]
	if o.fixed {
		text = regexp.QuoteMeta(text)
	}
	if o.ignoreCase {
		text = "(?i)" + text
	}
	pattern, err = regexp.Compile(text)
	return o, pattern, err
}

func grep(ctx context.Context, args []string, in io.Reader, out io.Writer) error {
	o, pattern, err := parseGrep(args)
	if err != nil {
		return err
	}
	matches := matcher(ctx, pattern)
	lines := bufio.NewScanner(in)
	lines.Buffer(make([]byte, blockLen), maxLineLen+1)
	lines.Split(splitLines)
	output, found := bufio.NewWriterSize(out, blockLen), 0
	for lines.Scan() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if matches(lines.Bytes()) == o.invert {
			continue
		}
		found++
		if !o.count {
			_, _ = output.Write(lines.Bytes()) // the next write has the same error
			if err := output.WriteByte('\n'); err != nil {
				return err
			}
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("a line is longer than %d bytes", maxLineLen)
	}
	if o.count {
		fmt.Fprintln(output, found)
	}
	return errors.Join(ctx.Err(), lines.Err(), output.Flush())
}

// splitLines is bufio.ScanLines that leaves a carriage return in its line.
func splitLines(data []byte, atEOF bool) (int, []byte, error) {
	if end := bytes.IndexByte(data, '\n'); end >= 0 {
		return end + 1, data[:end], nil
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}

func matcher(ctx context.Context, pattern *regexp.Regexp) func([]byte) bool {
	// An anchored pattern can have a complete literal prefix too.
	if prefix, _ := pattern.LiteralPrefix(); regexp.QuoteMeta(prefix) == pattern.String() {
		literal := []byte(prefix)
		return func(line []byte) bool { return bytes.Contains(line, literal) }
	}
	return func(line []byte) bool {
		if len(line) < longLine {
			return pattern.Match(line)
		}
		return pattern.MatchReader(runesUntilDone{ctx: ctx, RuneReader: bytes.NewReader(line)})
	}
}

type runesUntilDone struct {
	ctx context.Context
	io.RuneReader
}

func (r runesUntilDone) ReadRune() (rune, int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, 0, err
	}
	return r.RuneReader.ReadRune()
}
