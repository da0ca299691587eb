package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"sync/atomic"

	"osdtarget/internal/tools/sparse"
	"osdtarget/osdcmd/wire"
)

// Call says what a function runs on.
type Call struct {
	// Args are the function's arguments.
	Args []string
	// Inputs are read in sequence, and a collection's members in ID order. There may be [Client.MaxInputs].
	Inputs []Input
	// Stdin is sent in place of Inputs. More than one command carries goes by way of a temporary object.
	Stdin io.Reader
	// Stderr gets the standard error of a run that succeeds: all of up to 32,000
	// bytes, and both ends of more. Built-ins write hints there. Of a run that fails, the error has the gist.
	Stderr io.Writer

	// Expect is the most output that [Function.Run] should prepare for, in all or
	// from each piece. With 0 it goes by the input's length. If there is more, the
	// function runs a second time.
	Expect int64
	// Split makes [Function.Run] cut one object into pieces of this many bytes, up to
	// 32 MiB, and run the function on each by itself. The outputs arrive in order
	// while later pieces are scanned. That suits a function such as select, if no
	// value is cut in two. A write meanwhile may show in some pieces and not in others.
	Split int64
}

// fieldsLen is the most Data-Out of a run apart from its inputs: F1 to F5 and a get list.
const fieldsLen = wire.MaxArgsLen + 512

// MaxInputs returns how many inputs a [Call] may have whatever its arguments: 65,535, or fewer through /dev/sg*.
func (c *Client) MaxInputs() int {
	const inputLen = 32 // its entries in F2 and F5
	return min(math.MaxUint16, max(1, c.dataRoom(fieldsLen)/inputLen))
}

// Input is an [*Object], a [*Collection] or a part of either.
type Input interface{ span() span }

// span is a range of an object, or of a collection's members in sequence.
type span struct {
	handle
	offset, length int64
}

func (s span) span() span        { return s }
func (o *Object) span() span     { return span{o.handle, 0, math.MaxInt64} }
func (c *Collection) span() span { return span{c.handle, 0, math.MaxInt64} }

// Part returns a range of the object as an input. It is cut at the object's end, and must not start beyond it.
func (o *Object) Part(offset, length int64) Input { return span{o.handle, offset, length} }

// Part is [Object.Part] for the bytes of all the members in sequence.
func (c *Collection) Part(offset, length int64) Input { return span{c.handle, offset, length} }

// measure returns how many bytes of an object the span covers.
func (s span) measure(ctx context.Context) (int64, error) {
	attrs, err := s.Get(ctx, "length")
	return max(0, min(s.length, attrs["length"].Int()-s.offset)), err
}

// run is a call that is ready to send, as often as need be. It has inputs or data.
type run struct {
	*Function
	args   []string
	inputs []span
	data   []byte
	stderr io.Writer // may be nil
}

// prepare checks a call, and passes it to use.
func (f *Function) prepare(ctx context.Context, call Call, use func(run) error) error {
	switch {
	case (call.Stdin == nil) == (len(call.Inputs) == 0):
		return errors.New("a function needs either stored inputs or standard input")
	case call.Stdin != nil && f.id == DefaultFunction:
		return errors.New("standard input has no default function; name one")
	case call.Expect < 0 || call.Split < 0:
		return errors.New("neither the expected output nor a piece can have a negative length")
	case call.Split > maxSplit:
		return fmt.Errorf("a piece of %d bytes passes the limit of %d MiB", call.Split, maxSplit>>20)
	case call.Split > 0 && (len(call.Inputs) != 1 || call.Inputs[0].span().kind != wire.UserObject):
		return errors.New("only one object can be split into pieces")
	}
	r := run{Function: f, args: call.Args, stderr: call.Stderr}
	for _, input := range call.Inputs {
		s := input.span()
		if s.offset < 0 || s.length < 0 {
			return fmt.Errorf("the range of %d bytes at %d is negative", s.length, s.offset)
		}
		r.inputs = append(r.inputs, s)
	}
	if call.Stdin == nil {
		return use(r)
	}
	room := f.partition.client.dataRoom(fieldsLen)
	head, err := io.ReadAll(io.LimitReader(call.Stdin, int64(room)+1))
	if err != nil {
		return err
	}
	if len(head) <= room {
		r.data = head
		return use(r)
	}
	return f.partition.withScratch(ctx, func(scratch *Object) error {
		if err := scratch.writeRest(ctx, sparse.NewReader(io.MultiReader(bytes.NewReader(head), call.Stdin))); err != nil {
			return err
		}
		r.inputs = []span{scratch.span()}
		return use(r)
	})
}

// request returns the READ or WRITE that runs the function.
func (r run) request(action wire.Action, on handle) *wire.Request {
	fields := wire.Active{Function: r.id, Args: r.args}
	for _, s := range r.inputs {
		fields.Inputs = append(fields.Inputs, wire.Input{Partition: s.partition, ID: s.object})
		fields.Ranges = append(fields.Ranges, wire.Range{Offset: uint64(s.offset), Length: uint64(s.length)})
	}
	fromDisk, fromNetwork := wire.DiskToNetwork, wire.NetworkToNetwork
	if action == wire.Write {
		fromDisk, fromNetwork = wire.DiskToDisk, wire.NetworkToDisk
	}
	if len(r.inputs) > 0 {
		return on.activeRequest(action, fromDisk, fields)
	}
	fields.Ranges = []wire.Range{{Length: uint64(len(r.data))}}
	request := on.activeRequest(action, fromNetwork, fields)
	request.Data = r.data
	return request
}

// guessOutput returns how much output to prepare for. Room is cheap, and a second run is not.
func (r run) guessOutput(ctx context.Context) (int64, error) {
	const smallInput, smallRoom, mostMeasured = 1 << 20, 8 << 20, 256
	if len(r.inputs) > mostMeasured {
		return wire.MaxDataLen, nil
	}
	var total atomic.Int64
	total.Add(int64(len(r.data)))
	err := forEach(ctx, r.inputs, func(s span) (err error) {
		length := min(s.length, smallInput+1) // measuring a collection would cost as much as reading it
		if s.kind == wire.UserObject {
			length, err = s.measure(ctx)
		}
		total.Add(length)
		return err
	})
	if total.Load() <= smallInput {
		return smallRoom, err
	}
	return max(total.Load(), wire.MaxDataLen), err
}

// scratchName is that of every temporary object.
const scratchName = UnfinishedPrefix + ".function"

// withScratch lends an empty object to use, and removes it even if ctx has ended.
func (p *Partition) withScratch(ctx context.Context, use func(*Object) error) error {
	var scratch *Object
	err := finish(ctx, func(ctx context.Context) (err error) {
		scratch, err = p.Create(ctx, AnyID, Attrs{nameKey: String(scratchName)})
		return err
	})
	if err != nil {
		return err
	}
	err = use(scratch)
	if left := ignoreMissing(finish(ctx, scratch.Remove)); left != nil {
		return errors.Join(err, fmt.Errorf("the temporary object %v is left on the device: %w", scratch.object, left))
	}
	return err
}
