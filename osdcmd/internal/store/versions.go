package store

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
	"osdtarget/osdcmd/wire"
)

// MaxVersions is the most versions that an object keeps.
const MaxVersions = 1 << 17

// ErrNoVersion means that a version has been trimmed, or is yet to come.
var ErrNoVersion = errors.New("no such version")

// IsVersioned reports whether o keeps its history.
func (o *Object) IsVersioned() bool { return o.Commits > 0 }

// NewestVersion returns the number of a versioned object's last commit. It is 0 when the object is made.
func (o *Object) NewestVersion() uint64 { return o.Commits - 1 }

// OldestVersion returns the first version that a versioned object still has.
func (tx *Tx) OldestVersion(o *Object) (uint64, error) {
	versions, err := tx.s.db.Versions(o.Key, 0, 1)
	if err != nil || len(versions) == 0 {
		return 0, err
	}
	return versions[0].Number, nil
}

// Versions returns up to limit versions of an object, from first on.
func (tx *Tx) Versions(o *Object, first uint64, limit int) ([]attrdb.Version, error) {
	return tx.s.db.Versions(o.Key, min(first, math.MaxInt64), limit)
}

// modify comes before a change to an object's data or length. The first in a transaction starts a version.
func (tx *Tx) modify(o *Object) {
	tx.modifyPastEnd(o)
	o.isRewritten = true
}

// modifyPastEnd is modify for a change that leaves every present byte as it is.
func (tx *Tx) modifyPastEnd(o *Object) {
	tx.touch(o)
	tx.stamp(&o.Modified)
	if o.IsVersioned() && !o.inVersion {
		o.Commits, o.inVersion, o.undoSteps = o.Commits+1, true, 0
	}
}

// StartEmptyVersion opens a version that has none of the data of the one before.
func (tx *Tx) StartEmptyVersion(o *Object) error {
	tx.modify(o)
	if err := tx.Punch(o, 0, o.Length); err != nil {
		return err
	}
	return tx.storeVersion(o)
}

// MakeVersioned empties a direct object, and makes that its version 0.
func (tx *Tx) MakeVersioned(o *Object) error {
	if err := tx.StartEmptyVersion(o); err != nil {
		return err
	}
	o.Commits, o.Home, o.homeEnd = 1, 0, 0
	return tx.storeVersion(o)
}

// remember keeps what the open version replaces, and returns how many bytes that is.
func (tx *Tx) remember(o *Object, undos []extent.Undo) (kept int64, err error) {
	for _, u := range undos {
		if err := tx.s.db.AddUndo(o.Key, o.NewestVersion(), o.undoSteps, u); err != nil {
			return 0, err
		}
		o.undoSteps++
		if !u.IsHole() {
			kept += int64(u.Length)
		}
	}
	return kept, nil
}

// storeVersion follows each change of the open version, so that the rest of its command sees it whole.
func (tx *Tx) storeVersion(o *Object) error {
	if !o.IsVersioned() {
		return nil
	}
	if err := tx.s.db.AddVersion(o.Key, attrdb.Version{Number: o.NewestVersion(), Time: tx.Now, Length: o.Length}); err != nil {
		return err
	}
	return tx.trimToLimit(o)
}

func (tx *Tx) trimToLimit(o *Object) error {
	value, err := tx.Attr(o, wire.UserKeptVersions)
	keep := uint64(MaxVersions)
	if n := wire.Uint(value); n != 0 {
		keep = min(keep, n)
	}
	if err != nil || o.Commits <= keep {
		return err
	}
	return tx.Trim(o, o.Commits-keep)
}

// Trim drops the versions of an object before oldest.
func (tx *Tx) Trim(o *Object, oldest uint64) error {
	tx.touch(o)
	places, err := tx.s.db.DeleteVersions(o.Key, oldest)
	if err != nil {
		return err
	}
	o.past = nil
	freed := int64(extent.Total(places))
	return errors.Join(tx.release(o, places), tx.charge(o, -freed))
}

// pastVersion is an object's data as it was.
type pastVersion struct {
	number uint64
	Pinned
}

// DataAt returns the data of one version of an object from [Store.Data]. It is valid while the object is locked.
func (tx *Tx) DataAt(o *Object, number uint64) (Pinned, error) {
	if o.past != nil && o.past.number == number {
		return o.past.Pinned, nil
	}
	found, err := tx.Versions(o, number, 1)
	isMissing := len(found) == 0 || found[0].Number != number
	if err == nil && isMissing {
		var oldest uint64
		if oldest, err = tx.OldestVersion(o); err == nil {
			err = fmt.Errorf("%w: the object has versions %d to %d, not %d", ErrNoVersion, oldest, o.NewestVersion(), number)
		}
	}
	if err != nil {
		return Pinned{}, err
	}
	past := &pastVersion{number, Pinned{found[0].Length, slices.Clone(o.extents)}}
	if err := tx.s.db.Undos(o.Key, number, past.Extents.Undo); err != nil {
		return Pinned{}, err
	}
	o.past = past // a reader usually comes back for more of the same
	return past.Pinned, nil
}

// RollBack makes a new version that is the same as an old one, and shares its data.
func (tx *Tx) RollBack(o *Object, number uint64) error {
	old, err := tx.DataAt(o, number)
	if err != nil {
		return err
	}
	tx.modify(o)
	o.FirstPrivate, o.log = tx.s.newBlobs.upcoming(), extent.Place{}
	for wanted := range old.Extents.Spans(0, max(old.Length, o.Length)) {
		for _, have := range slices.Collect(o.extents.Spans(wanted.Offset, wanted.End())) {
			part := wanted.Clip(have.Offset, have.End())
			isUnchanged := part.Blob == have.Blob && (part.IsHole() || part.At == have.At)
			if isUnchanged {
				continue
			}
			if !part.IsHole() {
				err = tx.share(int64(part.Length))
			}
			if err = errors.Join(err, tx.remap(o, extent.Edit{Extent: part})); err != nil {
				return err
			}
		}
	}
	o.Length = min(o.Length, old.Length)
	return tx.resized(o, old.Length)
}
