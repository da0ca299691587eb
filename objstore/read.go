package objstore

import (
	"fmt"
	"sync"

	"osdtarget/internal/storage/extent"
)

// ErrUnplaced is the damage of bytes that have no segment.
var ErrUnplaced = fmt.Errorf("%w: the database does not say where it is", ErrDamaged)

var spareBlocks = sync.Pool{New: func() any { return new([extent.BlockLen]byte) }}

// Read fills p with the bytes at a position of a blob that has these segments, and verifies them.
func (s *Store) Read(segments extent.Segments, p []byte, at uint64) error {
	for end := at + uint64(len(p)); at < end; {
		segments = segments.Within(at, end)
		if len(segments) == 0 || segments[0].At > at {
			return ErrUnplaced
		}
		read := s.readWholeBlocks
		if block := segments[0].Blocks(at, at+1); block.At < at || block.End() > end {
			read = s.readPartOfBlock
		}
		n, err := read(segments, p, at)
		if err != nil {
			return err
		}
		p, at = p[n:], at+n
	}
	return nil
}

// readPartOfBlock reads a whole block to verify it, and returns how much of it went to p.
func (s *Store) readPartOfBlock(segments extent.Segments, p []byte, at uint64) (uint64, error) {
	buffer, _ := spareBlocks.Get().(*[extent.BlockLen]byte)
	defer spareBlocks.Put(buffer)
	block := segments[0].Blocks(at, at+1)
	data := buffer[:block.Length]
	if err := s.ReadAt(block.File, data, block.FileAt); err != nil {
		return 0, err
	}
	return uint64(copy(p, data[at-block.At:])), Verify(block, data)
}

// readWholeBlocks reads straight into p, with one call, as many blocks as lie side by side in their file.
func (s *Store) readWholeBlocks(segments extent.Segments, p []byte, at uint64) (uint64, error) {
	count := 1
	for count < len(segments) && segments[count-1].ContinuedBy(segments[count]) {
		count++
	}
	last := segments[count-1]
	end := last.End()
	if wanted := at + uint64(len(p)); wanted < end {
		end = max(last.At, extent.BlockStart(wanted))
	}
	if err := s.ReadAt(last.File, p[:end-at], segments[0].InFile(at)); err != nil {
		return 0, err
	}
	for _, segment := range segments.Within(at, end) {
		blocks := segment.Blocks(at, end)
		if err := Verify(blocks, p[blocks.At-at:][:blocks.Length]); err != nil {
			return 0, err
		}
	}
	return end - at, nil
}

// Verify fails unless data is all of a segment's bytes, as they were written.
func Verify(segment extent.Segment, data []byte) error {
	if at, ok := segment.Verify(data); !ok {
		return fmt.Errorf("%w: the block at byte %d of %s does not match its checksum", ErrDamaged, segment.InFile(at), Name(segment.File))
	}
	return nil
}
