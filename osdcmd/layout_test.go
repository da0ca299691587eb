package osdcmd_test

import (
	"errors"
	"math"
	"path"
	"slices"
	"strconv"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd/wire"
)

// withDatabase lends use the database of a copy of a disk.
func withDatabase(d *simdisk.Disk, use func(*attrdb.DB) error) error {
	db, _, err := attrdb.Open(d.Kill(), attrdb.Options{Inspect: true})
	if err != nil {
		return err
	}
	return errors.Join(use(db), db.Close())
}

// victimsOf returns the objects that have bytes under a checksum which harm to a data file has broken.
func victimsOf(h harm, d *simdisk.Disk) (victims []address, err error) {
	number, err := strconv.ParseUint(path.Base(h.file), 16, 64)
	if err != nil {
		return nil, err
	}
	file := extent.File(number)
	err = withDatabase(d, func(db *attrdb.DB) error {
		chunks, err := db.ChunksIn(file, extent.Chunk{}, math.MaxInt)
		for _, chunk := range chunks {
			segments, segmentsErr := db.Segments(chunk)
			err = errors.Join(err, segmentsErr)
			for _, s := range slices.DeleteFunc(segments, func(s extent.Segment) bool { return s.File != file }) {
				for _, place := range blocksWithin(chunk.Blob, s, h.changed) {
					users, usersErr := db.UsersOf(place)
					err = errors.Join(err, usersErr)
					for _, key := range users {
						victims = append(victims, address{wire.ID(key.Partition), wire.ID(key.ID)})
					}
				}
			}
		}
		return err
	})
	return victims, err
}

// blocksWithin returns the blocks of a segment that touch some ranges of its file.
func blocksWithin(blob extent.Blob, s extent.Segment, ranges []disk.Range) (places []extent.Place) {
	for _, r := range ranges {
		from, to := max(s.FileAt, uint64(r.Offset)), min(s.FileAt+s.Length, uint64(r.Offset+r.Length))
		if from < to {
			blocks := s.Blocks(s.At+from-s.FileAt, s.At+to-s.FileAt)
			places = append(places, extent.Place{Blob: blob, At: blocks.At, Length: blocks.Length})
		}
	}
	return extent.Merge(places)
}

// doubt is a range of an object that the database lists as unsynced.
type doubt struct {
	from, to uint64
	change   attrdb.Change
}

// doubtsIn returns those of one object, in whole blocks.
func doubtsIn(d *simdisk.Disk, object address) (doubts []doubt, err error) {
	err = withDatabase(d, func(db *attrdb.DB) error {
		extents, extentsErr := db.Extents(attrdb.Key{Partition: attrdb.ID(object[0]), ID: attrdb.ID(object[1])})
		places, placesErr := db.UnsyncedIn(nil, 0, math.MaxInt64)
		for _, u := range places {
			first, end := extent.BlockStart(u.At), extent.BlockEnd(u.End())
			for _, e := range extents {
				if from, to := max(first, e.At), min(end, e.At+e.Length); e.Blob == u.Blob && from < to {
					doubts = append(doubts, doubt{from: e.Offset + from - e.At, to: e.Offset + to - e.At, change: u.Change})
				}
			}
		}
		return errors.Join(extentsErr, placesErr)
	})
	return doubts, err
}
