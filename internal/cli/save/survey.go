package save

import (
	"errors"
	"io/fs"
	"path"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// shortName is a length in bytes that a name may have on any file system in use.
const shortName = 100

// survey finds what is in the tree's way on the local side.
func (t *Tree) survey() {
	nearest := t.destination
	d, err := openDestination(nearest)
	for errors.Is(err, fs.ErrNotExist) && nearest != filepath.Dir(nearest) {
		nearest = filepath.Dir(nearest)
		d, err = openDestination(nearest)
	}
	if err != nil {
		t.Obstacles.Add("%v; choose another folder with -o", t.blame(".", err))
		return
	}
	defer d.close()
	if nearest == t.destination {
		t.surveyExisting(d, t.root)
	} else {
		t.surveyMissing(d, t.root)
	}
}

// surveyExisting compares a folder with d, which is at its place.
func (t *Tree) surveyExisting(d dir, f *folder) {
	for _, item := range f.files {
		t.checkPlace(d, item.Path, item.Type, item)
	}
	for _, child := range f.folders {
		if !t.checkPlace(d, child.path, fs.ModeDir, child.first) {
			t.surveyMissing(d, child)
			continue
		}
		// Open deals with a folder that cannot be entered: it may be able to unlock it.
		if inner, err := d.enter(child.name()); err == nil {
			t.surveyExisting(inner, child)
			inner.close()
		}
	}
}

// surveyMissing has the file system of d judge the long names in a folder that is yet to be made below d.
func (t *Tree) surveyMissing(d dir, f *folder) {
	checkLength := func(at string, item *Item) {
		if name := path.Base(at); len(name) > shortName {
			_, err := d.status(name)
			t.checkLength(at, item, err)
		}
	}
	for _, item := range f.files {
		checkLength(item.Path, item)
	}
	for _, child := range f.folders {
		checkLength(child.path, child.first)
		t.surveyMissing(d, child)
	}
}

// checkPlace looks at the place in d where item needs something of a type, and reports whether it is usable and taken.
func (t *Tree) checkPlace(d dir, at string, want fs.FileMode, item *Item) bool {
	found, err := d.status(path.Base(at))
	if err != nil {
		t.checkLength(at, item, err)
		return false
	}
	if err := inTheWay(found.mode, want); err != nil {
		t.Obstacles.Add("%v; move it away, or choose another place with -o", t.blame(at, err))
		return false
	}
	return true
}

// checkLength looks at the error of a lookup.
func (t *Tree) checkLength(at string, item *Item, err error) {
	if errors.Is(err, unix.ENAMETOOLONG) {
		t.Obstacles.Add("%v; fetch it under another name with 'get id:%v -o FILE'", t.blame(at, err), item.ID)
	}
}

// inTheWay allows a folder where one is wanted, and lets files and links replace each other.
func inTheWay(found, want fs.FileMode) error {
	isReplaceable := found.IsRegular() || found.Type() == fs.ModeSymlink
	if want.IsDir() && found.IsDir() || !want.IsDir() && isReplaceable {
		return nil
	}
	return errors.New("a " + kindOf(found) + " is where the " + kindOf(want) + " must go")
}
