package client

import (
	"context"
	"errors"
	"io"

	"osdtarget/internal/memory/bufpool"
	"osdtarget/internal/tools/sparse"
	"osdtarget/osdcmd/wire"
)

const (
	// A stream keeps streamWindow chunks in flight, which bounds its memory.
	chunkLen     = 1 << 20
	streamWindow = 8
	// A download keeps the end of each chunk for the object's state.
	stateRoom = 4096
	readLen   = chunkLen - stateRoom
)

// Download copies the object to w with pipelined reads, and returns how many bytes it wrote.
//
// They are one whole content. If the object is rewritten meanwhile, it fails with [ErrChanged] before it writes
// a byte of the new, and what is appended meanwhile is left out. Of a versioned object it copies one version.
//
// If w is a regular file that stands at its end, such as a new [os.File], holes stay holes.
func (o *Object) Download(ctx context.Context, w io.Writer) (written int64, err error) {
	return o.download(ctx, w, nil)
}

// download is one content of an object on its way to a writer.
type download struct {
	Data
	start dataState
	to    io.Writer
	// holes is the same as to, or nil if that gets every zero written.
	holes   *sparse.Writer
	written int64
}

func (o *Object) download(ctx context.Context, w io.Writer, version *uint64) (int64, error) {
	start, err := o.dataState(ctx)
	if err != nil {
		return 0, err
	}
	d := &download{Data: Data{ctx: ctx, object: o, version: version}, start: start, to: w}
	if version == nil {
		d.version = start.newest
	}
	// Old versions count as used too, and so can hide holes.
	if mayHaveHoles := start.used < start.length || d.version != nil; mayHaveHoles {
		d.holes = sparse.NewWriter(w)
	}
	if d.holes != nil {
		d.to = d.holes
	}
	if err = d.run(); err == nil && d.holes != nil {
		err = d.holes.Finish()
	}
	return d.written, err
}

func (d *download) run() error {
	isNewest := d.version == nil || d.start.newest != nil && *d.version == *d.start.newest
	if !isNewest {
		return d.copyOldVersion()
	}
	if d.start.length < readLen {
		if done, err := d.copyWithOneRead(); done {
			return err
		}
	}
	runs := []wire.Range{{Length: d.start.length}}
	if d.holes != nil {
		written, err := d.writtenRuns()
		if err != nil {
			return err
		}
		runs = written
	}
	return d.copyRuns(runs, d.start.length)
}

// copyWithOneRead gets a whole content however busy the object is, unless that has outgrown a chunk.
func (d *download) copyWithOneRead() (done bool, err error) {
	chunk := bufpool.Get(chunkLen)
	defer bufpool.Put(chunk)
	n, err := d.ReadAt(chunk, 0)
	if err != io.EOF { //nolint:errorlint // a lost connection can wrap io.EOF, and is not the end of the object
		return err != nil, err
	}
	return true, d.write(chunk[:n])
}

func (d *download) copyOldVersion() error {
	versions, _, err := d.object.versionsFrom(d.ctx, *d.version)
	if err != nil {
		return err
	}
	if len(versions) == 0 || versions[0].Number != *d.version {
		// A read gets the device's words on which versions there are.
		if _, err := d.ReadAt(make([]byte, 1), 0); errors.Is(err, ErrNoVersion) {
			return err
		}
		return ErrNoVersion
	}
	return d.copyRuns([]wire.Range{{Length: versions[0].Length}}, versions[0].Length)
}

// writtenRuns returns the parts of the content that may be more than holes.
func (d *download) writtenRuns() (runs []wire.Range, err error) {
	for extent, err := range d.object.Extents(d.ctx) {
		if err != nil {
			return nil, err
		}
		if offset := uint64(extent.Offset); !extent.Hole && offset < d.start.length {
			runs = append(runs, wire.Range{Offset: offset, Length: min(uint64(extent.Length), d.start.length-offset)})
		}
	}
	now, err := d.object.dataState(d.ctx)
	if err == nil && !now.keeps(d.start) {
		return []wire.Range{{Length: d.start.length}}, nil // the map may be that of another content
	}
	return runs, err
}

// copyRuns writes a content of this length, which is all holes but for runs.
func (d *download) copyRuns(runs []wire.Range, length uint64) error {
	reads, next := chunksOf(runs), 0
	for chunk, err := range inOrder(len(reads), streamWindow, func(i int) ([]byte, error) { return d.readChunk(reads[i]) }) {
		if err == nil {
			d.skipTo(reads[next].Offset)
			err = d.write(chunk)
		}
		bufpool.Put(chunk)
		if err != nil {
			return err
		}
		next++
	}
	d.skipTo(length)
	return nil
}

// chunksOf covers runs with few reads. Runs that lie close together share one.
func chunksOf(runs []wire.Range) (chunks []wire.Range) {
	for _, run := range runs {
		for offset, end := run.Offset, run.Offset+run.Length; offset < end; {
			if len(chunks) == 0 || offset >= chunks[len(chunks)-1].Offset+readLen {
				chunks = append(chunks, wire.Range{Offset: offset})
			}
			last := &chunks[len(chunks)-1]
			offset = min(end, last.Offset+readLen)
			last.Length = offset - last.Offset
		}
	}
	return chunks
}

// readChunk reads a range and, with the same command, makes sure that it is of the content that the download started with.
func (d *download) readChunk(r wire.Range) ([]byte, error) {
	request := d.object.request(wire.Read)
	request.Address, request.Length, request.Version, request.Get = r.Offset, r.Length, d.version, dataStateAttrs
	reply := bufpool.Get(chunkLen)[:request.RetrieveAfter(int(r.Length), stateRoom/2)]
	n, err := d.object.client.Do(d.ctx, request, reply)
	if isPastEnd(err) {
		return reply, d.changed()
	} else if err != nil {
		return reply, err
	}
	list, err := wire.ParseRetrieved(reply[min(int(request.Retrieved.Offset), n):n])
	if err != nil {
		return reply, err
	}
	now, err := parseDataState(list.Attrs)
	if err == nil && d.version == nil && !now.keeps(d.start) {
		err = d.changed()
	}
	return reply[:r.Length], err
}

// changed also matches ErrNotExist, by which older programs know that a put has come between.
func (d *download) changed() error {
	return &failure{text: "the object changed while it was being read; try again", matches: []error{ErrChanged, ErrNotExist}}
}

func (d *download) write(p []byte) error {
	n, err := d.to.Write(p)
	d.written += int64(n)
	return err
}

func (d *download) skipTo(offset uint64) {
	if hole := int64(offset) - d.written; hole > 0 {
		d.holes.Skip(hole)
		d.written += hole
	}
}
