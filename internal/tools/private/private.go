// Package private reads and writes the small files that hold keys and credentials.
package private

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFileSize = 4 << 20

// Read returns a file's text as UTF-8 with plain line ends, whichever way an editor has saved it.
func Read(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }() // nothing was written
	content, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if err != nil {
		return "", err
	}
	if len(content) > maxFileSize {
		return "", fmt.Errorf("%s is over the limit of %d MiB", path, maxFileSize>>20)
	}
	text, _, err := transform.String(unicode.BOMOverride(transform.Nop), string(content))
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), err
}

// Create makes a file that only its owner can read. It replaces nothing, and a crash leaves all of the file or none.
func Create(path string, content []byte) error {
	folder := filepath.Dir(path)
	file, err := os.CreateTemp(folder, ".osdtarget-*")
	if err != nil {
		return &fs.PathError{Op: "create", Path: path, Err: errors.Unwrap(err)}
	}
	defer func() { _ = os.Remove(file.Name()) }() // what stays is as private as the file
	if err := finish(file, content); err != nil {
		return err
	}
	if err := os.Link(file.Name(), path); err != nil {
		// Some file systems have no links. Where the path is taken, this fails too.
		direct, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		if err := finish(direct, content); err != nil {
			return err
		}
	}
	parent, err := os.Open(folder)
	if err != nil {
		return err
	}
	return errors.Join(parent.Sync(), parent.Close())
}

// Append adds to a regular file, and makes sure that [Read] finds the addition.
func Append(path string, content []byte) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file", path)
	}
	before, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if start := string(before[:min(2, len(before))]); start == "\xFF\xFE" || start == "\xFE\xFF" {
		return fmt.Errorf("%s is in UTF-16; save it as UTF-8", path)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	return finish(file, content)
}

func finish(file *os.File, content []byte) error {
	_, err := file.Write(content)
	return errors.Join(err, file.Sync(), file.Close())
}
