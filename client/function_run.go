package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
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
	var more []wire.AttrID
	var room int
	if r.stderr != nil {
		more, room = []wire.AttrID{wire.CurrentStderr}, wire.StderrRoom
	}
	end, stderr, err := destination.client.sendForAndMore(ctx, request, wire.CurrentAddress, more, room)
	if len(stderr) > 0 {
		r.tell(stderr[0].Value)
	}
	return int64(end), r.explain(ctx, err, r.inputs)
}

// tell passes on a function's standard error, if that is wanted. The run has succeeded whether or not it arrives.
func (r run) tell(stderr []byte) {
	if r.stderr != nil && len(stderr) > 0 {
		_, _ = r.stderr.Write(stderr)
	}
}

// streams are what one command has returned. Both lie in one buffer of the pool, which output starts.
type streams struct{ output, stderr []byte }

// read runs the function with some room for its output. If that needs more, it runs again with enough, unless no command has that much.
func (r run) read(ctx context.Context, room int64) (streams, error) {
	// The inputs may grow between runs, so a third has all the room there is.
	for again := false; ; again = true {
		room = min(room, wire.MaxDataLen)
		result, err := r.readOnce(ctx, int(room))
		needed := neededRoom(err)
		switch {
		case err == nil:
			return result, nil
		case needed <= room || needed > wire.MaxDataLen:
			return streams{}, r.explain(ctx, err, r.inputs)
		case again:
			room = wire.MaxDataLen
		default:
			room = needed
		}
	}
}

func (r run) readOnce(ctx context.Context, room int) (streams, error) {
	p, request := r.partition, r.request(wire.Read, r.partition.handle)
	if r.stderr != nil {
		request.Options, request.Address, room = request.Options|wire.WithStderr, rand.Uint64(), room+wire.StderrRoom
	}
	reply := bufpool.Get(room)
	request.Length = uint64(room)
	var n int
	err := p.makingDefault(ctx, func() (err error) {
		n, err = p.client.Do(ctx, request, reply)
		return err
	})
	if err != nil { // the bytes that came before it are no result
		bufpool.Put(reply)
		return streams{}, err
	}
	result := streams{output: reply[:n]}
	if r.stderr != nil {
		result.output, result.stderr = wire.CutStderr(reply[:n], request.Address)
	}
	return result, nil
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
	result, err := r.read(ctx, expect)
	switch {
	case neededRoom(err) > 0 && noScratch != nil:
		return 0, fmt.Errorf("the output's %d bytes need a temporary object, or a split: %w", neededRoom(err), noScratch)
	case neededRoom(err) > 0:
		return r.viaScratch(ctx, w)
	case err != nil:
		return 0, err
	}
	return r.deliver(w, result)
}

func (r run) deliver(w io.Writer, result streams) (int64, error) {
	defer bufpool.Put(result.output)
	n, err := w.Write(result.output)
	r.tell(result.stderr)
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
	for result, err := range inOrder(int(max(1, (length+pieceLen-1)/pieceLen)), splitWindow, func(i int) (streams, error) {
		piece, start := r, int64(i)*pieceLen
		piece.inputs = []span{{all.handle, all.offset + start, min(pieceLen, length-start)}}
		return piece.read(ctx, room)
	}) {
		var n int64
		if err == nil {
			n, err = r.deliver(w, result)
		} else if needed := neededRoom(err); needed > 0 {
			text := fmt.Sprintf("a piece gave %d bytes of output, which passes the limit of %d MiB; use smaller pieces, or none", needed, wire.MaxDataLen>>20)
			err = &failure{text, []error{err}}
		}
		written += n
		if err != nil {
			abort() // leaving the loop waits for the pieces in flight
			return written, err
		}
	}
	return written, nil
}
