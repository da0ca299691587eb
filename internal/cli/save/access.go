package save

import (
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"osdtarget/internal/cli/local"
)

const (
	// runAsOwner is never restored on a file. Owners are not stored, so the file would run as somebody else.
	runAsOwner = fs.ModeSetuid | fs.ModeSetgid
	// unchanged is the owner or group that Chown leaves alone.
	unchanged = -1
)

// finalMode returns the mode that a file gets: the stored one, or that of the file it replaces.
// With neither, the umask decides.
func finalMode(item *Item, old *status) (mode fs.FileMode, isSet bool) {
	switch {
	case item.State != local.NoStat:
		return item.Stat.Mode &^ runAsOwner, true
	case old != nil:
		return old.mode.Perm(), true
	}
	return 0o666, false
}

// modeWhileWritten keeps a temporary file from all but its owner, unless it is born as it will stay.
func modeWhileWritten(item *Item, old *status) fs.FileMode {
	mode, isSet := finalMode(item, old)
	if isSet {
		return mode&0o400 | 0o200
	}
	return mode
}

// setAccess gives a complete file its mode, and the owner and group of the one that it replaces.
func (t *Tree) setAccess(file *os.File, item *Item, old *status) {
	mode, isSet := finalMode(item, old)
	if old != nil && !t.keepOwner(file, item, old) {
		others := mode & 0o007
		mode &^= 0o070 &^ (others << 3) // the new group gets no more than anybody
	}
	if isSet {
		t.warnUnset("mode", item.Path, file.Chmod(mode))
	}
	if item.Stat.Mode&runAsOwner != 0 {
		t.Warnings.Add("%s is written without its setuid and setgid bits, since owners are not stored", t.show(item.Path))
	}
}

// keepOwner keeps as much of the old owner and group as is permitted, and reports whether the group is kept.
func (t *Tree) keepOwner(file *os.File, item *Item, old *status) bool {
	err := file.Chown(old.owner, old.group)
	if err == nil {
		return true
	}
	// A file system without owners refuses even those that the file has.
	var now unix.Stat_t
	_ = unix.Fstat(int(file.Fd()), &now)
	if int(now.Uid) != old.owner {
		t.Warnings.Add("cannot keep user %d as the owner of %s, which is now yours: %v", old.owner, t.show(item.Path), cause(err))
	}
	if int(now.Gid) == old.group || file.Chown(unchanged, old.group) == nil {
		return true
	}
	t.Warnings.Add("cannot keep group %d of %s, so its new group may do only what all may: %v", old.group, t.show(item.Path), cause(err))
	return false
}
