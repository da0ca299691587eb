package disk

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"syscall"

	"osdtarget/internal/memory/bufpool"
)

const (
	chunkLen = 4 << 20
	// blockLen is the unit in which files have holes, and disks have damage.
	blockLen = 4096
)

// IsUnreadable reports whether err means that the medium has lost what was asked for, and may still have the rest.
func IsUnreadable(err error) bool {
	causes := []error{fs.ErrNotExist, syscall.EIO, syscall.EBADMSG, syscall.EILSEQ, syscall.ENODATA, errFileSystemDamaged}
	return slices.ContainsFunc(causes, func(cause error) bool { return errors.Is(err, cause) })
}

// Copy fills an empty file with what another has now, and keeps its holes. It tells progress
// of each number of bytes done. Ranges that the medium has lost become holes too, and are returned.
func Copy(ctx context.Context, to, from File, progress func(int64)) (lost []Range, err error) {
	size, err := from.Size()
	if err != nil {
		return nil, err
	}
	ranges, err := from.Data()
	if IsUnreadable(err) {
		ranges = []Range{{Length: size}}
	} else if err != nil {
		return nil, err
	}
	buffer := bufpool.Get(int(min(chunkLen, size)))
	defer bufpool.Put(buffer)
	for _, r := range ranges {
		for at, end := r.Offset, min(size, r.Offset+r.Length); at < end; at += chunkLen {
			chunk := buffer[:min(chunkLen, end-at)]
			if lost, err = salvage(from, chunk, at, lost); err != nil {
				return lost, err
			}
			if err := errors.Join(writeSparse(to, chunk, at), ctx.Err()); err != nil {
				return lost, err
			}
			progress(int64(len(chunk)))
		}
	}
	return lost, to.Truncate(size)
}

// salvage fills p with what can be read and zeros for the rest, and adds the ranges that are lost to lost.
func salvage(from File, p []byte, offset int64, lost []Range) ([]Range, error) {
	n, err := from.ReadAt(p, offset)
	switch {
	case err == nil || errors.Is(err, io.EOF): // a file in use may shrink
		clear(p[n:])
		return lost, nil
	case !IsUnreadable(err):
		return lost, err
	case len(p) <= blockLen:
		clear(p)
		if last := len(lost) - 1; last >= 0 && lost[last].Offset+lost[last].Length == offset {
			lost[last].Length += int64(len(p))
			return lost, nil
		}
		return append(lost, Range{Offset: offset, Length: int64(len(p))}), nil
	}
	for block := range slices.Chunk(p, blockLen) {
		if lost, err = salvage(from, block, offset, lost); err != nil {
			return lost, err
		}
		offset += blockLen
	}
	return lost, nil
}

var zeros [blockLen]byte

// writeSparse leaves out blocks of zeros, since a source may not know its smaller holes.
func writeSparse(to File, data []byte, offset int64) error {
	for start, at := 0, 0; start < len(data); at += blockLen {
		if at < len(data) && !bytes.HasPrefix(zeros[:], data[at:min(at+blockLen, len(data))]) {
			continue
		}
		if start < at {
			if _, err := to.WriteAt(data[start:min(at, len(data))], offset+int64(start)); err != nil {
				return err
			}
		}
		start = at + blockLen
	}
	return nil
}
