package store

import (
	"errors"
	"fmt"
	"syscall"

	"osdtarget/attrdb"
	"osdtarget/internal/memory/bufpool"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
)

// dataChecker looks at all the data that objects point to. Damage there is never
// repaired: the choice between restoring the object and removing it is the user's.
type dataChecker struct {
	*checker
	buffer      []byte
	done, total uint64
	reported    map[Key]bool
	// audited is the last file that the quick check has found in order.
	audited extent.File
}

func (c *checker) data() (err error) {
	d := &dataChecker{checker: c, buffer: bufpool.Get(extent.ChunkLen), reported: map[Key]bool{}}
	defer bufpool.Put(d.buffer)
	if c.Progress != nil {
		if d.total, err = viewed(c.Store, func(*Tx) (uint64, error) { return c.db.StoredBytes() }); err != nil {
			return err
		}
	}
	for scan := (attrdb.UseScan{Partition: c.Partition}); !scan.Done(); {
		places, err := viewed(c.Store, func(*Tx) ([]extent.Place, error) { return scan.Step(c.db, indexStep) })
		if err != nil {
			return err
		}
		if err := each(places, d.place); err != nil {
			return err
		}
	}
	return nil
}

func isDataFault(err error) bool {
	return errors.Is(err, objstore.ErrDamaged) || errors.Is(err, syscall.EIO)
}

func (d *dataChecker) place(whole extent.Place) error {
	for chunk := range whole.Chunks() {
		part := whole.Clip(chunk.At, chunk.End())
		err := d.examine(part)
		if isDataFault(err) {
			err = d.blame(part)
		} else if errors.Is(err, disk.ErrUnreachable) {
			err = d.reportUsers(part, fmt.Sprintf("%v; check again once Ceph has its OSDs back", err))
		}
		if err != nil || d.ctx.Err() != nil {
			return errors.Join(err, d.ctx.Err())
		}
		d.done += part.Length
		if d.Progress != nil {
			d.Progress(min(d.done, d.total), d.total)
		}
	}
	return nil
}

func (d *dataChecker) load(chunk extent.Chunk) (extent.Segments, error) {
	return viewed(d.Store, func(tx *Tx) (extent.Segments, error) { return tx.segmentsOnce(chunk) })
}

// examine fails if a place within one chunk is damaged.
func (d *dataChecker) examine(p extent.Place) error {
	if !d.Quick {
		return d.readBlob(d.load, p.Blob, d.buffer[:p.Length], p.At)
	}
	segments, err := segmentsWithin(d.load, p)
	if err != nil {
		return err
	}
	var covered uint64
	for _, s := range segments {
		part := p.Clip(s.At, s.End())
		if err := d.files.CheckSize(s.File, s.InFile(part.End())); err != nil {
			return err
		}
		if s.File != d.audited {
			if err := d.files.Audit(s.File); err != nil {
				return err
			}
		}
		d.audited, covered = s.File, covered+part.Length
	}
	if covered < p.Length {
		return objstore.ErrUnplaced
	}
	return nil
}

// blame reports the objects that point to the damaged blocks of a place.
func (d *dataChecker) blame(p extent.Place) error {
	for at := p.At; at < p.End(); at = extent.BlockEnd(at + 1) {
		block := p.Clip(at, extent.BlockEnd(at+1))
		damage := d.examine(block)
		if damage == nil {
			continue
		}
		if err := d.reportUsers(block, fmt.Sprintf("%v; restore the object from a backup, or remove it", damage)); err != nil {
			return err
		}
	}
	return nil
}

// reportUsers reports the objects that point to a place, once each.
func (d *dataChecker) reportUsers(p extent.Place, text string) error {
	return d.View(func(tx *Tx) error {
		users, err := d.db.UsersOf(p)
		for _, key := range users {
			isInScope := d.Partition == 0 || key.Partition == d.Partition
			if !d.reported[key] && isInScope {
				d.reported[key] = true
				d.report(tx.fault(key, text, false))
			}
		}
		return err
	})
}
