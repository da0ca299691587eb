package sqlite

import (
	"bytes"
	"fmt"
	"io"

	"osdtarget/internal/storage/disk"
)

// maxBufferLen holds a usual checkpoint, which then takes one write, and no read to be copied.
const maxBufferLen = 8 << 20

// logFile is SQLite's write-ahead log. It stamps each page on its way in, mends
// the frame's checksum to match, and verifies each page on its way out.
//
// SQLite writes a frame in two calls, header and page. A large transaction may also
// overwrite the page of an earlier frame. It then writes headers with no salt, and
// at its commit reads the frames back and writes each header again.
type logFile struct {
	part
	logIndex
	syncer disk.Syncer
	// upcoming is the checkpoint that pages are stamped with.
	upcoming checkpoint
	// mayBeLong is set unless the file is known to have at most one commit.
	mayBeLong bool

	// buffer has the last bytes written, from bufferAt on. The file has the first flushed of them.
	buffer   []byte
	bufferAt int64
	flushed  int

	// frameHeader waits for its page.
	frameHeader []byte
	// rewriting is set while SQLite writes headers again.
	rewriting bool
}

// load finds what the file holds.
func (l *logFile) load() (err error) {
	if l.exists() {
		l.logIndex, err = scanLog(l.File)
		l.mayBeLong = true
		l.syncer.Wrote() // a killed process may have left it unsynced
	}
	return err
}

func (l *logFile) WriteAt(p []byte, offset int64) (n int, err error) {
	switch {
	case offset == 0:
		err = l.restart(p)
	case len(p) == frameHeaderLen && l.rewriting:
		err = l.rewriteHeader(p, offset)
	case len(p) == frameHeaderLen:
		l.frameHeader = append(l.frameHeader, p...)
	case len(l.frameHeader) > 0:
		err = l.addFrame(p, frameAt(offset))
	default:
		err = l.overwritePage(p, offset)
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (l *logFile) restart(header []byte) error {
	l.logIndex = logIndex{header: logHeader(header), frames: l.frames[:0]}
	if _, err := l.put(0, header); err != nil || !l.mayBeLong {
		return err
	}
	// Or power loss could leave the old header with only the first of its commits.
	if err := l.flush(); err != nil {
		return err
	}
	l.mayBeLong = false
	return l.sync()
}

func (l *logFile) addFrame(page []byte, index int) error {
	frameHeader := l.frameHeader
	l.frameHeader, l.frames = l.frameHeader[:0], l.frames[:index]
	stored, err := l.put(frameOffset(index), frameHeader, page)
	if err != nil {
		return err
	}
	f := rawFrame(stored)
	stampPage(f.content(), f.page(), l.upcoming)
	f.setSum(l.header.frameSum(l.lastSum(), f))
	l.frames = append(l.frames, frame{page: f.page(), stamp: stampOf(f.content()), sum: f.sum()})
	if f.commitsPages() == 0 {
		return nil
	}
	if !bytes.Equal(f.salt(), l.header.salt()) {
		l.rewriting = true
		return nil
	}
	return l.finishCommit(f)
}

func (l *logFile) overwritePage(page []byte, offset int64) error {
	stored, err := l.put(offset, page)
	if err == nil {
		f := &l.frames[frameAt(offset)]
		stampPage(stored, f.page, l.upcoming)
		f.stamp = stampOf(stored)
	}
	return err
}

// rewriteHeader has nothing to mend: SQLite has summed the stamped page.
func (l *logFile) rewriteHeader(f rawFrame, offset int64) error {
	l.frames[frameAt(offset)].sum = f.sum()
	if _, err := l.put(offset, f); err != nil || f.commitsPages() == 0 {
		return err
	}
	l.rewriting = false
	return l.finishCommit(f)
}

// finishCommit writes within COMMIT, so that SQLite learns of a failure and rolls back.
func (l *logFile) finishCommit(last rawFrame) error {
	if err := l.flush(); err != nil {
		return err
	}
	l.mayBeLong = !l.isEmpty()
	l.commit(last)
	return nil
}

// put writes some pieces to the buffer, and returns them there.
func (l *logFile) put(offset int64, pieces ...[]byte) ([]byte, error) {
	if offset != l.bufferAt+int64(len(l.buffer)) || len(l.buffer)+frameLen > maxBufferLen {
		if err := l.flush(); err != nil {
			return nil, err
		}
		l.buffer, l.bufferAt, l.flushed = l.buffer[:0], offset, 0
	}
	start := len(l.buffer)
	for _, piece := range pieces {
		l.buffer = append(l.buffer, piece...)
	}
	return l.buffer[start:], nil
}

func (l *logFile) flush() error {
	if l.flushed == len(l.buffer) {
		return nil
	}
	_, err := l.File.WriteAt(l.buffer[l.flushed:], l.bufferAt+int64(l.flushed))
	l.syncer.Wrote()
	if err == nil {
		l.flushed = len(l.buffer)
	}
	return err
}

// dropUncommitted follows a rollback.
func (l *logFile) dropUncommitted() {
	l.buffer, l.frames, l.rewriting = l.buffer[:l.flushed], l.frames[:l.committed], false
}

func (l *logFile) ReadAt(p []byte, offset int64) (int, error) {
	if err := l.read(p, offset); err != nil {
		return 0, err
	}
	if len(p) >= pageLen { // a page, or a whole frame
		if err := verifyPage(p[len(p)-pageLen:], l.frames[frameAt(offset)].page, l.name); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (l *logFile) read(p []byte, offset int64) error {
	start, end := offset-l.bufferAt, offset+int64(len(p))-l.bufferAt
	if start >= 0 && end <= int64(len(l.buffer)) {
		copy(p, l.buffer[start:])
		return nil
	}
	if end > int64(l.flushed) && start < int64(len(l.buffer)) {
		if err := l.flush(); err != nil {
			return err
		}
	}
	_, err := l.File.ReadAt(p, offset)
	if err == io.EOF { //nolint:errorlint // io.ReaderAt never wraps it
		return fmt.Errorf("%w: %s was cut short", ErrCorrupt, l.name)
	}
	return err
}

// Size shows SQLite only the commits.
func (l *logFile) Size() (int64, error) {
	if l.isEmpty() {
		return 0, nil
	}
	return frameOffset(l.committed), nil
}

// Truncate is SQLite forgetting a log that it has copied. The file must stay until the copy is durable.
func (l *logFile) Truncate(int64) error {
	l.logIndex = logIndex{frames: l.frames[:0]}
	l.buffer, l.flushed = l.buffer[:0], 0
	return nil
}

// invalidate keeps a recovery from reading a log that has been copied. It needs no sync: the log does no harm.
func (l *logFile) invalidate() error {
	_, err := l.File.WriteAt(make([]byte, logHeaderLen), 0)
	return err
}

func (l *logFile) sync() error { return l.syncer.Sync(l.Sync) }
