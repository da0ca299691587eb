package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"osdtarget/internal/memory/bufpool"
	"osdtarget/osdcmd/wire"
)

const (
	maxSplit = 32 << 20
	// splitWindow is how many pieces are in flight, and how many runs a device has room for by default.
	splitWindow = 4
)

// Run runs the function on the device, copies its output to w, and returns how
// many bytes it wrote. A function that fails gives [ErrFunction], and no output
// but that of the earlier pieces of a split.
//
// One command returns up to 64 MiB. Where more is expected, the output goes by way
// of a temporary object, which is removed even if ctx has ended.
func (f *Function) Run(ctx context.Context, call Call, w io.Writer) (written int64, err error) {
	err = f.prepare(ctx, call, func(r run) (err error) {
		if call.Split > 0 {
			written, err = r.inPieces(ctx, call.Split, call.Expect, w)
		} else {
			written, err = r.whole(ctx, call.Expect, w)
		}
		return err
	})
	return written, err
}

// RunInto makes the function's output the whole content of an object, which may be
// an input too, and returns its length. That is one step, and for a versioned object
// one version. If the function fails, the object is as it was.
func (f *Function) RunInto(ctx context.Context, call Call, destination *Object) (length int64, err error) {
	if call.Split != 0 {
		return 0, errors.New("output that stays on the device cannot be split into pieces")
	}
	if err := f.checkPartition(destination.handle); err != nil {
		return 0, err
	}
	err = f.prepare(ctx, call, func(r run) (err error) {
		length, err = r.write(ctx, destination)
		return err
	})
	return length, err
}

// Put stores the function's output under a name, as [Partition.Put] does with a reader's data.
func (f *Function) Put(ctx context.Context, call Call, name string, attrs Attrs) (*Object, error) {
	batch := f.partition.NewBatch()
	if err := batch.Put(ctx, name, strings.NewReader(""), attrs); err != nil {
		return nil, err
	}
	if _, err := f.RunInto(ctx, call, batch.uploads[0].unfinished); err != nil {
		return nil, abandon(ctx, batch.take(), err)
	}
	objects, err := batch.Commit(ctx)
	return objects[name], err
}

func (r run) write(ctx context.Context, destination *Object) (int64, error) {
	request := r.request(wire.Write, destination.handle)
	request.Options |= wire.EndAtOutput
	end, err := destination.client.sendFor(ctx, request, wire.CurrentAddress)
	return int64(end), r.explain(ctx, err, r.inputs)
}

// read returns the output in a buffer of the pool. If that needs more room, it
// runs again with enough, unless no command has that much.
func (r run) read(ctx context.Context, room int64) ([]byte, error) {
	p, request := r.partition, r.request(wire.Read, r.partition.handle)
	// The inputs may grow between runs, so a third has all the room there is.
	for again := false; ; again = true {
		output := bufpool.Get(int(min(room, wire.MaxDataLen)))
		request.Length = uint64(len(output))
		var n int
		err := p.makingDefault(ctx, func() (err error) {
			n, err = p.client.Do(ctx, request, output)
			return err
		})
		if err == nil {
			return output[:n], nil
		}
		bufpool.Put(output)
		room = neededRoom(err)
		if room <= int64(len(output)) || room > wire.MaxDataLen {
			return nil, r.explain(ctx, err, r.inputs)
		}
		if again {
			room = wire.MaxDataLen
		}
	}
}

// neededRoom returns the length of an output that did not fit, and 0 for any other outcome.
func neededRoom(err error) int64 {
	if sense := senseOf(err); sense.Field == wire.FieldLength && sense.HasInfo {
		return int64(sense.Info)
	}
	return 0
}

func (r run) whole(ctx context.Context, expect int64, w io.Writer) (written int64, err error) {
	if expect == 0 {
		if expect, err = r.guessOutput(ctx); err != nil {
			return 0, err
		}
	}
	var noScratch error
	if expect > wire.MaxDataLen {
		if written, err = r.viaScratch(ctx, w); written > 0 || !errors.Is(err, ErrNoSpace) && !errors.Is(err, ErrReadOnly) {
			return written, err
		}
		noScratch = err // the output may yet fit a command, which needs none
	}
	output, err := r.read(ctx, expect)
	switch {
	case neededRoom(err) > 0 && noScratch != nil:
		return 0, fmt.Errorf("the output's %d bytes need a temporary object, or a split: %w", neededRoom(err), noScratch)
	case neededRoom(err) > 0:
		return r.viaScratch(ctx, w)
	case err != nil:
		return 0, err
	}
	return deliver(w, output)
}

func deliver(w io.Writer, output []byte) (int64, error) {
	defer bufpool.Put(output)
	n, err := w.Write(output)
	return int64(n), err
}

func (r run) viaScratch(ctx context.Context, w io.Writer) (written int64, err error) {
	err = r.partition.withScratch(ctx, func(scratch *Object) (err error) {
		if _, err = r.write(ctx, scratch); err == nil {
			written, err = scratch.Download(ctx, w)
		}
		return err
	})
	return written, err
}

func (r run) inPieces(ctx context.Context, pieceLen, expect int64, w io.Writer) (written int64, err error) {
	all := r.inputs[0]
	length, err := all.measure(ctx)
	if err != nil {
		return 0, err
	}
	room := cmp.Or(expect, pieceLen+pieceLen/8+4096) // as for compressing what will not shrink
	ctx, abort := context.WithCancel(ctx)
	defer abort()
	for output, err := range inOrder(int(max(1, (length+pieceLen-1)/pieceLen)), splitWindow, func(i int) ([]byte, error) {
		piece, start := r, int64(i)*pieceLen
		piece.inputs = []span{{all.handle, all.offset + start, min(pieceLen, length-start)}}
		return piece.read(ctx, room)
	}) {
		var n int64
		if err == nil {
			n, err = deliver(w, output)
		} else if neededRoom(err) > 0 {
			err = fmt.Errorf("%w; use smaller pieces", err)
		}
		written += n
		if err != nil {
			abort() // leaving the loop waits for the pieces in flight
			return written, err
		}
	}
	return written, nil
}
