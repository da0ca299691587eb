package store

import (
	"errors"
	"math"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/memory/bufpool"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
)

// recover brings the files in line with the database, which has already recovered by itself.
// It deletes no byte: what it cannot account for, it sets aside.
func (s *Store) recover(device *attrdb.Device) error {
	lastBlob, blobErr := s.db.LastBlob()
	lastFile, fileErr := s.db.LastFile()
	if err := errors.Join(blobErr, fileErr); err != nil {
		return err
	}
	device.NextBlob = max(device.NextBlob, lastBlob+1)
	if device.Running {
		// Older blobs may hold bytes of lost writes in their holes, so nothing new goes there.
		// The number must rise with every crash, since it is also how clients learn of one.
		device.NextBlob = max(device.NextBlob, device.AppendableBlob+1)
		device.AppendableBlob = device.NextBlob
	}
	s.newBlobs.next.Store(uint64(device.NextBlob))
	s.newFiles.skipPast(max(device.UnsettledFile-1, lastFile))
	if device.Running {
		// What the killed process wrote may be only in the page cache, and we cannot know what that was.
		if err := s.fs.SyncAll(); err != nil {
			return err
		}
		if err := s.mendUnsynced(!disk.SameBoot(device.Boot, s.fs.Boot())); err != nil {
			return err
		}
	}
	if err := s.setAsideUnrecorded(device.UnsettledFile); err != nil {
		return err
	}
	device.UnsettledFile, _ = s.newFiles.bounds()
	return errors.Join(s.files.SyncAll(), ignoreFull(s.SyncAllData()))
}

// mendUnsynced takes the bytes of interrupted writes as it finds them.
func (s *Store) mendUnsynced(lostPower bool) error {
	places, err := s.db.UnsyncedIn(nil, 0, math.MaxInt64)
	if err != nil {
		return err
	}
	if lostPower {
		places = slices.DeleteFunc(places, func(u attrdb.Unsynced) bool { return u.Change == attrdb.LastOverwrite })
	} else {
		places = lastOverwrites(places)
	}
	// Growth comes last. It may lengthen a file, and the zeros must not pass for overwritten bytes.
	slices.SortStableFunc(places, func(a, b attrdb.Unsynced) int { return int(b.Change) - int(a.Change) })
	blocks := map[extent.File]int{}
	for _, u := range places {
		if u.Change == attrdb.Growth {
			if err := s.regrow(u); err != nil {
				return err
			}
		}
		changed, err := s.sumAgain(u)
		if errors.Is(err, disk.ErrUnreachable) { // the other lockers must not wait for it
			s.log.Warn("cannot look at a write that a crash may have interrupted; if it did, its blocks will read as damaged", "err", err)
		} else if err != nil {
			return err
		}
		if changed > 0 {
			blocks[u.File] += changed
		}
	}
	for file, count := range blocks {
		s.log.Warn("a crash interrupted writes that were never flushed; their blocks are kept as they were found",
			"file", objstore.Name(file), "blocks", count)
	}
	return nil
}

// lastOverwrites returns their parts that are in openings. The rest lies between the ranges of a scattered write.
func lastOverwrites(places []attrdb.Unsynced) (parts []attrdb.Unsynced) {
	last := map[extent.Blob]extent.Place{}
	for _, u := range places {
		if u.Change == attrdb.LastOverwrite {
			last[u.Blob] = u.Place
		}
	}
	for _, u := range places {
		from, to := max(u.At, last[u.Blob].At), min(u.End(), last[u.Blob].End())
		if u.Change == attrdb.Opening && from < to {
			u.At, u.Length = from, to-from
			parts = append(parts, u)
		}
	}
	return parts
}

// regrow mends a file whose growth power loss took while it spared the transaction.
// The lost bytes were holes before, and read as zeros again.
func (s *Store) regrow(u attrdb.Unsynced) error {
	var end uint64
	err := s.eachChunk(u.Place, func(_ extent.Chunk, list extent.Segments) error {
		if within := list.Within(u.At, u.End()); len(within) > 0 {
			end = within[len(within)-1].Blocks(u.At, u.End()).End()
		}
		return nil
	})
	if err != nil || end == 0 {
		return err
	}
	if err := s.files.CheckSize(u.File, end); !errors.Is(err, objstore.ErrDamaged) {
		return err
	}
	s.log.Warn("power loss took writes that were never flushed", "file", objstore.Name(u.File))
	return s.files.Extend(u.File, end)
}

// setAsideUnrecorded deals with the bytes that no transaction has recorded, in the files from first on.
// Most are of commands that never finished, but they could be of some that the journal has lost.
func (s *Store) setAsideUnrecorded(first extent.File) error {
	var files []extent.File
	err := s.files.Walk(first, func(file extent.File) error {
		files = append(files, file)
		s.newFiles.skipPast(file)
		return nil
	})
	if err != nil {
		return err
	}
	return each(files, func(file extent.File) error {
		known, err := s.db.IsFileKnown(file)
		if err == nil && known {
			err = s.setAsideEndOfPack(file)
		} else if err == nil {
			err = s.setAside(file, objstore.Name(file))
		}
		if disk.IsFull(err) || errors.Is(err, disk.ErrUnreachable) {
			s.log.Warn("cannot set aside data that belongs to no object", "file", objstore.Name(file), "err", err)
			return nil
		}
		return err
	})
}

func (s *Store) setAside(file extent.File, origin string) error {
	size, err := s.files.Size(file)
	switch {
	case err != nil:
		return err
	case size == 0:
		return s.files.Remove(file)
	case s.options.keepStrays:
		return nil
	}
	name, err := s.files.SetAside(file)
	if err == nil {
		s.log.Warn("set aside data of commands that a crash cut short; delete it if nothing is missing", "from", origin, "to", name, "bytes", size)
	}
	return err
}

// setAsideEndOfPack saves what a pack has beyond its recorded size, which would otherwise go when the pack does.
func (s *Store) setAsideEndOfPack(pack extent.File) error {
	recorded, err := s.db.PackSize(pack)
	if err != nil || recorded == 0 {
		return err
	}
	size, err := s.files.Size(pack)
	if err != nil || size <= recorded {
		return err
	}
	end := bufpool.Get(int(min(size-recorded, 2*maxPackLen)))
	defer bufpool.Put(end)
	if err := s.files.ReadAt(pack, end, recorded); err != nil {
		return ignoreDamage(err)
	}
	file := s.newFiles.take()
	err = s.files.Create(file)
	if err == nil {
		err = s.files.WriteAt(file, end, 0)
	}
	if err != nil {
		s.abandonFile(file)
		return err
	}
	s.newFiles.settle(file)
	if err := s.files.Sync(file); err != nil {
		return err
	}
	return s.setAside(file, "the end of "+objstore.Name(pack))
}
