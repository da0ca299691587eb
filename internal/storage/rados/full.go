package rados

import (
	"errors"
	"io/fs"
	"slices"
	"strings"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/sqlite"
)

// A full pool refuses whatever makes or lengthens a RADOS object, unless the request is forced. Reading,
// removing and taking over all need the database to work, so its files are forced, and object data never is.
// That stays bounded: the database asks [FS.HasRoom] at each checkpoint, and after a no takes only what frees space.

// roomObject is one byte that is written to learn whether the pool is full.
const roomObject = "room"

var forcedFiles = []string{sqlite.DatabaseName, sqlite.LogName, sqlite.JournalName, sqlite.MarkName}

// isForced reports whether changes to a RADOS object go ahead in a full pool.
func isForced(object string) bool {
	stripe, isStripe := strings.CutPrefix(object, "stripe:")
	if !isStripe {
		return object == leaseObject || strings.HasPrefix(object, "folder:")
	}
	file, _, _ := strings.Cut(stripe, ":")
	return slices.Contains(forcedFiles, file)
}

// HasRoom reports whether the pool takes a new object. Ceph does not say how much more it would take.
func (s *FS) HasRoom(int64) bool {
	s.probing.Lock()
	defer s.probing.Unlock()
	err := s.apply(roomObject, change{remove: true})
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		err = s.apply(roomObject, change{edits: []edit{{data: []byte{0}}}})
	}
	return !disk.IsFull(err) // the next request reports any other failure
}

// Reserve stores the holes of a range within the file, since a full pool lets only stored bytes be overwritten.
func (f *file) Reserve(offset, length int64) error {
	if slices.Contains(forcedFiles, f.name) {
		return f.fs.Err()
	}
	return f.exclusively("reserve", func() error {
		same := edit{offset: offset, data: make([]byte, max(0, min(length, f.size-offset)))}
		if !f.grows(same) {
			return nil
		}
		if err := f.read(same.data, offset); err != nil {
			return err
		}
		return f.write(same)
	})
}
