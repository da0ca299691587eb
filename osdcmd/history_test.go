package osdcmd_test

import (
	"errors"
	"fmt"
	"slices"

	"osdtarget/internal/model"
	"osdtarget/osdcmd/wire"
)

// history is the states that a device went through. It judges what a crash
// left against the promises of docs/durability.md.
type history []step

// step is a command and the state after it. The first step has no command, and is durable.
type step struct {
	model.Command
	good  bool
	after *dump
}

func (s step) is(actions ...wire.Action) bool { return s.good && slices.Contains(actions, s.Action) }

func (s step) flushesAll() bool {
	return s.is(wire.FlushCollection, wire.FlushPartition, wire.FlushOSD)
}

func (s step) writes() bool { return s.is(wire.Write, wire.Append, wire.CreateAndWrite) }

// judgeKill accepts only the state before the command under way, or after it but for a write in place.
func (h history) judgeKill(found *dump, acknowledged int) error {
	if found.equal(h[acknowledged].after) {
		return nil
	}
	return h.judgeFrom(acknowledged, found, acknowledged, true)
}

// judgePowerLoss accepts any state since the last that was promised to be durable.
func (h history) judgePowerLoss(found *dump, acknowledged int) error {
	durable := acknowledged
	for durable > 0 && !h[durable].flushesAll() && !h[durable].is(wire.Flush) && (!h[durable].good || !h[durable].FUA) {
		durable--
	}
	return h.judgeFrom(durable, found, acknowledged, false)
}

func (h history) judgeFrom(oldest int, found *dump, acknowledged int, allWritten bool) error {
	var closest error
	for k := min(acknowledged+1, len(h)-1); k >= oldest; k-- {
		if found.difference(h[k].after) != "" {
			continue
		}
		if closest = h.judgeData(k, found, acknowledged, allWritten); closest == nil {
			return nil
		}
	}
	if closest == nil {
		closest = errors.New("its attributes are those of no such state; against the oldest, " + found.difference(h[oldest].after))
	}
	return fmt.Errorf("the store must be as after a step from %d to %d, but %w", oldest, acknowledged+1, closest)
}

// judgeData checks each byte of a store whose attributes are those after step k.
func (h history) judgeData(k int, found *dump, acknowledged int, allWritten bool) error {
	for object, pieces := range found.data {
		for i, p := range pieces {
			expected := h[k].after.data[object][i].bytes
			for n, b := range p.bytes {
				if offset := p.offset + uint64(n); b != expected[n] && !h.mayHold(object, offset, b, k, acknowledged, allWritten) {
					return fmt.Errorf("byte %d of %v is %#x, and was %#x after step %d", offset, object, b, expected[n], k)
				}
			}
		}
	}
	return nil
}

// mayHold reports whether a byte was written there later, or is an earlier value
// that no flush has overtaken and that was never dropped from the object.
func (h history) mayHold(object address, offset uint64, b byte, k, acknowledged int, allWritten bool) bool {
	for _, later := range h[k+1 : min(acknowledged+2, len(h))] {
		if value, written := later.after.at(object, offset); written && value == b && later.writes() {
			return true
		}
	}
	for j := k; j > 0; j-- {
		s, addressed := h[j], address{h[j].Partition, h[j].Object} == object
		now, written := s.after.at(object, offset)
		if s.is(wire.Punch) && addressed && offset >= s.Address {
			offset += s.Length
		}
		before, _ := h[j-1].after.at(object, offset)
		flushed := allWritten || s.flushesAll() || s.is(wire.Flush) && addressed || s.FUA && before != now
		if !written || j <= acknowledged && flushed || before != now && !s.writes() {
			return false
		}
		if before == b {
			return true
		}
	}
	return false
}
