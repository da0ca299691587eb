// Package tree walks a local folder. An entry that cannot be stored does not end a walk:
// it is reported with the reason, and the walk goes on.
package tree

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"osdtarget/internal/cli/local"
	"osdtarget/internal/storage/sqlite"
	"osdtarget/osdcmd/wire"
)

// Why an entry is left out, besides the system's own errors.
var (
	ErrVanished     = errors.New("it has vanished")
	ErrSpecial      = errors.New("it is not a regular file")
	ErrBrokenLink   = errors.New("it is a link that leads nowhere")
	ErrLinkToFolder = errors.New("it is a link to a folder")
	ErrLiveStore    = errors.New("it belongs to the store of a running target")
	ErrLongName     = fmt.Errorf("its name would have over %d bytes", wire.MaxFoundNameLen)
)

// IsLoss reports whether an entry that is left out for this reason may be a real file, or hold some.
func IsLoss(reason error) bool {
	harmless := []error{ErrVanished, ErrSpecial, ErrBrokenLink, ErrLinkToFolder, ErrLiveStore}
	return !slices.ContainsFunc(harmless, func(err error) bool { return errors.Is(reason, err) })
}

// Reason drops the path and the system call from an error about an entry that was there a moment ago.
func Reason(err error) error {
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENOTDIR) {
		return ErrVanished
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// Place is what the paths of some entries start with, and the names of their objects.
type Place struct{ Path, Name string }

// Entry is a file, link or folder.
type Entry struct {
	// Its path and name are those of Place, with Base after each. Those of a folder end with a slash.
	Place *Place
	Base  string
	local.Stat
	// Size is the length of a file or of a link's target, and 0 for a folder.
	Size int64
	// Err says why the entry is left out, with all that may be below it.
	Err error
}

func (e *Entry) Path() string { return e.Place.Path + e.Base }

func (e *Entry) Name() string { return e.Place.Name + e.Base }

// Links says what a walk does with symbolic links.
type Links int

const (
	// KeepLinks yields each link itself.
	KeepLinks Links = iota
	// FollowLinks yields a link to a file as that file. It follows none to a folder, which could loop.
	FollowLinks
)

// Walk yields what is below the folder at path in the order of names, and each folder after its content.
// The last entry is the folder itself, which may be reached through a link. Its objects' names start with name.
func Walk(path, name string, links Links) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		top := &Place{Path: withSlash(path), Name: withSlash(name)}
		w := walker{links: links, yield: yield, stores: LiveStores{}}
		if w.stores.Hold(path) {
			yield(Entry{Place: top, Err: ErrLiveStore})
			return
		}
		w.walk(unix.AT_FDCWD, top.Path, top)
	}
}

func withSlash(text string) string { return strings.TrimSuffix(text, "/") + "/" }

type walker struct {
	links  Links
	yield  func(Entry) bool
	stores LiveStores
}

// walk goes through the folder base of parent, and reports whether to go on.
// It asks about entries relative to the open folder, which spares the kernel their paths.
func (w *walker) walk(parent int, base string, here *Place) bool {
	self := Entry{Place: here}
	fd, err := openAt(parent, base, unix.O_DIRECTORY)
	if err != nil {
		self.Err = Reason(err)
		return w.yield(self)
	}
	folder := os.NewFile(uintptr(fd), here.Path)
	defer func() { _ = folder.Close() }() // it was only read
	bases, err := list(folder, &self)
	if err != nil {
		self.Err = Reason(err)
		return w.yield(self)
	}
	for _, base := range bases {
		if !w.visit(fd, Entry{Place: here, Base: base}) {
			return false
		}
	}
	return w.yield(self)
}

// list describes a folder in self, and returns its sorted names in far less memory than os.ReadDir.
func list(folder *os.File, self *Entry) ([]string, error) {
	if len(self.Name()) > wire.MaxFoundNameLen {
		return nil, ErrLongName
	}
	info, err := folder.Stat()
	if err != nil {
		return nil, err
	}
	self.Stat = local.Stat{Mode: info.Mode(), ModTime: info.ModTime()}
	bases, err := folder.Readdirnames(0)
	if err != nil {
		return nil, err
	}
	if slices.Contains(bases, sqlite.DatabaseName) && isLiveStore(int(folder.Fd())) {
		return nil, ErrLiveStore
	}
	slices.Sort(bases)
	return bases, nil
}

// visit yields one entry of a folder, or all that is below it, and reports whether to go on.
func (w *walker) visit(folder int, entry Entry) bool {
	err := entry.stat(folder, unix.AT_SYMLINK_NOFOLLOW)
	switch {
	case err != nil:
		entry.Err = Reason(err)
	case entry.Mode.IsDir():
		return w.walk(folder, entry.Base, &Place{Path: entry.Path() + "/", Name: entry.Name() + "/"})
	case entry.Mode.Type() == fs.ModeSymlink && w.links == FollowLinks:
		entry.Err = w.follow(folder, &entry)
	}
	switch {
	case entry.Err != nil:
	case entry.Mode.Type() == fs.ModeIrregular:
		entry.Err = ErrSpecial
	case len(entry.Place.Name)+len(entry.Base) > wire.MaxFoundNameLen:
		entry.Err = ErrLongName
	}
	return w.yield(entry)
}

// follow describes in link what it leads to.
func (w *walker) follow(folder int, link *Entry) error {
	err := link.stat(folder, 0)
	switch {
	case slices.Contains([]error{unix.ENOENT, unix.ENOTDIR, unix.ELOOP, unix.ENAMETOOLONG}, err):
		return ErrBrokenLink
	case err != nil:
		return err
	case link.Mode.IsDir():
		return ErrLinkToFolder
	case w.stores.Hold(link.Path()):
		return ErrLiveStore
	}
	return nil
}

func (e *Entry) stat(folder, flags int) error {
	var stat unix.Stat_t
	err := uninterrupted(func() error { return unix.Fstatat(folder, e.Base, &stat, flags) })
	if err != nil {
		return err
	}
	e.Mode = local.FileMode(uint32(stat.Mode)) //nolint:unconvert // it has 16 bits on macOS
	e.ModTime, e.Size = time.Unix(stat.Mtim.Unix()), stat.Size
	return nil
}

// openAt opens to read. It follows no link at the end of path, unless a slash comes after that.
func openAt(folder int, path string, flags int) (fd int, err error) {
	err = uninterrupted(func() (err error) {
		fd, err = unix.Openat(folder, path, flags|unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		return err
	})
	return fd, err
}

// uninterrupted repeats a system call that a signal cut short, as happens on network file systems.
func uninterrupted(call func() error) error {
	err := call()
	for errors.Is(err, unix.EINTR) {
		err = call()
	}
	return err
}
