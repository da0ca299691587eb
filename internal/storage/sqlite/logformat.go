package sqlite

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// SQLite's log is a header and frames, each a header and a page. A frame's header has the page's
// number, the database's size if the frame ends a commit, the log's salt, and a running checksum.
const (
	logHeaderLen   = 32
	logMagic       = 0x377f0682 // its lowest bit is set if checksums take words as big-endian
	frameHeaderLen = 24
	frameLen       = frameHeaderLen + pageLen
)

func frameOffset(index int) int64 { return logHeaderLen + int64(index)*frameLen }

func frameAt(offset int64) int { return int((offset - logHeaderLen) / frameLen) }

// logSum is SQLite's checksum of the log so far.
type logSum [2]uint32

func parseLogSum(b []byte) logSum { return logSum{bigEndian.Uint32(b), bigEndian.Uint32(b[4:])} }

// logHeader is the start of the log.
type logHeader [logHeaderLen]byte

func (h *logHeader) salt() []byte { return h[16:24] }
func (h *logHeader) sum() logSum  { return parseLogSum(h[24:]) }

func (h *logHeader) isSound() bool {
	return bigEndian.Uint32(h[:])&^1 == logMagic && h.continueSum(logSum{}, h[:24]) == h.sum()
}

func (h *logHeader) continueSum(sum logSum, b []byte) logSum {
	x, y := sum[0], sum[1]
	for isBigEndian := h[3]&1 != 0; len(b) >= 8; b = b[8:] {
		first, second := binary.LittleEndian.Uint32(b), binary.LittleEndian.Uint32(b[4:])
		if isBigEndian {
			first, second = bigEndian.Uint32(b), bigEndian.Uint32(b[4:])
		}
		x += first + y
		y += second + x
	}
	return logSum{x, y}
}

// frameSum returns the checksum that a frame must have after one with this sum.
func (h *logHeader) frameSum(previous logSum, f rawFrame) logSum {
	return h.continueSum(h.continueSum(previous, f[:8]), f.content())
}

// rawFrame is a frame's bytes, or its header's alone.
type rawFrame []byte

func (f rawFrame) page() pageNumber     { return pageNumber(bigEndian.Uint32(f)) }
func (f rawFrame) commitsPages() uint32 { return bigEndian.Uint32(f[4:]) }
func (f rawFrame) salt() []byte         { return f[8:16] }
func (f rawFrame) sum() logSum          { return parseLogSum(f[16:]) }
func (f rawFrame) content() []byte      { return f[frameHeaderLen:frameLen] }

func (f rawFrame) setSum(sum logSum) {
	bigEndian.PutUint32(f[16:], sum[0])
	bigEndian.PutUint32(f[20:], sum[1])
}

// frame is what is remembered of one.
type frame struct {
	page  pageNumber
	stamp stamp
	sum   logSum
}

// logIndex is what a log holds.
type logIndex struct {
	header logHeader
	frames []frame
	// committed counts the frames up to the end of the last commit, at which the database had pages.
	committed int
	pages     pageNumber
}

// scanLog finds the commits of a log, as SQLite's recovery does.
func scanLog(file io.ReaderAt) (index logIndex, err error) {
	if _, err := file.ReadAt(index.header[:], 0); err != nil || !index.header.isSound() {
		return logIndex{}, ignoreEnd(err)
	}
	in := bufio.NewReaderSize(io.NewSectionReader(file, logHeaderLen, math.MaxInt64-logHeaderLen), chunkLen)
	for f := make(rawFrame, frameLen); ; {
		if _, err = io.ReadFull(in, f); err != nil || !index.isContinuedBy(f) {
			index.frames = index.frames[:index.committed]
			return index, ignoreEnd(err)
		}
		index.frames = append(index.frames, frame{page: f.page(), stamp: stampOf(f.content()), sum: f.sum()})
		if f.commitsPages() != 0 {
			index.commit(f)
		}
	}
}

func ignoreEnd(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil
	}
	return err
}

func (x *logIndex) isContinuedBy(f rawFrame) bool {
	return bytes.Equal(f.salt(), x.header.salt()) && f.sum() == x.header.frameSum(x.lastSum(), f)
}

func (x *logIndex) lastSum() logSum {
	if len(x.frames) == 0 {
		return x.header.sum()
	}
	return x.frames[len(x.frames)-1].sum
}

func (x *logIndex) commit(last rawFrame) {
	x.committed, x.pages = len(x.frames), pageNumber(last.commitsPages())
}

func (x *logIndex) isEmpty() bool { return x.committed == 0 }

// newest maps each page of the database that the log supplies to its frame.
func (x *logIndex) newest() map[pageNumber]int {
	newest := map[pageNumber]int{}
	for i, f := range x.frames[:x.committed] {
		if f.page <= x.pages {
			newest[f.page] = i
		}
	}
	return newest
}

// base returns the checkpoint on which the log builds, given its last.
func (x *logIndex) base(last uint64) uint64 {
	if x.isEmpty() {
		return last
	}
	return last - uint64(uint32(last)-x.frames[0].stamp.written) - 1
}

// pending returns the digest of the pages that the checkpoints after base have written.
func (x *logIndex) pending(base, last uint64) (d digest) {
	for page, i := range x.newest() {
		if x.frames[i].stamp.isAfter(base, last) {
			d.add(page, x.frames[i].stamp)
		}
	}
	return d
}
