package sandbox

import (
	"fmt"
	"regexp"
	"slices"
)

const (
	// stderrEndLen is how much is kept of each end of standard error.
	stderrEndLen = 16_000
	// gistLen is what fits in sense data beside the rest of a reason.
	gistLen = 150
)

// excerpt keeps the start and the end of what is written to it.
type excerpt struct {
	start, end []byte
	length     int64
}

func (e *excerpt) Write(p []byte) (int, error) {
	e.length += int64(len(p))
	n := min(len(p), stderrEndLen-len(e.start))
	e.start, e.end = append(e.start, p[:n]...), append(e.end, last(p[n:], stderrEndLen)...)
	if len(e.end) > 2*stderrEndLen {
		e.end = e.end[:copy(e.end, last(e.end, stderrEndLen))]
	}
	return len(p), nil
}

func last(p []byte, n int) []byte { return p[max(0, len(p)-n):] }

func (e *excerpt) bytes() []byte {
	end := last(e.end, stderrEndLen)
	if lost := e.length - int64(len(e.start)+len(end)); lost > 0 {
		return fmt.Appendf(nil, "%s\n[%d bytes of standard error are left out]\n%s", e.start, lost, end)
	}
	return slices.Concat(e.start, end)
}

// goCrash finds the cause that Go prints ahead of a traceback.
var goCrash = regexp.MustCompile(`(?m)^(panic|fatal error): .*`)

// gist returns the part that most likely says why a function failed.
func (e *excerpt) gist() string {
	all := e.bytes()
	if cause := goCrash.Find(all); cause != nil {
		return oneLine(string(cause[:min(len(cause), gistLen)]))
	}
	return oneLine(string(last(all, gistLen)))
}
