package store

import (
	"errors"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
)

// stage is one command's writes to blobs, on their way to a transaction. It writes at once
// whatever goes where no segment points, and keeps as patches what must wait for the commit.
type stage struct {
	s *Store
	// New files get the placement that the partition had at the start.
	partition attrdb.ID
	placement disk.Placement
	// isSynced is set if the files are synced before the transaction, which then needs no proofs.
	isSynced bool

	blobs   []*stagedBlob
	chunks  map[extent.Chunk]*stagedChunk
	packs   []*openPack
	packed  extent.Segments
	proofs  []proof
	growth  []attrdb.Unsynced
	written []attrdb.Discard // what to give back if there is no commit

	// isDeferred is set if the commit was that of [Write.CommitOverwrite].
	isCommitted, isDeferred bool
}

type stagedBlob struct {
	patchedFile // file is 0 until the blob is known to have one of its own
	// length is how far the blob was written before.
	length            uint64
	isNew, hasNewFile bool
	// isLog is set for a blob that is never overwritten, and isOpen between the begin and the end of an overwrite.
	isLog, isOpen bool
}

// stagedChunk has a chunk's segments as they are stored and as they will be.
type stagedChunk struct{ stored, next extent.Segments }

// newBlob starts a blob.
func (st *stage) newBlob() *stagedBlob {
	b := &stagedBlob{patchedFile: patchedFile{blob: st.s.newBlobs.take()}, isNew: true}
	st.blobs = append(st.blobs, b)
	return b
}

// blob returns one that exists and is at least so long. Until the stage is closed, nothing else changes its segments.
func (st *stage) blob(id extent.Blob, length uint64) *stagedBlob {
	for _, b := range slices.Backward(st.blobs) {
		if b.blob == id {
			b.length = max(b.length, length)
			return b
		}
	}
	st.s.beingWritten.add([]extent.Blob{id}, 1)
	b := &stagedBlob{patchedFile: patchedFile{blob: id}, length: length}
	st.blobs = append(st.blobs, b)
	return b
}

func (st *stage) chunk(b *stagedBlob, chunk extent.Chunk) (*stagedChunk, error) {
	if c := st.chunks[chunk]; c != nil {
		return c, nil
	}
	c := &stagedChunk{}
	if !b.isNew {
		// Not from the cache alone: a background transaction that began before the hold must end first.
		list, err := st.s.segmentsToChange(chunk)
		if err != nil {
			return nil, err
		}
		c.stored, c.next = list, list
	}
	if st.chunks == nil {
		st.chunks = map[extent.Chunk]*stagedChunk{}
	}
	st.chunks[chunk] = c
	return c, nil
}

// segments returns those between two positions, with the stage's own changes.
func (st *stage) segments(b *stagedBlob, from, to uint64) (extent.Segments, error) {
	return segmentsWithin(func(chunk extent.Chunk) (extent.Segments, error) {
		c, err := st.chunk(b, chunk)
		if err != nil {
			return nil, err
		}
		return c.next, nil
	}, extent.Place{Blob: b.blob, At: from, Length: to - from})
}

// write puts data at a position of a blob. If mustSurvive, power loss takes the transaction rather than the data alone.
func (st *stage) write(b *stagedBlob, data []byte, at uint64, mustSurvive bool) error {
	end := at + uint64(len(data))
	if err := st.chooseFile(b, end); err != nil {
		return err
	}
	old, err := st.segments(b, extent.BlockStart(at), extent.BlockEnd(end))
	if err != nil {
		return err
	}
	// A checksum covers all that a block has side by side, so its old bytes around the new are read and staged too.
	from, to := old.Adjoining(at, end)
	hasNeighbours := from < at || to > end
	if hasNeighbours && len(data) > maxPackedLen {
		first, last := extent.BlockEnd(at)-at, extent.BlockStart(end)-at
		return st.writeEach(b, at, mustSurvive, data[:first], data[first:last], data[last:])
	}
	whole := data
	if hasNeighbours {
		whole = make([]byte, to-from)
		copy(whole[at-from:], data)
		if err := errors.Join(st.read(b, old, whole[:at-from], from), st.read(b, old, whole[end-from:], end)); err != nil {
			return err
		}
	}
	segment := extent.Segment{At: from, Length: to - from, File: b.file, FileAt: from, Sums: extent.AppendSums(nil, whole, from)}
	if b.file == 0 {
		err = st.pack(&segment, whole)
	} else {
		// A block that has old bytes too must not get its checksum anew after power loss, or that could hide their damage.
		mustSurvive = mustSurvive || len(old) > 0
		err = st.writeToOwnFile(b, old.Within(from, to), whole, from, patch{at: at, data: data}, mustSurvive)
	}
	if err != nil {
		return err
	}
	for part := range segment.Chunks() {
		c := st.chunks[extent.ChunkAt(b.blob, part.At)]
		c.next = c.next.With(part)
	}
	return nil
}

func (st *stage) writeEach(b *stagedBlob, at uint64, mustSurvive bool, parts ...[]byte) error {
	for _, part := range parts {
		if len(part) == 0 {
			continue
		}
		if err := st.write(b, part, at, mustSurvive); err != nil {
			return err
		}
		at += uint64(len(part))
	}
	return nil
}

// read fills p with bytes of a blob as they will be once the stage's patches are written, and verifies them.
func (st *stage) read(b *stagedBlob, segments extent.Segments, p []byte, at uint64) error {
	if len(p) == 0 {
		return nil
	}
	for _, segment := range segments.Within(at, at+uint64(len(p))) {
		blocks := segment.Blocks(at, at+uint64(len(p)))
		data := make([]byte, blocks.Length)
		if err := st.s.files.ReadAt(blocks.File, data, blocks.FileAt); err != nil {
			return err
		}
		for _, patch := range slices.Backward(b.patches) {
			if patch.at+uint64(len(patch.data)) <= blocks.At {
				break
			}
			copyOverlap(data, blocks.At, patch.data, patch.at)
		}
		if err := objstore.Verify(blocks, data); err != nil {
			return err
		}
		copyOverlap(p, at, data, blocks.At)
	}
	return nil
}

// copyOverlap copies the bytes that two slices have at the same positions.
func copyOverlap(to []byte, toAt uint64, from []byte, fromAt uint64) {
	start := max(toAt, fromAt)
	if start-toAt < uint64(len(to)) && start-fromAt < uint64(len(from)) {
		copy(to[start-toAt:], from[start-fromAt:])
	}
}

// chooseFile finds a blob's own file, or makes one if a write that ends here makes it too long for packs.
func (st *stage) chooseFile(b *stagedBlob, end uint64) error {
	if b.file == 0 && b.length > 0 {
		last, err := st.segments(b, b.length-1, b.length)
		if err != nil {
			return err
		}
		if len(last) > 0 && !last[0].Packed {
			b.file = last[0].File
			if st.s.overwrites.isBusy(b.blob) {
				return nil // the check only tells of a lost file early, and makes the next write dearer
			}
			return st.s.files.CheckSize(b.file, b.length)
		}
	}
	if b.file != 0 || end <= maxPackedLen {
		return nil
	}
	b.file, b.hasNewFile = st.s.newFiles.take(), true
	if err := st.s.files.CreateIn(b.file, st.placement); err != nil {
		return err
	}
	return st.unpack(b)
}

// unpack moves a blob's packed bytes to its own file.
func (st *stage) unpack(b *stagedBlob) error {
	first, err := st.segments(b, 0, maxPackedLen)
	if err != nil {
		return err
	}
	return each(first, func(segment extent.Segment) error {
		if !segment.Packed {
			return nil
		}
		data := make([]byte, segment.Length)
		if err := st.s.files.Read(extent.Segments{segment}, data, segment.At); err != nil {
			return ignoreDamage(err) // it stays where it is, and its readers hear why
		}
		return st.write(b, data, segment.At, true)
	})
}

// pack writes a segment's bytes to a pack, and says in it where.
func (st *stage) pack(segment *extent.Segment, data []byte) error {
	pack, at, err := st.s.appendToPack(st.placement.Pool, data)
	if err != nil {
		return err
	}
	st.packs = append(st.packs, pack)
	st.written = append(st.written, attrdb.Discard{File: pack.file, At: at, Length: segment.Length})
	if !st.isSynced {
		st.proofs = append(st.proofs, prove(pack.file, data, at))
	}
	segment.File, segment.Packed, segment.FileAt = pack.file, true, at
	st.packed = append(st.packed, *segment)
	return nil
}

// writeToOwnFile stages whole, which is at from and has the change in it. Where the
// file has segments already the change becomes a patch, and the rest is written now.
func (st *stage) writeToOwnFile(b *stagedBlob, old extent.Segments, whole []byte, from uint64, change patch, mustSurvive bool) error {
	end := change.at + uint64(len(change.data))
	var stored []extent.Place
	for _, segment := range old {
		if segment.File != b.file {
			continue
		}
		stored = append(stored, extent.Place{At: segment.At, Length: segment.Length})
		// A patch must not find the disk full, since its transaction has committed by then.
		if blocks := segment.Blocks(change.at, end); blocks.Length > 0 && blocks.MayHaveHoles() {
			if err := st.s.files.Reserve(b.file, blocks.At, blocks.Length); err != nil {
				return err
			}
		}
	}
	stored = extent.Merge(stored)
	for _, p := range stored {
		if first, last := max(p.At, change.at), min(p.End(), end); first < last {
			b.patches = append(b.patches, patch{at: first, data: change.data[first-change.at : last-change.at]})
		}
	}
	return each(extent.Subtract([]extent.Place{{At: from, Length: uint64(len(whole))}}, stored), func(p extent.Place) error {
		return st.fill(b, whole[p.At-from:][:p.Length], p.At, mustSurvive)
	})
}

// fill writes to a part of a blob's own file that has never been used.
func (st *stage) fill(b *stagedBlob, data []byte, at uint64, mustSurvive bool) error {
	length := uint64(len(data))
	if !b.hasNewFile {
		st.written = append(st.written, attrdb.Discard{File: b.file, At: at, Length: length})
	}
	switch {
	case st.isSynced:
	case mustSurvive:
		st.proofs = append(st.proofs, prove(b.file, data, at))
	default:
		place := extent.Place{Blob: b.blob, At: at, Length: length}
		st.growth = append(st.growth, attrdb.Unsynced{Place: place, File: b.file, Change: attrdb.Growth})
	}
	if b.isLog {
		return st.s.files.WriteAt(b.file, data, at)
	}
	return st.s.files.Fill(b.file, data, at)
}
