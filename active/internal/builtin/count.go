package builtin

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"slices"
)

func count(_ context.Context, c Call) error {
	counter := countValues
	if slices.Equal(c.Args, []string{"lines"}) {
		counter = countLines
	}
	n, err := counter(c)
	if err == nil {
		_, err = fmt.Fprintln(c.Output, n)
	}
	return err
}

func countValues(c Call) (n int, err error) {
	t, _, err := takeType(c.Args, 0)
	if err != nil {
		return 0, err
	}
	err = t.eachBlock(c, func(block []byte) error {
		n += len(block) / t.size
		return nil
	})
	return n, err
}

// countLines holds no line, so they may have any length.
func countLines(c Call) (n int, err error) {
	err = c.eachObject(func(_ Object, in *bufio.Reader) error {
		var lines lineCounter
		_, err := in.WriteTo(&lines)
		n += lines.count
		return err
	})
	return n, err
}

// lineCounter counts the lines that have started in what is written to it.
type lineCounter struct {
	count    int
	isInLine bool
}

func (l *lineCounter) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if !l.isInLine {
		l.count++
	}
	last := len(p) - 1
	l.count, l.isInLine = l.count+bytes.Count(p[:last], []byte{'\n'}), p[last] != '\n'
	return len(p), nil
}
