package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"

	"osdtarget/osdcmd/wire"
)

// stdio is the path that stands for standard input or output.
const stdio = "-"

// openRegular is a flag for opening a regular file, on which it has no effect.
// Without it package os takes four system calls to set the flag and clear it again.
const openRegular = syscall.O_NONBLOCK

// source is a local file to read.
type source struct {
	path string
	// size is -1 for a pipe or a device.
	size int64
}

func (a *app) readSource(ctx context.Context, s source, use func(io.Reader) error) error {
	r := a.stdin
	if s.path != stdio {
		file, err := os.Open(s.path)
		if err != nil {
			return fileError(err)
		}
		defer func() { _ = file.Close() }() // it was only read
		r = file
	}
	if s.size < 0 {
		r = interruptible(ctx, r)
	}
	return use(r)
}

// fileError drops the name of the system call, which means nothing to the reader.
func fileError(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("%s: %w", quote(pathErr.Path), pathErr.Err)
	}
	return err
}

// readCommandData reads what must fit one command, from the file in paths or else standard input.
func (a *app) readCommandData(ctx context.Context, paths []string, advice string) (data []byte, err error) {
	from := source{path: stdio, size: -1}
	if len(paths) > 0 {
		from.path = paths[0]
	}
	err = a.readSource(ctx, from, func(r io.Reader) (err error) {
		data, err = io.ReadAll(io.LimitReader(r, wire.MaxDataLen+1))
		return fileError(err)
	})
	if err == nil && len(data) > wire.MaxDataLen {
		err = fmt.Errorf("one command takes at most %s; %s", size(wire.MaxDataLen), advice)
	}
	return data, err
}
