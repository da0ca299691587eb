package client

import (
	"context"
	"io"
	"math"

	"golang.org/x/sync/errgroup"

	"osdtarget/internal/memory/bufpool"
)

// A stream keeps streamWindow chunks in flight, which bounds its memory.
const (
	chunkLen     = 1 << 20
	streamWindow = 8
)

// Download copies the object to w with pipelined reads, and returns how many
// bytes it wrote. If a put replaces the object meanwhile, it fails with
// [ErrNotExist] rather than mix the two. Of a versioned object it copies one version.
func (o *Object) Download(ctx context.Context, w io.Writer) (written int64, err error) {
	return o.Data(ctx).download(w)
}

// readFirst reads the first chunk. If there may be more, it holds d to the version that the chunk is of.
func (d *Data) readFirst(chunk []byte) (int, error) {
	n, err := d.ReadAt(chunk, 0)
	if err != nil || d.version != nil {
		return n, err
	}
	if d.version, err = d.object.newestVersion(d.ctx); err != nil || d.version == nil {
		return n, err
	}
	return d.ReadAt(chunk, 0)
}

func (d Data) download(w io.Writer) (written int64, err error) {
	// Most objects end within one chunk, so nothing is read ahead of the first.
	for _, stage := range []struct{ count, window int }{{1, 1}, {math.MaxInt, streamWindow}} {
		start := written
		for chunk, readErr := range inOrder(stage.count, stage.window, func(i int) ([]byte, error) {
			chunk := bufpool.Get(chunkLen)
			if start == 0 {
				n, err := d.readFirst(chunk)
				return chunk[:n], err
			}
			n, err := d.ReadAt(chunk, start+int64(i)*chunkLen)
			return chunk[:n], err
		}) {
			// A lost connection can wrap io.EOF, and is not the end of the object.
			atEnd := readErr == io.EOF //nolint:errorlint // see above
			if readErr != nil && !atEnd {
				return written, readErr
			}
			n, err := w.Write(chunk)
			bufpool.Put(chunk)
			written += int64(n)
			if err != nil || atEnd {
				return written, err
			}
		}
	}
	return written, nil
}

// readChunk returns the next chunk of r, for the caller to give back to the pool.
// Unlike io.ReadFull it never takes a reader's own io.ErrUnexpectedEOF for the end.
func readChunk(r io.Reader) (chunk []byte, last bool, err error) {
	chunk = bufpool.Get(chunkLen)
	filled := 0
	for filled < len(chunk) && err == nil {
		var n int
		n, err = r.Read(chunk[filled:])
		filled += n
	}
	if err == io.EOF {
		return chunk[:filled], true, nil
	}
	return chunk[:filled], false, err
}

// upload writes the rest of r from offset on, with pipelined writes.
func (o *Object) upload(ctx context.Context, r io.Reader, offset int64) error {
	group, failed := errgroup.WithContext(ctx)
	group.SetLimit(streamWindow)
	for last := false; !last && failed.Err() == nil; offset += chunkLen {
		chunk, end, err := readChunk(r)
		last = end || err != nil
		at := offset
		group.Go(func() error {
			defer bufpool.Put(chunk)
			if err == nil {
				_, err = o.Data(ctx).WriteAt(chunk, at)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}
