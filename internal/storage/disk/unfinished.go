package disk

import (
	"errors"
	"io/fs"
)

// Unfinished names the file that marks a copy of a store until it is whole.
const Unfinished = "copy.unfinished"

// ErrUnfinished means that the files are part of a store, and must not be opened as one.
var ErrUnfinished = errors.New("it is a copy that was never finished; run 'osdtarget migrate' or 'osdtarget backup' again")

// CheckFinished fails with [ErrUnfinished] if fsys has the mark.
func CheckFinished(fsys FS) error {
	mark, err := fsys.Open(Unfinished)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return errors.Join(ErrUnfinished, mark.Close())
}
