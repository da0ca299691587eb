package store

import (
	"fmt"
	"math"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
	"osdtarget/osdcmd/wire"
)

// Data that belongs to no object may be what an object has lost. A repair makes
// each piece an object of its own, in a partition of this name.
const lostAndFoundName = "lost+found"

func (c *checker) strayBlobs() error {
	blobs, err := viewed(c.Store, func(*Tx) ([]extent.Blob, error) { return c.db.StrayBlobs() })
	if err != nil {
		return err
	}
	return each(blobs, func(blob extent.Blob) error {
		var places []extent.Place
		err := c.eachChunk(extent.Place{Blob: blob, Length: math.MaxInt64}, func(_ extent.Chunk, list extent.Segments) error {
			for _, s := range list {
				places = append(places, extent.Place{Blob: blob, At: s.At, Length: s.Length})
			}
			return nil
		})
		if err != nil {
			return err
		}
		return c.stray(fmt.Sprintf("blob %#x", uint64(blob)), extent.Merge(places), nil)
	})
}

func (c *checker) strayFiles() error {
	return c.files.Walk(1, func(file extent.File) error {
		if c.newFiles.isUnsettled(file) {
			return nil
		}
		known, err := viewed(c.Store, func(*Tx) (bool, error) { return c.db.IsFileKnown(file) })
		if err != nil || known {
			return err
		}
		return ignoreDamage(c.strayFile(file)) // then it was a failed function's output, and has just gone
	})
}

func (c *checker) strayFile(file extent.File) error {
	ranges, err := c.files.Ranges(file)
	if err != nil {
		return err
	}
	if len(ranges) == 0 {
		c.report(Fault{Text: objstore.Name(file) + " has no data and belongs to no object", Repaired: c.repair})
		if c.repair {
			return c.files.Remove(file)
		}
		return nil
	}
	blob := c.newBlobs.take()
	var places []extent.Place
	var segments extent.Segments
	for _, r := range ranges {
		whole := extent.Segment{At: uint64(r.Offset), Length: uint64(r.Length), File: file, FileAt: uint64(r.Offset)}
		places = append(places, extent.Place{Blob: blob, At: whole.At, Length: whole.Length})
		for segment := range whole.Chunks() {
			segments = append(segments, segment)
		}
	}
	c.newFiles.skipPast(file)
	if err := c.stray(objstore.Name(file), places, segments); err != nil || !c.repair {
		return err
	}
	_, err = c.sumBlob(c.ctx, blob)
	return err
}

// stray reports some places of one blob, and in a repair makes them an object. It first adds the blob's segments, if they are given.
func (c *checker) stray(name string, places []extent.Place, segments extent.Segments) error {
	fault := Fault{Text: fmt.Sprintf("%s (%d bytes) belongs to no object", name, extent.Total(places)), Repaired: c.repair}
	if !c.repair {
		c.report(fault)
		return nil
	}
	err := c.Update(func(tx *Tx) error {
		tx.IgnoreQuotas()
		o, err := c.newLostObject(tx, name)
		if err == nil {
			err = c.db.ChangeSegments(places[0].Blob, nil, segments)
		}
		if err != nil {
			return err
		}
		fault.Text += "; it is now " + tx.describe(o.Key)
		return each(places, func(p extent.Place) error {
			o.Length = p.End()
			return tx.remap(o, extent.Edit{Extent: extent.Extent{Offset: p.At, Length: p.Length, Blob: p.Blob, At: p.At}})
		})
	})
	if err == nil {
		c.report(fault)
	}
	return err
}

// newLostObject creates an object in lost+found, and first that partition if need be.
func (c *checker) newLostObject(tx *Tx, name string) (*Object, error) {
	create := func(o *Object, nameAttr wire.AttrID, name string) error {
		if err := tx.Create(o, c.lostAndFound); err != nil {
			return err
		}
		return tx.SetAttr(o, wire.Attr{ID: nameAttr, Value: []byte(name)})
	}
	if c.lostAndFound.Partition == 0 {
		existing, err := tx.Named(0, wire.PartitionName, lostAndFoundName)
		if err != nil {
			return nil, err
		}
		partition := NewContainer(attrdb.Partition)
		if len(existing) > 0 {
			partition.Partition = existing[0]
		} else if err := create(partition, wire.PartitionName, lostAndFoundName); err != nil {
			return nil, err
		}
		c.lostAndFound = partition.Key
	}
	o := NewUserObject(false)
	return o, create(o, wire.UserName, name)
}
