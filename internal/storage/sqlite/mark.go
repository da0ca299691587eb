package sqlite

import (
	"bytes"
	"hash/crc32"
	"sync"

	"osdtarget/internal/storage/disk"
)

const (
	// markLen is one sector, which a disk writes whole or not at all.
	markLen   = 512
	markMagic = "OSDmark2"
	// maxBootLen cuts a boot that is too long, which then counts as another.
	maxBootLen = 400
)

// origin is what has written a mark. After all but a checkpoint the database has no log and no journal yet.
type origin byte

const (
	afterCheckpoint origin = iota
	// afterCopy is for a new database, an upgrade and a backup.
	afterCopy
	afterRescue
)

// mark says what the other files must hold. It is written only once that is durable, so it may lag but never leads.
type mark struct {
	// checkpoint is the last that was committed.
	checkpoint
	// base is the checkpoint that the database file holds without the log.
	base uint64
	// pending is the pages that the checkpoints after base have written.
	pending digest
	// synced is how many bytes of the journal are durable.
	synced int64
	origin origin
	// boot is that of the host whose transactions the journal holds.
	boot string
}

func (m mark) encode() []byte {
	b := m.appendTo(append(make([]byte, 0, markLen), markMagic...))
	for _, field := range []uint64{m.base, uint64(m.pending), uint64(m.synced)} {
		b = bigEndian.AppendUint64(b, field)
	}
	b = append(append(b, byte(m.origin)), m.boot[:min(len(m.boot), maxBootLen)]...)[:markLen-4]
	return bigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

func parseMark(b []byte) (m mark, ok bool) {
	if len(b) < markLen || !bytes.HasPrefix(b, []byte(markMagic)) {
		return m, false
	}
	if crc32.Checksum(b[:markLen-4], castagnoli) != bigEndian.Uint32(b[markLen-4:]) {
		return m, false
	}
	fields := b[len(markMagic)+checkpointLen : markLen-4]
	return mark{
		checkpoint: parseCheckpoint(b[len(markMagic):]),
		base:       bigEndian.Uint64(fields),
		pending:    digest(bigEndian.Uint64(fields[8:])),
		synced:     int64(bigEndian.Uint64(fields[16:])),
		origin:     origin(fields[24]),
		boot:       string(bytes.TrimRight(fields[25:], "\x00")),
	}, true
}

// markFile is safe for concurrent use.
type markFile struct {
	part
	syncer disk.Syncer
	// found is the mark that the file had when it was opened, if isSound.
	found   mark
	isSound bool

	mu      sync.Mutex
	current mark
	// unwritten is set while the file lacks current, after a failed write.
	unwritten bool
}

func (f *markFile) load() error {
	content, err := f.readStart(markLen)
	f.found, f.isSound = parseMark(content)
	f.current = f.found
	if disk.IsUnreadable(err) {
		return nil // and so it is not sound
	}
	return err
}

// update changes the mark and writes it, with no sync.
func (f *markFile) update(change func(*mark)) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.current
	change(&f.current)
	if f.current == before && !f.unwritten {
		return nil
	}
	_, err := f.WriteAt(f.current.encode(), 0)
	f.unwritten = err != nil
	f.syncer.Wrote()
	return err
}

// sync makes the mark durable, if it is not.
func (f *markFile) sync() error {
	if err := f.update(func(*mark) {}); err != nil {
		return err
	}
	return f.syncer.Sync(func() error { return f.Sync() })
}
