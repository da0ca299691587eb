package output

import (
	"errors"
	"io"
	"os"
	"syscall"

	"golang.org/x/term"
)

// ErrClosedPipe says that the reader of the output has left, as head does.
var ErrClosedPipe = errors.New("closed pipe")

// Stream keeps the first error, so that prints need no check each.
type Stream struct {
	To  io.Writer
	Err error
}

func (w *Stream) Write(p []byte) (n int, err error) {
	if w.Err == nil {
		n, w.Err = w.To.Write(p)
		if errors.Is(w.Err, syscall.EPIPE) {
			w.Err = ErrClosedPipe
		}
	}
	return n, w.Err
}

func IsTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
