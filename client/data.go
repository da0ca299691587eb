package client

import (
	"context"
	"fmt"
	"io"
	"math"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Data is an object's bytes as an [io.ReaderAt] and an [io.WriterAt]. It sends
// the caller's own buffer, with one command for each 64 MiB, or for as much as
// the transport carries.
type Data struct {
	ctx    context.Context
	object *Object
	// version is the one to read, or nil for the newest.
	version *uint64
}

// Data returns the object's bytes, to be read and written for as long as ctx lasts.
func (o *Object) Data(ctx context.Context) Data { return Data{ctx: ctx, object: o} }

// ReadAt implements [io.ReaderAt].
func (d Data) ReadAt(p []byte, offset int64) (int, error) {
	return inParts(p, offset, wire.MaxDataLen, func(part []byte, address uint64) (int, error) {
		request := d.object.request(wire.Read)
		request.Address, request.Version = address, d.version
		return d.object.read(d.ctx, request, part)
	})
}

// WriteAt implements [io.WriterAt]. Writing past the end leaves a hole.
func (d Data) WriteAt(p []byte, offset int64) (int, error) {
	return inParts(p, offset, d.object.client.dataRoom(0), func(part []byte, address uint64) (int, error) {
		request := d.object.request(wire.Write)
		request.Address, request.Length, request.Data = address, uint64(len(part)), part
		if err := d.object.client.send(d.ctx, request); err != nil {
			return 0, err
		}
		return len(part), nil
	})
}

// dataRoom returns how much object data fits a command beside other bytes of Data-Out.
// It is never 0, so that a transport that is too narrow gets to say so.
func (c *Client) dataRoom(other int) int { return max(1, min(wire.MaxDataLen, c.maxDataOut-other)) }

func inParts(p []byte, offset int64, partLen int, move func(part []byte, address uint64) (int, error)) (done int, err error) {
	if offset < 0 {
		return 0, fmt.Errorf("offset %d is negative", offset)
	}
	for done < len(p) && err == nil {
		var n int
		n, err = move(p[done:min(len(p), done+partLen)], uint64(offset)+uint64(done))
		done += n
	}
	return done, err
}

func (o *Object) read(ctx context.Context, request *wire.Request, p []byte) (int, error) {
	request.Length = uint64(len(p))
	n, err := o.client.Do(ctx, request, p)
	if err == nil {
		if n < len(p) {
			return n, io.ErrUnexpectedEOF
		}
		return n, nil
	}
	if !isPastEnd(err) {
		return 0, err
	}
	sense := senseOf(err)
	switch {
	case !sense.HasInfo:
		return n, io.EOF
	case uint64(n) < sense.Info:
		return 0, fmt.Errorf("the device read %d bytes before the object's end, and only %d arrived", sense.Info, n)
	}
	return int(sense.Info), io.EOF
}

// isPastEnd reports whether a READ ran past the end of its object, or started there.
func isPastEnd(err error) bool {
	sense := senseOf(err)
	return sense.Code == scsi.ReadPastEnd || sense.Code == scsi.InvalidFieldInCDB && sense.Field == wire.FieldAddress
}

// ReadRanges fills p, of up to 64 MiB, from these ranges in turn with one
// command. A range that runs past the end gives [io.EOF].
func (o *Object) ReadRanges(ctx context.Context, p []byte, ranges []wire.Range) (int, error) {
	request, err := o.scattered(wire.Read, p, ranges)
	if err != nil {
		return 0, err
	}
	return o.read(ctx, request, p)
}

// WriteRanges spreads p, of up to 64 MiB, over these ranges in turn with one
// command. Where the transport cannot carry that, each range is written by itself.
func (o *Object) WriteRanges(ctx context.Context, p []byte, ranges []wire.Range) error {
	request, err := o.scattered(wire.Write, p, ranges)
	if err != nil {
		return err
	}
	const segmentLen, entryLen = 48, 16
	if len(p) > wire.MaxDataLen || len(p) <= o.client.dataRoom(segmentLen+entryLen*len(ranges)) {
		request.Data = p
		return o.client.send(ctx, request)
	}
	for _, r := range ranges {
		if _, err := o.Data(ctx).WriteAt(p[:r.Length], int64(r.Offset)); err != nil {
			return err
		}
		p = p[r.Length:]
	}
	return nil
}

func (o *Object) scattered(action wire.Action, p []byte, ranges []wire.Range) (*wire.Request, error) {
	request := o.request(action)
	request.Scatter = ranges
	for _, r := range ranges {
		request.Length += min(r.Length, math.MaxUint64-request.Length) // the sum must not wrap around
	}
	if request.Length != uint64(len(p)) {
		return nil, fmt.Errorf("the ranges cover %d bytes and the buffer has %d", request.Length, len(p))
	}
	return request, nil
}
