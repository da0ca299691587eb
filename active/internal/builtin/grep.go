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
	"unicode/utf8"
)

const (
	maxPatternLen = 1024
	// longLine is where one match could take long enough that it has to watch the clock.
	longLine = 4096
)

type grepOptions struct {
	invert, ignoreCase, fixed, count bool
	pattern                          string
	// isMeant is set if -e or -- said that the pattern is no flag.
	isMeant bool
}

func parseGrep(args []string) (o grepOptions, err error) {
	flags := map[rune]*bool{'v': &o.invert, 'i': &o.ignoreCase, 'F': &o.fixed, 'c': &o.count, 'E': new(bool)}
	for ; len(args) > 1; args = args[1:] {
		letters, isFlag := strings.CutPrefix(args[0], "-")
		if letters == "-" || letters == "e" {
			args, o.isMeant = args[1:], true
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
	asciiOnly, isBeyondASCII := o.find(asciiClass), false
	filter := func(line []byte) error {
		matches := slices.ContainsFunc(matchers, func(m matcher) bool { return m(line) })
		hasMatched = hasMatched || matches
		isBeyondASCII = isBeyondASCII || asciiOnly != "" && utf8.RuneCount(line) < len(line)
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
	if isBeyondASCII {
		c.note(`the input has characters beyond ASCII, which the pattern's %s takes for no letters; \pL is any letter`, asciiOnly)
	}
	o.noteSlips(c, hasMatched)
	return errors.Join(ctx.Err(), output.Flush())
}

// These find in a pattern what means something else to GNU grep. An escaped backslash is matched first, to be skipped.
var (
	asciiClass = regexp.MustCompile(`\\\\|(\\[wWbB]|\[:(alpha|alnum|upper|lower):\])`)
	// gnuOperator is one to grep -E, and basicOperator to plain grep.
	gnuOperator   = regexp.MustCompile(`\\\\|(\\[<>]|\{,\d+\})`)
	basicOperator = regexp.MustCompile(`\\\\|(\\[|({+?])`)
	loneFlag      = regexp.MustCompile(`^-[viFcE]+$`)
)

// find returns the first part of the pattern that is of some kind, or "".
func (o grepOptions) find(kind *regexp.Regexp) string {
	for _, match := range kind.FindAllStringSubmatch(o.pattern, -1) {
		if match[1] != "" && !o.fixed {
			return match[1]
		}
	}
	return ""
}

func (o grepOptions) noteSlips(c Call, hasMatched bool) {
	if operator := o.find(gnuOperator); operator != "" {
		c.note(`the pattern's %s is plain text in Go's syntax; write \b for the edge of a word, and {0,2} for up to two`, operator)
	}
	if operator := o.find(basicOperator); operator != "" && !hasMatched {
		c.note("no line has the pattern. Its %s stands for a plain %s here, as in grep -E", operator, operator[1:])
	}
	if loneFlag.MatchString(o.pattern) && !o.isMeant {
		c.note("%s was taken as the pattern, since none follows it; write -e %[1]s if that is meant", o.pattern)
	}
}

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
