package store

import (
	"errors"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/memory/bufpool"
	"osdtarget/internal/storage/extent"
)

// Parcels is the data of many writes, each in a new blob that belongs to no object yet. Nothing is overwritten
// for them and all have proofs, so a crash keeps or takes them together with their transaction.
//
// The caller calls Stage, which needs no lock, then [Tx.PutParcel] for some of them in one transaction, and always Close.
type Parcels struct {
	parcels []parcel
	// small has all that are short enough for a pack, as one write, which is at packed.
	small  stage
	packed extent.Segment
	// unused counts the small ones that no object has taken.
	unused int
}

type parcel struct {
	blob extent.Blob
	// segment has the length of any parcel, and the rest for a small one. A large one has a stage instead.
	segment extent.Segment
	large   *stage
}

// NewParcels returns none yet, for objects of a partition.
func (s *Store) NewParcels(partition attrdb.ID) *Parcels {
	return &Parcels{small: s.newStage(partition)}
}

// Stage writes the parcels, some of which may be empty. They are known by their index from then on.
func (p *Parcels) Stage(all [][]byte) error {
	s := p.small.s
	p.parcels = make([]parcel, len(all))
	for i, data := range all {
		next := &p.parcels[i]
		next.segment.Length = uint64(len(data))
		switch {
		case len(data) > maxPackedLen:
			next.large = new(s.newStage(p.small.partition))
			blob := next.large.newBlob()
			next.blob = blob.blob
			if err := next.large.write(blob, data, 0, true); err != nil {
				return err
			}
		case len(data) > 0:
			next.blob, next.segment.Packed = s.newBlobs.take(), true
			p.packed.Length += next.segment.Length
			p.unused++
		}
	}
	if p.unused == 0 {
		return nil
	}
	return p.packSmall(all)
}

func (p *Parcels) packSmall(all [][]byte) error {
	joined := bufpool.Get(int(p.packed.Length))[:0]
	defer bufpool.Put(joined)
	for i, data := range all {
		if p.parcels[i].segment.Packed {
			joined = append(joined, data...)
		}
	}
	if err := p.small.pack(&p.packed, joined); err != nil {
		return err
	}
	at := p.packed.FileAt
	for i, data := range all {
		if segment := &p.parcels[i].segment; segment.Packed {
			segment.File, segment.FileAt, segment.Sums = p.packed.File, at, extent.AppendSums(nil, data, 0)
			at += segment.Length
		}
	}
	return nil
}

// PutParcel makes a parcel the bytes of an object at an offset. The caller holds the object's exclusive lock.
func (tx *Tx) PutParcel(o *Object, p *Parcels, index int, offset uint64) error {
	parcel := &p.parcels[index]
	added := extent.Extent{Offset: offset, Length: parcel.segment.Length, Blob: parcel.blob}
	if added.Length == 0 {
		return nil
	}
	tx.modify(o)
	if err := tx.grow(o, added.End()); err != nil {
		return err
	}
	if err := tx.recordParcel(p, parcel); err != nil {
		return err
	}
	if err := tx.remap(o, extent.Edit{Extent: added}); err != nil {
		return err
	}
	if isAllOfIt := offset == 0 && len(o.extents) == 1; isAllOfIt && !o.IsVersioned() {
		o.moveHome(parcel.blob, o.extents)
	}
	return tx.storeVersion(o)
}

func (tx *Tx) recordParcel(p *Parcels, parcel *parcel) error {
	if parcel.large != nil {
		return tx.storeStage(parcel.large)
	}
	if !slices.Contains(tx.stages, &p.small) {
		tx.countInPack(p.packed, 0) // so that the room of the unused ones is not forgotten
		if err := tx.storeStage(&p.small); err != nil {
			return err
		}
	}
	p.unused--
	return tx.setSegments(extent.ChunkAt(parcel.blob, 0), nil, extent.Segments{parcel.segment})
}

// Close gives back the space of the parcels that no committed transaction has put in an object.
func (p *Parcels) Close() {
	for _, parcel := range p.parcels {
		if parcel.large != nil {
			parcel.large.close()
		}
	}
	p.small.close()
	if p.small.isCommitted && p.unused > 0 {
		p.small.s.upkeep.thinPacks.Store(true)
	}
}

// MoveData gives an object the data of a direct one of its partition in place of its own, and removes that.
// The caller has synced the source, or else power loss could take both the old data and the new.
func (tx *Tx) MoveData(to, from *Object) error {
	if err := tx.loadExtents(from); err != nil {
		return err
	}
	moved, length, home := slices.Clone(from.extents), from.Length, from.Home
	tx.touch(from)
	change := from.extents.Apply(extent.Edit{Extent: extent.Extent{Length: length}})
	from.Length = 0
	if err := errors.Join(tx.s.db.ChangeExtents(from.Key, change), tx.Remove(from)); err != nil {
		return err
	}
	if err := errors.Join(tx.StartEmptyVersion(to), tx.grow(to, length)); err != nil {
		return err
	}
	for _, e := range moved {
		if err := tx.remap(to, extent.Edit{Extent: e}); err != nil {
			return err
		}
		if e.Blob == home && !to.IsVersioned() {
			to.moveHome(home, []extent.Extent{e})
		}
	}
	return tx.storeVersion(to)
}
