package store

import (
	"errors"
	"fmt"
	"io/fs"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
)

// All the data of a partition is in files that have its placement, and a pack has only that placement's pool.
// Only partitions of one placement share bytes, since a snapshot or clone has its source's.

// Pools returns the pools that a new partition may choose, starting with the store's own.
func (s *Store) Pools() ([]disk.Pool, error) { return s.fs.Pools() }

// Placement returns a partition's, with the transaction's own changes.
func (tx *Tx) Placement(partition attrdb.ID) (disk.Placement, error) {
	if !tx.lockersChanged {
		return tx.s.placementOf(partition), nil
	}
	lockers, err := tx.Lockers()
	return lockers.Placements[partition], err
}

func (s *Store) placementOf(partition attrdb.ID) disk.Placement {
	return s.Lockers().Placements[partition]
}

func (s *Store) newStage(partition attrdb.ID) stage {
	return stage{s: s, partition: partition, placement: s.placementOf(partition)}
}

// recordPlacements notes where a stage's new files are.
func (tx *Tx) recordPlacements(st *stage) error {
	if st.placement != tx.s.placementOf(st.partition) {
		return fmt.Errorf("%w: it was removed while the data was on its way", ErrNoPartition)
	}
	for _, b := range st.blobs {
		if !b.hasNewFile {
			continue
		}
		if err := tx.recordPlacement(b.file, st.placement); err != nil {
			return err
		}
	}
	return each(st.packs, func(pack *openPack) error { return tx.recordPlacement(pack.file, disk.Placement{Pool: pack.pool}) })
}

func (tx *Tx) recordPlacement(file extent.File, p disk.Placement) error {
	if p == (disk.Placement{}) {
		return nil
	}
	return tx.s.db.SetPlacement(attrdb.PlacedFile{File: file, Placement: p})
}

func (s *Store) eachPlacedFile(visit func(attrdb.PlacedFile) error) error {
	for after := extent.File(0); ; {
		files, err := viewed(s, func(*Tx) ([]attrdb.PlacedFile, error) { return s.db.PlacedFiles(after, scanStep) })
		if err != nil || len(files) == 0 {
			return err
		}
		if err := each(files, visit); err != nil {
			return err
		}
		after = files[len(files)-1].File
	}
}

// FilePlacements returns, by name, those of the data files that have one.
func (s *Store) FilePlacements() (map[string]disk.Placement, error) {
	all := map[string]disk.Placement{}
	return all, s.eachPlacedFile(func(f attrdb.PlacedFile) error {
		all[objstore.Name(f.File)] = f.Placement
		return nil
	})
}

// warnOfMissingPools is for a store that has been copied from Ceph to a folder.
func (s *Store) warnOfMissingPools() {
	placed := len(s.Lockers().Placements)
	if placed == 0 {
		return
	}
	if pools, err := s.Pools(); err == nil && len(pools) == 0 {
		s.log.Warn("some lockers chose a pool or striping, which a folder does not give; migrate the store to Ceph to have that again", "lockers", placed)
	}
}

// placements reports the files that are not in the pool that their locker chose.
func (c *checker) placements() error {
	pools, err := c.Pools()
	if err != nil || len(pools) == 0 {
		return err
	}
	return c.eachPlacedFile(func(f attrdb.PlacedFile) error {
		name := objstore.Name(f.File)
		found, err := c.fs.Locate(name, disk.Range{Length: 1})
		if errors.Is(err, fs.ErrNotExist) {
			return nil // if it is in use, the check of the data tells whose it was
		}
		if isMisplaced := len(found) > 0 && f.Pool != "" && found[0].Pool != f.Pool; isMisplaced {
			c.report(Fault{Text: fmt.Sprintf("%s is in the pool %q, and its locker chose %q; migrate the store to put it there", name, found[0].Pool, f.Pool)})
		}
		return errors.Join(err, c.ctx.Err())
	})
}
