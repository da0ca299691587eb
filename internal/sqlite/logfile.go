package sqlite

import (
	"encoding/binary"

	"modernc.org/sqlite/vfs"

	"osdtarget/internal/disk"
)

const (
	frameHeaderLen = 24
	maxPendingLen  = 256 << 10
)

// logFile is the write-ahead log. SQLite writes each page in two calls, header
// and content; logFile gathers a transaction's pages into one system call.
type logFile struct {
	file
	syncer disk.Syncer

	pending   []byte
	pendingAt int64
	// committing is set between the header and the content of a transaction's last page.
	committing bool
	lastReadAt int64
}

func (l *logFile) WriteAt(p []byte, offset int64) (int, error) {
	if offset != l.pendingAt+int64(len(l.pending)) {
		if err := l.flush(); err != nil {
			return 0, err
		}
		l.pendingAt = offset
	}
	l.pending = append(l.pending, p...)
	// The last page goes out within COMMIT, so that SQLite learns of a failure and rolls back.
	urgent := l.committing
	if len(p) == frameHeaderLen {
		l.committing = binary.BigEndian.Uint32(p[4:]) != 0
		// After a large transaction SQLite reads headers and mends them, and no content follows.
		urgent = offset == l.lastReadAt
	}
	if urgent || len(l.pending) >= maxPendingLen {
		if err := l.flush(); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (l *logFile) flush() error {
	if len(l.pending) == 0 {
		return nil
	}
	_, err := l.file.WriteAt(l.pending, l.pendingAt)
	l.pendingAt += int64(len(l.pending))
	l.pending = l.pending[:0]
	l.syncer.Wrote()
	return err
}

func (l *logFile) syncWritten() error { return l.syncer.Sync(l.File.Sync) }

func (l *logFile) ReadAt(p []byte, offset int64) (int, error) {
	l.lastReadAt = offset
	if offset+int64(len(p)) > l.pendingAt && offset < l.pendingAt+int64(len(l.pending)) {
		if err := l.flush(); err != nil {
			return 0, err
		}
	}
	return l.file.ReadAt(p, offset)
}

func (l *logFile) Size() (int64, error) {
	if err := l.flush(); err != nil {
		return 0, err
	}
	return l.file.Size()
}

func (l *logFile) Truncate(size int64) error {
	if err := l.flush(); err != nil {
		return err
	}
	return l.file.Truncate(size)
}

func (l *logFile) Sync(vfs.SyncFlag) error {
	if err := l.flush(); err != nil {
		return err
	}
	return l.fs.note(l.syncWritten())
}

func (l *logFile) Close() error {
	l.fs.log.Store(nil)
	return l.file.Close()
}
