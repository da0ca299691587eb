package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"osdtarget/osdcmd/wire"
)

// stdio is the path that stands for standard input or output.
const stdio = "-"

// source is a local file and the name to store it under.
type source struct {
	path, name string
	// size is -1 for a pipe or a device.
	size int64
}

// totalSize returns -1 if some size is unknown.
func totalSize(sources []source) (total int64) {
	for _, s := range sources {
		if s.size < 0 {
			return -1
		}
		total += s.size
	}
	return total
}

// findSources lists the files that paths stand for, before any is sent.
func (a *app) findSources(paths []string, name string) ([]source, error) {
	if name != "" && len(paths) > 1 {
		return nil, usagef("--name is for one file or folder, not %d", len(paths))
	}
	if name == "" && slices.Contains(paths, stdio) {
		return nil, usagef("standard input needs a --name")
	}
	var sources []source
	for _, path := range paths {
		found, err := a.sourcesAt(path, name)
		if err != nil {
			return nil, err
		}
		sources = append(sources, found...)
	}
	pathOf := map[string]string{}
	for _, s := range sources {
		if other, taken := pathOf[s.name]; taken {
			return nil, fmt.Errorf("%s and %s would both be named %s; put one with --name", quote(other), quote(s.path), quote(s.name))
		}
		pathOf[s.name] = s.path
	}
	return sources, nil
}

func (a *app) sourcesAt(path, name string) ([]source, error) {
	if path == stdio {
		return []source{{path, name, -1}}, nil
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, fileError(err)
	}
	absolute, err := filepath.Abs(path) // so that "." has a name
	if err != nil {
		return nil, err
	}
	name = cmp.Or(name, filepath.Base(absolute))
	switch {
	case info.IsDir():
		return a.sourcesIn(path, strings.TrimSuffix(name, "/")+"/")
	case strings.HasSuffix(name, "/"):
		name += filepath.Base(absolute)
	}
	if !info.Mode().IsRegular() {
		return []source{{path, name, -1}}, nil
	}
	return []source{{path, name, info.Size()}}, nil
}

// sourcesIn walks a folder. It follows links to files but not to folders, which could loop.
func (a *app) sourcesIn(folder, prefix string) (sources []source, err error) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, fileError(err)
	}
	for _, entry := range entries {
		path, name := strings.TrimSuffix(folder, "/")+"/"+entry.Name(), prefix+entry.Name()
		if entry.IsDir() {
			inner, err := a.sourcesIn(path, name+"/")
			if err != nil {
				return nil, err
			}
			sources = append(sources, inner...)
		} else if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			sources = append(sources, source{path, name, info.Size()})
		} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, fileError(err)
		} else {
			a.note("osdtarget: skipping %s, which is not a regular file", quote(path))
		}
	}
	return sources, nil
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
