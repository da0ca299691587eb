package attrdb

import (
	"errors"
	"fmt"
	"io/fs"

	"osdtarget/internal/disk"
)

// FileNames lists the files that a database may have.
func FileNames() []string {
	return []string{FileName, FileName + "-wal", FileName + "-journal", journalName}
}

// CheckExists fails unless fsys has a database.
func CheckExists(fsys disk.FS) error {
	file, err := fsys.Open(FileName)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no store: it has no %s", FileName)
	} else if err != nil {
		return err
	}
	return file.Close()
}
