package attrdb

import (
	"bytes"

	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/sqlite"
)

const notPacked = -1

func readFile(q *sqlite.Stmt) extent.File { return extent.File(q.ReadInt()) }

func readSegment(q *sqlite.Stmt) extent.Segment {
	s := extent.Segment{At: q.ReadUint(), Length: q.ReadUint(), File: readFile(q)}
	s.FileAt = s.At
	if packAt := q.ReadInt(); packAt != notPacked {
		s.Packed, s.FileAt = true, uint64(packAt)
	}
	s.Sums = bytes.Clone(q.ReadBlob())
	return s
}

func packAt(s extent.Segment) int64 {
	if s.Packed {
		return int64(s.FileAt)
	}
	return notPacked
}

// Segments returns the segments of one chunk.
func (db *DB) Segments(c extent.Chunk) (extent.Segments, error) {
	q := db.conn.Query(`SELECT at, length, file, pack_at, sums FROM segments WHERE blob = ? AND at >= ? AND at < ? ORDER BY at`)
	return collect(q.Int(int64(c.Blob)).Uint(c.At).Uint(c.End()), nil, readSegment)
}

func readChunk(q *sqlite.Stmt) extent.Chunk { return extent.ChunkAt(readBlobID(q), q.ReadUint()) }

// NextChunk returns the first chunk of a blob, from this one on, that has segments.
func (db *DB) NextChunk(from extent.Chunk) (c extent.Chunk, found bool, err error) {
	q := db.conn.Query(`SELECT blob, at FROM segments WHERE blob = ? AND at >= ? ORDER BY at`).Int(int64(from.Blob)).Uint(from.At)
	if q.Next() {
		c, found = readChunk(q), true
	}
	return c, found, q.Done()
}

// ChangeSegments replaces some segments of a blob by others.
func (db *DB) ChangeSegments(blob extent.Blob, removed, added extent.Segments) error {
	// Overwrites and appends leave a segment's start and file alone, and so its entry in the index.
	keepsItsKeys := len(removed) > 0 && len(added) > 0 && removed[0].At == added[0].At && removed[0].File == added[0].File
	if keepsItsKeys {
		if err := db.updateSegment(blob, removed[0], added[0]); err != nil {
			return err
		}
		removed, added = removed[1:], added[1:]
	}
	for _, s := range removed {
		if err := db.conn.Query(`DELETE FROM segments WHERE blob = ? AND at = ?`).Int(int64(blob)).Uint(s.At).Run(); err != nil {
			return err
		}
	}
	for _, s := range added {
		q := db.conn.Query(`INSERT INTO segments VALUES (?, ?, ?, ?, ?, ?)`).Int(int64(blob)).Uint(s.At).Uint(s.Length)
		if err := q.Int(int64(s.File)).Int(packAt(s)).Blob(s.Sums).Run(); err != nil {
			return err
		}
	}
	return nil
}

func (db *DB) updateSegment(blob extent.Blob, old, s extent.Segment) error {
	changesMoreThanSums := old.Length != s.Length || old.FileAt != s.FileAt || !old.HasSums()
	if changesMoreThanSums {
		q := db.conn.Query(`UPDATE OR FAIL segments SET length = ?3, pack_at = ?4, sums = ?5 WHERE blob = ?1 AND at = ?2`)
		return q.Int(int64(blob)).Uint(s.At).Uint(s.Length).Int(packAt(s)).Blob(s.Sums).Run()
	}
	// Only the checksums that differ go to the journal.
	first, end := 0, len(s.Sums)
	for first < end && old.Sums[first] == s.Sums[first] {
		first++
	}
	for first < end && old.Sums[end-1] == s.Sums[end-1] {
		end--
	}
	q := db.conn.Query(`UPDATE OR FAIL segments SET sums = CAST(substr(sums, 1, ?3) || ?5 || substr(sums, ?4 + 1) AS BLOB) WHERE blob = ?1 AND at = ?2`)
	return q.Int(int64(blob)).Uint(s.At).Int(int64(first)).Int(int64(end)).Blob(s.Sums[first:end]).Run()
}

// ChunksIn lists up to limit chunks, after this one, that have segments in a file.
func (db *DB) ChunksIn(file extent.File, after extent.Chunk, limit int) ([]extent.Chunk, error) {
	q := db.conn.Query(`SELECT blob, at FROM segments INDEXED BY segments_by_file WHERE file = ? AND (blob, at) >= (?, ?)
		ORDER BY blob, at LIMIT ?`).Int(int64(file)).Int(int64(after.Blob)).Uint(after.End()).Int(int64(limit))
	var chunks []extent.Chunk
	for q.Next() {
		if c := readChunk(q); len(chunks) == 0 || c != chunks[len(chunks)-1] {
			chunks = append(chunks, c)
		}
	}
	return chunks, q.Done()
}

// IsFileUsed reports whether any segment is in a file.
func (db *DB) IsFileUsed(file extent.File) (bool, error) {
	used, err := db.conn.Query(`SELECT 1 FROM segments WHERE file = ?`).Int(int64(file)).Scalar()
	return used != 0, err
}

// IsFileKnown reports whether a file is used, or was and is waiting to be removed.
func (db *DB) IsFileKnown(file extent.File) (bool, error) {
	known, err := db.conn.Query(`SELECT 1 FROM segments WHERE file = ?1 UNION ALL SELECT 1 FROM packs WHERE file = ?1
		UNION ALL SELECT 1 FROM discards WHERE file = ?1`).Int(int64(file)).Scalar()
	return known != 0, err
}

// LastFile returns the highest file that the database names.
func (db *DB) LastFile() (extent.File, error) {
	last, err := db.conn.Query(`SELECT max(last) FROM (SELECT max(file) AS last FROM segments UNION ALL SELECT max(file) FROM packs
		UNION ALL SELECT max(file) FROM discards)`).Scalar()
	return extent.File(last), err
}

// NextUnsummed returns the first blob after this one that may have segments without checksums, or 0.
func (db *DB) NextUnsummed(after extent.Blob) (extent.Blob, error) {
	blob, err := db.conn.Query(`SELECT blob FROM unsummed WHERE blob > ? ORDER BY blob`).Int(int64(after)).Scalar()
	return extent.Blob(blob), err
}

// MarkSummed records that all of a blob's segments have checksums.
func (db *DB) MarkSummed(blob extent.Blob) error {
	return db.conn.Query(`DELETE FROM unsummed WHERE blob = ?`).Int(int64(blob)).Run()
}

// StoredBytes returns how many bytes all segments have together.
func (db *DB) StoredBytes() (uint64, error) {
	total, err := db.conn.Query(`SELECT sum(length) FROM segments`).Scalar()
	return uint64(total), err
}

// StrayBlobs lists the blobs that have segments, but that nothing points to and that are not garbage.
func (db *DB) StrayBlobs() ([]extent.Blob, error) {
	return collect(db.conn.Query(`SELECT blob FROM segments EXCEPT SELECT blob FROM extents EXCEPT SELECT blob FROM history
		EXCEPT SELECT blob FROM records EXCEPT SELECT blob FROM garbage ORDER BY blob`), nil, readBlobID)
}
