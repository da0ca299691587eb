package save

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"osdtarget/internal/cli/local"
)

// ownerAccess is what its owner needs to fill a folder.
const ownerAccess fs.FileMode = 0o700

// Open makes the tree's folders, and clears those that exist of what killed runs have left.
// Unless it fails, Close must follow.
func (t *Tree) Open() (err error) {
	if err := os.MkdirAll(t.destination, 0o777); err != nil {
		return t.blame(".", err)
	}
	if t.top, err = openDestination(t.destination); err != nil {
		return t.blame(".", err)
	}
	t.prepare(t.top, t.root)
	return nil
}

// prepare makes the folders below f, which is open as d.
func (t *Tree) prepare(d dir, f *folder) {
	if !f.isNew {
		t.sweep(d, f)
	}
	for _, child := range f.folders {
		inner, err := child.open(d)
		if err != nil {
			child.fail(t.blame(child.path, err))
			continue
		}
		t.prepare(inner, child)
		inner.close()
	}
}

// fail marks a folder and all below it as unusable.
func (f *folder) fail(err error) {
	f.err = err
	for _, child := range f.folders {
		child.fail(err)
	}
}

// open makes or finds the folder in its parent. Until Close, it is open
// to its owner, and to others no further than it will be in the end.
func (f *folder) open(parent dir) (dir, error) {
	hasMode := f.stored != nil && f.stored.State != local.NoStat
	mode := fs.ModePerm
	if hasMode {
		mode = f.stored.Stat.Mode
	} else if f.synced {
		mode = local.UsualFolderMode
	}
	err := parent.mkdir(f.name(), mode|ownerAccess)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return dir{}, err
	}
	f.isNew = err == nil
	if hasMode || f.isNew && f.synced {
		f.finalMode = &mode
	}
	if f.isNew || !f.synced {
		return parent.enter(f.name())
	}
	return f.unlock(parent)
}

// unlock opens an existing folder, to which an earlier run may have given a mode that keeps its owner out.
// If the mode cannot be changed, each file that this hinders will say so.
func (f *folder) unlock(parent dir) (dir, error) {
	found, err := parent.status(f.name())
	if err != nil {
		return dir{}, err
	}
	if err := inTheWay(found.mode, fs.ModeDir); err != nil {
		return dir{}, err
	}
	isLocked := found.mode&ownerAccess != ownerAccess && found.owner == os.Geteuid()
	if f.finalMode == nil && isLocked {
		f.finalMode = &found.mode
	}
	if f.finalMode == nil {
		return parent.enter(f.name())
	}
	d, err := parent.enter(f.name())
	if errors.Is(err, fs.ErrPermission) && isLocked {
		_ = unix.Fchmodat(parent.fd, f.name(), local.Permissions(found.mode|ownerAccess), 0)
		d, err = parent.enter(f.name())
	}
	if err == nil {
		_ = d.setMode(*f.finalMode | ownerAccess)
	}
	return d, err
}

// Close gives the folders their modes and times, deepest first.
func (t *Tree) Close() {
	t.finish(t.top, t.root)
	t.top.close()
}

func (t *Tree) finish(d dir, f *folder) {
	for _, child := range f.folders {
		if !child.synced || child.err != nil {
			continue
		}
		inner, err := d.enter(child.name())
		if err != nil {
			t.warnUnset("mode", child.path, err)
			continue
		}
		t.finish(inner, child)
		if child.stored != nil {
			t.restoreTime(d, child.name(), child.stored)
		}
		if child.finalMode != nil {
			t.warnUnset("mode", child.path, inner.setMode(*child.finalMode))
		}
		inner.close()
	}
}

// restoreTime gives name the item's time, if it has one.
func (t *Tree) restoreTime(d dir, name string, item *Item) {
	if item.State == local.StatCurrent {
		t.warnUnset("time", item.Path, d.setTime(name, item.Stat.ModTime))
	}
}

// warnUnset notes an error, if there is one. Some file systems have no modes, and the data is good without.
func (t *Tree) warnUnset(what, path string, err error) {
	if err != nil {
		t.Warnings.Add("cannot set the %s of %s: %v", what, t.show(path), cause(err))
	}
}
