package osdcmd_test

import (
	"math/rand/v2"
	"slices"

	"osdtarget/internal/storage/extent"
	"osdtarget/internal/testing/model"
	"osdtarget/osdcmd/wire"
)

// packedLen is the longest object that the store keeps in a pack.
const packedLen = 64 << 10

func pick[T any](rng *rand.Rand, options ...T) T { return options[rng.IntN(len(options))] }

// noise returns bytes of which none is zero, so that they never look like a hole.
func noise(rng *rand.Rand, length uint64) []byte {
	data := make([]byte, length)
	for i := range data {
		data[i] = byte(1 + rng.IntN(255))
	}
	return data
}

// command returns one of the model's commands, or one that moves more data than those do.
func (r *crashRun) command() model.Command {
	if request, ok := r.bulkRequest(); ok && r.rng.IntN(2) == 0 {
		request.FUA = r.rng.IntN(8) == 0
		return model.Command{Request: request}
	}
	return r.modelCommand()
}

func (r *crashRun) modelCommand() model.Command {
	cmd := r.model.Generate(r.rng)
	cmd.Options &^= wire.Immediate // its two transactions would be a state that no dump sees
	for i := range cmd.Scatter {
		cmd.Scatter[i].Offset += 200 * uint64(i) // so would the bytes that a later range overwrites
	}
	cmd.FUA = r.rng.IntN(8) == 0
	return cmd
}

// bulkRequest keeps a few objects around the size of a pack's longest, and changes them.
func (r *crashRun) bulkRequest() (request wire.Request, ok bool) {
	var partitions, bulky []address
	for _, object := range r.state().objects() {
		isBulky := slices.ContainsFunc(r.state().data[object], func(p piece) bool { return len(p.bytes) > packedLen/2 })
		if object[0] != 0 && object[1] == 0 {
			partitions = append(partitions, object)
		} else if isBulky && !r.state().sealed[object] {
			bulky = append(bulky, object)
		}
	}
	if len(partitions) == 0 {
		return request, false
	}
	if r.rng.IntN(4) >= len(bulky) {
		length := pick[uint64](r.rng, packedLen-20_000, packedLen+1) + r.rng.Uint64N(20_000)
		request = writing(0, pick[uint64](r.rng, 0, 0, 100, extent.ChunkLen-30_000), string(noise(r.rng, length)))
		request.Action, request.Partition = wire.CreateAndWrite, pick(r.rng, partitions...)[0]
		return request, true
	}
	object := pick(r.rng, bulky...)
	request = r.changeOf(r.state().data[object])
	request.Partition, request.Object = object[0], object[1]
	return request, true
}

// changeOf returns a request for an object that has these pieces.
func (r *crashRun) changeOf(pieces []piece) wire.Request {
	p := pick(r.rng, pieces...)
	length := uint64(len(p.bytes))
	write := func(offset, length uint64) wire.Request { return writing(0, offset, string(noise(r.rng, length))) }
	someBytes := 1 + r.rng.Uint64N(pick[uint64](r.rng, 100, 10_000))
	if length <= packedLen && r.rng.IntN(2) == 0 {
		return write(p.offset, length) // in a pack, this leaves work for compaction
	}
	switch r.rng.IntN(11) {
	case 0:
		return on(wire.Remove, 0)
	case 1, 2:
		return on(wire.Flush, 0)
	case 3, 4:
		request := write(0, someBytes)
		request.Action = wire.Append
		return request
	case 5: // leaves a small gap
		return write(p.offset+length+1+r.rng.Uint64N(100), someBytes)
	case 6: // fills one
		return write(pieces[0].offset+uint64(len(pieces[0].bytes)), 100)
	case 7: // both ends at once
		request := write(p.offset, 20)
		request.Scatter = []wire.Range{{Length: 10}, {Offset: max(length, 20) - 10, Length: 10}}
		return request
	}
	return write(p.offset+r.rng.Uint64N(length), someBytes)
}
