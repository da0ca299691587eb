package attrdb

import (
	"errors"
	"fmt"
	"io/fs"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/sqlite"
)

// The two files of a store that a backup needs; see [DB.Freeze].
const (
	FileName = sqlite.DatabaseName
	MarkName = sqlite.MarkName
)

// FileNames lists the files that a database may have.
func FileNames() []string {
	return []string{FileName, sqlite.LogName, sqlite.JournalName, MarkName, sqlite.NewName}
}

// CheckExists fails unless fsys has a database, or what is left of one.
func CheckExists(fsys disk.FS) error {
	for _, name := range FileNames() {
		file, err := fsys.Open(name)
		if err == nil {
			return file.Close()
		}
		if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return fmt.Errorf("there is no store: it has no %s", FileName)
}
