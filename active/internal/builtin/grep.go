package builtin

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

const (
	maxPatternLen = 1024
	// longLine is where one match could take long enough that it has to watch the clock.
	longLine = 4096
)

type grepOptions struct {
	invert, ignoreCase, fixed, count bool
	pattern                          string
}

func parseGrep(args []string) (o grepOptions, err error) {
	flags := map[rune]*bool{'v': &o.invert, 'i': &o.ignoreCase, 'F': &o.fixed, 'c': &o.count, 'E': new(bool)}
	for ; len(args) > 1; args = args[1:] {
		letters, isFlag := strings.CutPrefix(args[0], "-")
		if letters == "-" || letters == "e" {
			args = args[1:]
			break
		}
		if !isFlag || letters == "" || strings.ContainsFunc(letters, func(r rune) bool { return flags[r] == nil }) {
			break
		}
		for _, letter := range letters {
			*flags[letter] = true
		}
	}
	if len(args) != 1 || len(args[0]) > maxPatternLen {
		return o, fmt.Errorf("grep takes -v, -i, -F or -c, then one pattern of up to %d bytes", maxPatternLen)
	}
	o.pattern = args[0]
	return o, nil
}

func grep(ctx context.Context, c Call) error {
	o, err := parseGrep(c.Args)
	if err != nil {
		return err
	}
	matchers, err := o.compile(ctx)
	if err != nil {
		return err
	}
	output, found, hasMatched := bufio.NewWriterSize(c.Output, blockLen), 0, false
	filter := func(line []byte) error {
		matches := slices.ContainsFunc(matchers, func(m matcher) bool { return m(line) })
		hasMatched = hasMatched || matches
		if err := ctx.Err(); err != nil || matches == o.invert {
			return err
		}
		found++
		if o.count {
			return nil
		}
		_, _ = output.Write(line) // the next write has the same error
		return output.WriteByte('\n')
	}
	if err := c.eachObject(func(object Object, in *bufio.Reader) error { return c.eachLine(object, in, filter) }); err != nil {
		return err
	}
	if o.count {
		fmt.Fprintln(output, found)
	}
	if escape := basicEscape.FindString(o.pattern); escape != "" && !o.fixed && !hasMatched {
		c.note(`no line has the pattern. Its %s stands for a plain %s here: the syntax is Go's, much as in grep -E, with \b at the ends of a word`, escape, escape[1:])
	}
	return errors.Join(ctx.Err(), output.Flush())
}

// basicEscape finds what is an operator to plain grep, and only a character to us.
var basicEscape = regexp.MustCompile(`\\[|({+?<>]`)

type matcher func(line []byte) bool

// compile returns a matcher for each line of the pattern, of which any may match.
func (o grepOptions) compile(ctx context.Context) (matchers []matcher, err error) {
	for text := range strings.SplitSeq(o.pattern, "\n") {
		isLiteral := o.fixed || regexp.QuoteMeta(text) == text
		if literal := []byte(text); isLiteral && !o.ignoreCase {
			matchers = append(matchers, func(line []byte) bool { return bytes.Contains(line, literal) })
			continue
		}
		if o.fixed {
			text = regexp.QuoteMeta(text)
		}
		if o.ignoreCase {
			text = "(?i)" + text
		}
		pattern, err := regexp.Compile(text)
		if err != nil {
			return nil, err
		}
		matchers = append(matchers, regexpMatcher(ctx, pattern))
	}
	return matchers, nil
}

func regexpMatcher(ctx context.Context, pattern *regexp.Regexp) matcher {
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
