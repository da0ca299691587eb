package wire

import "time"

// The lengths of [UserFileStat] and [UserDataStamp].
const (
	fileStatLen  = 22
	dataStampLen = 16
)

// FileStat is the value of [UserFileStat]: what an object records of the file that it was made from.
type FileStat struct {
	// Mode has the type and permission bits of POSIX.
	Mode    uint32
	ModTime time.Time
	// Modified is [UserModified] as of when this was set, which the device fills in.
	// Once the two differ, the data is no longer that of the file.
	Modified uint64
}

// Value encodes s.
func (s FileStat) Value() []byte {
	b := be.AppendUint32(make([]byte, 0, fileStatLen), s.Mode)
	b = be.AppendUint64(b, uint64(s.ModTime.Unix()))
	b = be.AppendUint32(b, uint32(s.ModTime.Nanosecond()))
	return append(b, UintValue(s.Modified, 6)...)
}

// ParseFileStat decodes a value, and reports false for an undefined one.
func ParseFileStat(b []byte) (FileStat, bool) {
	if len(b) != fileStatLen {
		return FileStat{}, false
	}
	modTime := time.Unix(int64(be.Uint64(b[4:])), int64(be.Uint32(b[12:])))
	return FileStat{Mode: be.Uint32(b), ModTime: modTime, Modified: Uint(b[16:])}, true
}

// DataStamp is the value of [UserDataStamp]. Its parts mean nothing but that they change.
type DataStamp struct {
	// Crash changes when the device starts after a crash, which may have lost what was not flushed.
	Crash uint64
	// Rewrite changes with any byte that the object has, but not when bytes are written after those.
	Rewrite uint64
}

// Value encodes s.
func (s DataStamp) Value() []byte { return be.AppendUint64(be.AppendUint64(nil, s.Crash), s.Rewrite) }

// ParseDataStamp decodes a value, and reports false for an undefined one.
func ParseDataStamp(b []byte) (DataStamp, bool) {
	if len(b) != dataStampLen {
		return DataStamp{}, false
	}
	return DataStamp{Crash: be.Uint64(b), Rewrite: be.Uint64(b[8:])}, true
}
