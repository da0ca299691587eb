package store

import (
	"errors"
	"math"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/extent"
	"osdtarget/objstore"
)

// blockLen is the unit in which file systems give space back.
const blockLen = 4096

// collectGarbage frees the data that transactions have dropped.
func (s *Store) collectGarbage() error {
	s.upkeep.collecting.Lock()
	defer s.upkeep.collecting.Unlock()
	for after := int64(0); ; {
		var batch []attrdb.Garbage
		if err := s.View(func(*Tx) (err error) { batch, err = s.db.GarbageAfter(after, garbageBatch); return err }); err != nil || len(batch) == 0 {
			return err
		}
		after = batch[len(batch)-1].Entry
		if err := s.collect(batch); err != nil {
			return err
		}
	}
}

func (s *Store) collect(batch []attrdb.Garbage) error {
	places := make([]extent.Place, len(batch))
	for i, g := range batch {
		places[i] = g.Place
	}
	var doomed []extent.Place
	held := map[extent.Blob]bool{}
	for _, ofBlob := range extent.ByBlob(extent.Merge(places)) {
		err := s.View(func(*Tx) (err error) {
			blob := ofBlob[0].Blob
			if ofBlob, err = s.widen(ofBlob); s.pins.holdsUp(blob) {
				held[blob], ofBlob = true, nil
			}
			return err
		})
		if doomed = append(doomed, ofBlob...); err != nil {
			return err
		}
	}
	if batch = slices.DeleteFunc(batch, func(g attrdb.Garbage) bool { return held[g.Blob] }); len(batch) == 0 {
		return nil
	}
	// Until the transactions are durable, power loss could bring the objects back without their data.
	if err := s.confirm(); err != nil {
		return err
	}
	if err := errors.Join(each(doomed, s.free), s.blobs.SyncNames()); err != nil {
		return err
	}
	return s.Reclaim(func(*Tx) error { return each(batch, s.db.DropGarbage) })
}

// wholeBlob as a length stands for the file itself.
const wholeBlob = math.MaxInt64

// widen returns what can go with some garbage of one blob: all of it if nothing
// uses it, or else the rest of the garbage's blocks where that is unused too.
func (s *Store) widen(garbage []extent.Place) ([]extent.Place, error) {
	blob := garbage[0].Blob
	if used, err := s.db.IsBlobUsed(blob); err != nil || !used {
		return []extent.Place{{Blob: blob, Length: wholeBlob}}, err
	}
	if !slices.ContainsFunc(garbage, func(p extent.Place) bool { return p.At%blockLen != 0 || p.End()%blockLen != 0 }) {
		return garbage, nil
	}
	uses, err := s.db.UsesWithin(extent.Place{Blob: blob, Length: wholeBlob})
	if err != nil {
		return nil, err
	}
	// Past the last use a write may be under way.
	limit := uses[len(uses)-1].End()
	for i, p := range garbage {
		from, to := p.At/blockLen*blockLen, max(p.End(), min(limit, (p.End()+blockLen-1)/blockLen*blockLen))
		garbage[i] = extent.Place{Blob: blob, At: from, Length: to - from}
	}
	return extent.Subtract(extent.Merge(garbage), uses), nil
}

func (s *Store) free(p extent.Place) error {
	if p.Length == wholeBlob {
		return s.blobs.Remove(p.Blob)
	}
	if err := s.blobs.Discard(p.Blob, p.At, p.Length); !errors.Is(err, objstore.ErrDamaged) {
		return err
	}
	return nil
}

func each[T any](items []T, do func(T) error) error {
	for _, item := range items {
		if err := do(item); err != nil {
			return err
		}
	}
	return nil
}
