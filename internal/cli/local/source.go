package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"

	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/osdcmd/wire"
)

// Stdio is the path that stands for standard input or output.
const Stdio = "-"

// OpenRegular is a flag for opening a regular file, on which it has no effect.
// Without it package os takes four system calls to set the flag and clear it again.
const OpenRegular = syscall.O_NONBLOCK

// Source is a local file to read.
type Source struct {
	Path string
	// Size is -1 for a pipe or a device.
	Size int64
}

func Read(ctx context.Context, s *session.Session, from Source, use func(io.Reader) error) error {
	r := s.Stdin
	if from.Path != Stdio {
		file, err := os.Open(from.Path)
		if err != nil {
			return FileError(err)
		}
		defer func() { _ = file.Close() }() // it was only read
		r = file
	}
	if from.Size < 0 {
		r = session.Interruptible(ctx, r)
	}
	return use(r)
}

// FileError drops the name of the system call, which means nothing to the reader.
func FileError(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("%s: %w", output.Quote(pathErr.Path), pathErr.Err)
	}
	return err
}

// ReadCommandData reads what must fit one command, from the file in paths or else standard input.
func ReadCommandData(ctx context.Context, s *session.Session, paths []string, advice string) (data []byte, err error) {
	from := Source{Path: Stdio, Size: -1}
	if len(paths) > 0 {
		from.Path = paths[0]
	}
	err = Read(ctx, s, from, func(r io.Reader) (err error) {
		data, err = io.ReadAll(io.LimitReader(r, wire.MaxDataLen+1))
		return FileError(err)
	})
	if err == nil && len(data) > wire.MaxDataLen {
		err = fmt.Errorf("one command takes at most %s; %s", output.Size(wire.MaxDataLen), advice)
	}
	return data, err
}
