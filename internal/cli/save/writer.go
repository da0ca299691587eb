package save

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// maxTargetLen is the longest target that a link can have.
const maxTargetLen = unix.PathMax - 1

// Content writes the data of one object. For a regular file, the writer is an *os.File.
type Content func(io.Writer) error

// Writer writes items of an open tree, one after another. Several can work side by side.
type Writer struct {
	tree *Tree
	// folder is that of the last item, and stays open as dir for the next.
	folder *folder
	dir    dir
}

// NewWriter returns a writer, which must be closed before the tree.
func (t *Tree) NewWriter() *Writer { return &Writer{tree: t} }

// Close closes the writer's open folder.
func (w *Writer) Close() {
	if w.folder != nil {
		w.dir.close()
		w.folder = nil
	}
}

// Write puts an item in its place in one step. If it fails, what was there stays.
// The error is an [*Error], or else that of content.
func (w *Writer) Write(item *Item, content Content) error {
	if item.Type == fs.ModeDir {
		return w.tree.folders[item.Path].err
	}
	if err := w.enter(w.tree.folders[path.Dir(item.Path)]); err != nil {
		return w.tree.blame(item.Path, err)
	}
	if item.Type == fs.ModeSymlink {
		return w.writeLink(item, content)
	}
	return w.writeFile(item, content)
}

// enter opens a folder in place of the last.
func (w *Writer) enter(f *folder) error {
	if f == w.folder {
		return nil
	}
	w.Close()
	if f.err != nil {
		return errors.Unwrap(f.err)
	}
	d, err := w.tree.top.enter(".")
	for name := range strings.SplitSeq(f.path, "/") {
		if err != nil {
			return err
		}
		parent := d
		d, err = parent.enter(name)
		parent.close()
	}
	if err == nil {
		w.folder, w.dir = f, d
	}
	return err
}

// replaced returns the regular file that is at an item's place, or nil.
func (w *Writer) replaced(item *Item) (*status, error) {
	if w.folder.isNew {
		return nil, nil
	}
	found, err := w.dir.status(path.Base(item.Path))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	case found.mode.IsRegular():
		return &found, nil
	}
	return nil, inTheWay(found.mode, item.Type)
}

func (w *Writer) writeFile(item *Item, content Content) error {
	t, name := w.tree, path.Base(item.Path)
	old, err := w.replaced(item)
	if err != nil {
		return t.blame(item.Path, err)
	}
	temporary, fd, err := w.dir.createTemporary(modeWhileWritten(item, old))
	if err != nil {
		return t.blame(item.Path, err)
	}
	file := os.NewFile(uintptr(fd), filepath.Join(t.destination, item.Path))
	err = content(file)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok && pathErr.Path == file.Name() {
		err = t.blame(item.Path, pathErr)
	}
	if err == nil {
		err = t.blame(item.Path, w.publish(file, temporary, item, old))
	}
	if err != nil {
		_ = w.dir.remove(temporary) // or else the next run does
		_ = file.Close()            // its data is not wanted
		return err
	}
	// Closing ends the lock, so it comes last. Only a file that was not synced can still fail here.
	if err = file.Close(); err != nil && old == nil {
		_ = w.dir.remove(name)
	}
	return t.blame(item.Path, err)
}

// publish gives a complete temporary file its owner, mode, time and name.
func (w *Writer) publish(file *os.File, temporary string, item *Item, old *status) error {
	w.tree.setAccess(file, item, old)
	w.tree.restoreTime(w.dir, temporary, item)
	if old != nil {
		if err := file.Sync(); err != nil { // or a power cut could lose the old content and the new
			return err
		}
	}
	return w.dir.rename(temporary, path.Base(item.Path))
}

func (w *Writer) writeLink(item *Item, content Content) error {
	var target linkTarget
	err := content(&target)
	if errors.Is(err, errBadTarget) || err == nil && len(target) == 0 {
		return w.tree.blame(item.Path, errBadTarget)
	} else if err != nil {
		return err
	}
	temporary := temporaryName()
	if err := w.dir.symlink(string(target), temporary); err != nil {
		return w.tree.blame(item.Path, err)
	}
	w.tree.restoreTime(w.dir, temporary, item)
	if err = w.dir.rename(temporary, path.Base(item.Path)); err != nil {
		_ = w.dir.remove(temporary) // or else a later run does
	}
	return w.tree.blame(item.Path, err)
}

var errBadTarget = errors.New("it is stored as a link, but its data is no path")

// linkTarget collects the data of a link, and refuses what cannot be a target.
type linkTarget []byte

func (l *linkTarget) Write(p []byte) (int, error) {
	if len(*l)+len(p) > maxTargetLen || slices.Contains(p, 0) {
		return 0, errBadTarget
	}
	*l = append(*l, p...)
	return len(p), nil
}

// IsLinkTo reports whether path is a link whose target is content.
func IsLinkTo(path string, content Content) bool {
	var stored linkTarget
	target, err := os.Readlink(path)
	return err == nil && content(&stored) == nil && target == string(stored)
}
