package client

import (
	"context"
	"fmt"
	"io"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Data is an object's bytes as an [io.ReaderAt] and an [io.WriterAt]. It sends
// the caller's own buffer, with one command for each 64 MiB.
type Data struct {
	ctx    context.Context
	object *Object
}

// Data returns the object's bytes, to be read and written for as long as ctx lasts.
func (o *Object) Data(ctx context.Context) Data { return Data{ctx, o} }

// ReadAt implements [io.ReaderAt].
func (d Data) ReadAt(p []byte, offset int64) (int, error) {
	return d.inParts(p, offset, func(part []byte, address uint64) (int, error) {
		request := d.object.request(wire.Read)
		request.Address = address
		return d.object.read(d.ctx, request, part)
	})
}

// WriteAt implements [io.WriterAt]. Writing past the end leaves a hole.
func (d Data) WriteAt(p []byte, offset int64) (int, error) {
	return d.inParts(p, offset, func(part []byte, address uint64) (int, error) {
		request := d.object.request(wire.Write)
		request.Address, request.Length, request.Data = address, uint64(len(part)), part
		if err := d.object.client.send(d.ctx, request); err != nil {
			return 0, err
		}
		return len(part), nil
	})
}

func (d Data) inParts(p []byte, offset int64, move func(part []byte, address uint64) (int, error)) (done int, err error) {
	if offset < 0 {
		return 0, fmt.Errorf("offset %d is negative", offset)
	}
	for done < len(p) && err == nil {
		var n int
		n, err = move(p[done:min(len(p), done+wire.MaxDataLen)], uint64(offset)+uint64(done))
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
	switch sense := senseOf(err); {
	case sense.Code == scsi.ReadPastEnd:
		return int(min(sense.Info, uint64(n))), io.EOF
	case sense.Code == scsi.InvalidFieldInCDB && sense.Field == wire.FieldAddress:
		return 0, io.EOF
	}
	return 0, err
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

// WriteRanges spreads p, of up to 64 MiB, over these ranges in turn with one command.
func (o *Object) WriteRanges(ctx context.Context, p []byte, ranges []wire.Range) error {
	request, err := o.scattered(wire.Write, p, ranges)
	if err != nil {
		return err
	}
	request.Data = p
	return o.client.send(ctx, request)
}

func (o *Object) scattered(action wire.Action, p []byte, ranges []wire.Range) (*wire.Request, error) {
	request := o.request(action)
	request.Scatter = ranges
	for _, r := range ranges {
		request.Length += r.Length
	}
	if request.Length != uint64(len(p)) {
		return nil, fmt.Errorf("the ranges cover %d bytes and the buffer has %d", request.Length, len(p))
	}
	return request, nil
}
