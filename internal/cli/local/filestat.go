package local

import (
	"io/fs"
	"syscall"
	"time"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

// StatKey is the attribute in which sync stores a [Stat].
const StatKey = "file-stat"

// StatKeys are the attributes that [StoredStat] needs.
var StatKeys = []string{StatKey, "modified"}

// UsualFolderMode is that of a folder which sync does not store, since the names of what it holds imply it.
const UsualFolderMode = fs.ModeDir | 0o755

// Stat is what sync stores of a file, link or folder beside its data.
type Stat struct {
	Mode    fs.FileMode
	ModTime time.Time
}

// StatState says whether an object has a [Stat], and whether that is still true of its data.
type StatState int

const (
	NoStat StatState = iota
	// StatOutdated means that something else has changed the data since.
	StatOutdated
	StatCurrent
)

// specialBits gives the POSIX bit of each mode that Go keeps apart from the permissions.
var specialBits = map[fs.FileMode]uint32{fs.ModeSetuid: syscall.S_ISUID, fs.ModeSetgid: syscall.S_ISGID, fs.ModeSticky: syscall.S_ISVTX}

// Permissions returns the POSIX bits that chmod sets.
func Permissions(mode fs.FileMode) uint32 {
	posix := uint32(mode.Perm())
	for flag, bit := range specialBits {
		if mode&flag != 0 {
			posix |= bit
		}
	}
	return posix
}

// Value returns the value for [StatKey].
func (s Stat) Value() client.Value {
	mode := Permissions(s.Mode)
	switch s.Mode.Type() {
	case fs.ModeDir:
		mode |= syscall.S_IFDIR
	case fs.ModeSymlink:
		mode |= syscall.S_IFLNK
	default:
		mode |= syscall.S_IFREG
	}
	return client.Bytes(wire.FileStat{Mode: mode, ModTime: s.ModTime}.Value())
}

// StoredStat reads an object's attributes of [StatKeys].
func StoredStat(attrs client.Attrs) (Stat, StatState) {
	stored, ok := wire.ParseFileStat(attrs[StatKey].Bytes())
	if !ok {
		return Stat{}, NoStat
	}
	stat := Stat{Mode: FileMode(stored.Mode), ModTime: stored.ModTime}
	if int64(stored.Modified) != attrs["modified"].Time().UnixMilli() {
		return stat, StatOutdated
	}
	return stat, StatCurrent
}

// FileMode converts a POSIX mode. What is no file, folder or link is irregular.
func FileMode(posix uint32) fs.FileMode {
	mode := fs.FileMode(posix).Perm()
	for flag, bit := range specialBits {
		if posix&bit != 0 {
			mode |= flag
		}
	}
	switch posix & syscall.S_IFMT {
	case syscall.S_IFREG:
		return mode
	case syscall.S_IFDIR:
		return mode | fs.ModeDir
	case syscall.S_IFLNK:
		return mode | fs.ModeSymlink
	}
	return mode | fs.ModeIrregular
}
