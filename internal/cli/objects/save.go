package objects

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/schedule/parallel"
)

// saveAll writes downloads below folder. An os.Root keeps even symbolic links from leading out of it.
func saveAll(ctx context.Context, folder string, downloads []download, fetch func(context.Context, []download) []content) error {
	if err := checkPaths(downloads); err != nil {
		return err
	}
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return local.FileError(err)
	}
	root, err := os.OpenRoot(folder)
	if err != nil {
		return local.FileError(err)
	}
	defer func() { _ = root.Close() }() // it holds no data
	groups := groupDownloads(downloads)
	return parallel.Count(ctx, bulk.AtOnce, len(groups), func(ctx context.Context, i int) error {
		s := saver{root: root, temporary: ".osdtarget-" + rand.Text()}
		defer s.leave()
		for j, write := range fetch(ctx, groups[i]) {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := s.save(groups[i][j].path, write); err != nil {
				return err
			}
		}
		return nil
	})
}

// checkPaths refuses, before anything is written, names that are no plain paths or that collide.
func checkPaths(downloads []download) error {
	owners := make(map[string]client.ID, len(downloads))
	for _, d := range downloads {
		if !filepath.IsLocal(d.path) || d.path != filepath.Clean(d.path) || d.path == "." || strings.Contains(d.path, "\x00") {
			return fmt.Errorf("the name %s is not safe as a path; fetch it on its own with 'get id:%v -o FILE'", output.Label(d.Entry), d.ID)
		}
		if other, taken := owners[d.path]; taken {
			return fmt.Errorf("objects %v and %v would both be written to %s; fetch one on its own with -o", other, d.ID, output.Quote(d.path))
		}
		owners[d.path] = d.ID
	}
	return nil
}

// saver writes files below root, one after another. It keeps the folder of
// the last one open, since a Root walks every path that it is given.
type saver struct {
	root *os.Root
	// temporary is each file's name until it is complete.
	temporary string

	folder     *os.Root
	folderPath string
}

// enter makes a folder, and opens it in place of the last.
func (s *saver) enter(path string) (err error) {
	if s.folder != nil && s.folderPath == path {
		return nil
	}
	s.leave()
	if err := s.root.MkdirAll(path, 0o777); err != nil {
		return err
	}
	s.folderPath = path
	s.folder, err = s.root.OpenRoot(path)
	return err
}

func (s *saver) leave() {
	if s.folder != nil {
		_ = s.folder.Close() // it holds no data
		s.folder = nil
	}
}

// save writes under another name and renames, so that path is never half written.
func (s *saver) save(path string, write content) error {
	blame := func(err error) error {
		if cause := errors.Unwrap(err); cause != nil { // without the temporary name
			err = cause
		}
		return fmt.Errorf("cannot write %s: %w", output.Quote(filepath.Join(s.root.Name(), path)), err)
	}
	if err := s.enter(filepath.Dir(path)); err != nil {
		return blame(err)
	}
	file, err := s.folder.OpenFile(s.temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL|local.OpenRegular, 0o666)
	if err != nil {
		return blame(err)
	}
	name := filepath.Base(path)
	old, statErr := s.folder.Stat(name)
	if statErr != nil && !errors.Is(statErr, fs.ErrNotExist) {
		old, statErr = s.root.Stat(path) // it may be a link to another folder
	}
	if statErr == nil {
		_ = file.Chmod(old.Mode().Perm()) // some file systems have no modes
	}
	if err = write(file); err == nil && statErr == nil {
		err = file.Sync() // or a power cut could lose the old content and the new
	}
	if err = errors.Join(err, file.Close()); err == nil {
		if err = s.folder.Rename(s.temporary, name); err == nil {
			return nil
		}
		err = blame(err)
	}
	return errors.Join(err, s.folder.Remove(s.temporary))
}

// writeSpecial writes to a pipe or a device, which a rename would replace.
func writeSpecial(path string, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return local.FileError(err)
	}
	return errors.Join(write(&output.Stream{To: file}), file.Close())
}
