package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
)

// saveAll writes downloads below folder. An os.Root keeps even symbolic links from leading out of it.
func saveAll(ctx context.Context, folder string, downloads []download, fetch func(context.Context, io.Writer, ...download) error) error {
	if err := checkPaths(downloads); err != nil {
		return err
	}
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return fileError(err)
	}
	root, err := os.OpenRoot(folder)
	if err != nil {
		return fileError(err)
	}
	defer func() { _ = root.Close() }() // it holds no data
	return inParallel(ctx, len(downloads), func(ctx context.Context, i int) error {
		return saveFile(root, downloads[i].path, func(w io.Writer) error { return fetch(ctx, w, downloads[i]) })
	})
}

// checkPaths refuses, before anything is written, names that are no plain paths or that collide.
func checkPaths(downloads []download) error {
	owners := map[string]download{}
	for _, d := range downloads {
		if !filepath.IsLocal(d.path) || d.path != filepath.Clean(d.path) || d.path == "." || strings.Contains(d.path, "\x00") {
			return fmt.Errorf("the name %s is not safe as a path; fetch it on its own with 'get id:%v -o FILE'", label(d.Entry), d.ID)
		}
		if other, taken := owners[d.path]; taken {
			return fmt.Errorf("objects %v and %v would both be written to %s; fetch one on its own with -o", other.ID, d.ID, quote(d.path))
		}
		owners[d.path] = d
	}
	return nil
}

// saveFile writes under another name and renames, so that path is never half written.
func saveFile(root *os.Root, path string, write func(io.Writer) error) error {
	blame := func(err error) error {
		if cause := errors.Unwrap(err); cause != nil { // without the temporary name
			err = cause
		}
		return fmt.Errorf("cannot write %s: %w", quote(filepath.Join(root.Name(), path)), err)
	}
	if err := root.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return blame(err)
	}
	temporary := filepath.Join(filepath.Dir(path), ".osdtarget-"+rand.Text())
	file, err := root.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return blame(err)
	}
	old, statErr := root.Stat(path)
	if statErr == nil {
		_ = file.Chmod(old.Mode().Perm()) // some file systems have no modes
	}
	if err = write(file); err == nil && statErr == nil {
		err = file.Sync() // or a power cut could lose the old content and the new
	}
	if err = errors.Join(err, file.Close()); err == nil {
		if err = root.Rename(temporary, path); err == nil {
			return nil
		}
		err = blame(err)
	}
	return errors.Join(err, root.Remove(temporary))
}

// writeSpecial writes to a pipe or a device, which a rename would replace.
func writeSpecial(path string, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return fileError(err)
	}
	return errors.Join(write(&stickyWriter{to: file}), file.Close())
}
