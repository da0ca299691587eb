package save

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
)

// Item is an object and what it becomes.
type Item struct {
	client.Entry
	// Path leads from the destination to it.
	Path string
	// Type is 0 for a regular file, fs.ModeSymlink or fs.ModeDir.
	Type fs.FileMode
	// Stat is what to restore: as State says, nothing, only the mode, or the time too.
	Stat  local.Stat
	State local.StatState
}

// NewItem reads an entry with its name, length and [local.StatKeys]. Of an older version, the stat is outdated.
func NewItem(entry client.Entry, path string, olderVersion bool) *Item {
	item := &Item{Entry: entry, Path: path}
	stat, state := local.StoredStat(entry.Attrs)
	if olderVersion && state == local.StatCurrent {
		state = local.StatOutdated
	}
	switch {
	case strings.HasSuffix(entry.Attrs["name"].String(), "/") && entry.Attrs["length"].Uint() == 0:
		item.Type, item.Path = fs.ModeDir, strings.TrimSuffix(path, "/")
	case state == local.StatCurrent && stat.Mode.Type() == fs.ModeSymlink:
		item.Type = fs.ModeSymlink
	}
	if stat.Mode.Type() == item.Type {
		item.Stat, item.State = stat, state
	}
	return item
}

// Tree is items below a destination folder.
type Tree struct {
	destination string
	root        *folder
	// folders and files are by path. Links count as files.
	folders map[string]*folder
	files   map[string]*Item
	// top is the destination, from Open until Close.
	top dir

	// Obstacles says why the tree cannot be written.
	Obstacles Notes
	// Warnings says what was written, but not quite as it should be.
	Warnings Notes
}

// folder is one that is stored, or that is on the path of an item.
type folder struct {
	path    string
	folders []*folder
	files   []*Item
	// stored is the folder's own object, if it has one, and first is the first item at or below it.
	stored, first *Item
	// synced says that sync has stored something at or below it.
	synced bool

	// The rest is set by Open. isNew says that it made the folder, and err why it could not.
	isNew bool
	err   error
	// finalMode is nil where the mode is left alone.
	finalMode *fs.FileMode
}

func (f *folder) name() string { return path.Base(f.path) }

// Plan arranges items below a destination, and fills in the tree's Obstacles. It writes nothing.
func Plan(destination string, items []*Item) *Tree {
	t := &Tree{destination: destination, root: &folder{path: "."}, files: make(map[string]*Item, len(items))}
	t.folders = map[string]*folder{".": t.root}
	for _, item := range items {
		t.add(item)
	}
	for _, item := range items {
		if other := t.folders[item.Path]; other != nil && t.files[item.Path] == item {
			t.Obstacles.Add("%s would be both a %s and the folder of %s; remove the one that is out of date, or fetch it on its own with 'get id:%v -o FILE'",
				t.show(item.Path), kindOf(item.Type), output.Label(other.first.Entry), item.ID)
		}
	}
	t.survey()
	return t
}

func (t *Tree) add(item *Item) {
	if !isPlainPath(item.Path) {
		t.Obstacles.Add("the name %s is not safe as a path; fetch it on its own with 'get id:%v -o FILE', or rename it with 'attr set id:%[2]v name=NAME'",
			output.Label(item.Entry), item.ID)
		return
	}
	var rival *Item
	if item.Type == fs.ModeDir {
		own := t.folderFor(item, item.Path)
		rival, own.stored = own.stored, item
	} else {
		parent := t.folderFor(item, path.Dir(item.Path))
		rival, t.files[item.Path] = t.files[item.Path], item
		if rival == nil {
			parent.files = append(parent.files, item)
		}
	}
	if rival != nil {
		t.Obstacles.Add("objects %v and %v would both be written to %s; fetch one on its own with -o", rival.ID, item.ID, t.show(item.Path))
	}
}

func isPlainPath(p string) bool {
	isClean := p == path.Clean(p) && p != "."
	return isClean && filepath.IsLocal(p) && !strings.Contains(p, "\x00")
}

// folderFor returns the folder at a path, and enters it and those above as needed by item.
func (t *Tree) folderFor(item *Item, at string) *folder {
	isSynced := item.State != local.NoStat
	f := t.folders[at]
	if f == nil {
		f = &folder{path: at, first: item}
		t.folders[at] = f
		parent := t.folderFor(item, path.Dir(at))
		parent.folders = append(parent.folders, f)
	}
	for above := f; isSynced && !above.synced; above = t.folders[path.Dir(above.path)] {
		above.synced = true
	}
	return f
}

// show returns a path of the tree as the user knows it.
func (t *Tree) show(path string) string { return output.Quote(filepath.Join(t.destination, path)) }

// Error is a fault of the local file system.
type Error struct {
	path string
	err  error
}

func (e *Error) Error() string { return fmt.Sprintf("cannot write %s: %v", e.path, e.err) }

func (e *Error) Unwrap() error { return e.err }

// blame names the path in an error, if there is one.
func (t *Tree) blame(path string, err error) error {
	if err == nil {
		return nil
	}
	return &Error{path: t.show(path), err: cause(err)}
}

// cause drops the system call and the path, which may be a temporary one.
func cause(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

func kindOf(mode fs.FileMode) string {
	switch mode.Type() {
	case 0:
		return "file"
	case fs.ModeDir:
		return "folder"
	case fs.ModeSymlink:
		return "link"
	}
	return "special file"
}
