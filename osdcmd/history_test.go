package osdcmd_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"osdtarget/internal/storage/extent"
	"osdtarget/internal/testing/model"
	"osdtarget/osdcmd/wire"
)

var errSilentLoss = errors.New("silent loss")

// history is the states that a device went through. It judges what a crash
// left against the promises of docs/durability.md.
type history []step

// step is a command and the state after it. The first step has no command, and is durable.
type step struct {
	model.Command
	good bool
	// settles is set on a step with no command that makes all durable: a clean stop, or a long pause.
	settles bool
	after   *dump
}

func (s step) is(actions ...wire.Action) bool { return s.good && slices.Contains(actions, s.Action) }

func (s step) flushesAll() bool {
	return s.settles || s.is(wire.FlushCollection, wire.FlushPartition, wire.FlushOSD)
}

var writeActions = []wire.Action{wire.Write, wire.Append, wire.CreateAndWrite}

func (s step) writes() bool { return s.is(writeActions...) }

// terms say what a store may be found to hold.
type terms struct {
	// It must be as after a step from oldest to the one that followed the last acknowledged.
	oldest, acknowledged int
	// allWritten is set if no acknowledged write may have lost its bytes.
	allWritten bool
	// isInDoubt, if set, excuses a byte that is wrong.
	isInDoubt func(object address, offset uint64) bool
}

// afterKill accepts only the state before the command under way, or after it but for a write in place.
func (h history) afterKill(acknowledged int) terms {
	return terms{oldest: acknowledged, acknowledged: acknowledged, allWritten: true}
}

// afterPowerLoss accepts any state since the last that was promised to be durable.
func (h history) afterPowerLoss(acknowledged int) terms {
	return terms{oldest: h.lastDurable(acknowledged), acknowledged: acknowledged}
}

// lastDurable returns the last step, up to this one, that made the attributes durable.
func (h history) lastDurable(k int) int {
	for k > 0 && !h[k].flushesAll() && !h[k].is(wire.Flush) && (!h[k].good || !h[k].FUA) {
		k--
	}
	return k
}

func (h history) judge(found *dump, t terms) error {
	var closest error
	for k := min(t.acknowledged+1, len(h)-1); k >= t.oldest; k-- {
		if found.difference(h[k].after) != "" {
			continue
		}
		if closest = h.judgeData(k, found, t); closest == nil {
			return nil
		}
	}
	if closest == nil {
		closest = errors.New("its attributes are those of no such state; against the oldest, " + found.difference(h[t.oldest].after))
	}
	return fmt.Errorf("%w: the store must be as after a step from %d to %d, but %w", errSilentLoss, t.oldest, t.acknowledged+1, closest)
}

// judgeData checks each byte of a store whose attributes are those after step k.
func (h history) judgeData(k int, found *dump, t terms) error {
	for object, pieces := range found.data {
		for i, p := range pieces {
			expected := h[k].after.data[object][i].bytes
			if bytes.Equal(p.bytes, expected) {
				continue
			}
			for n, b := range p.bytes {
				offset := p.offset + uint64(n)
				switch {
				case b == expected[n], p.unreadable[offset/extent.BlockLen]:
				case !h[k].after.sealed[object] && h.mayHold(object, offset, b, k, t):
				case t.isInDoubt != nil && t.isInDoubt(object, offset):
				default:
					return fmt.Errorf("byte %d of %v is %#x, and was %#x after step %d", offset, object, b, expected[n], k)
				}
			}
		}
	}
	return nil
}

// unflushedWrites returns the writes to an object, refused or not, since the last flush of it that was acknowledged.
func (h history) unflushedWrites(object address, acknowledged int) (writes []int) {
	for j := min(acknowledged+1, len(h)-1); j > 0; j-- {
		s := h[j]
		addressed := address{s.Partition, s.Object} == object || s.after.has(object) && !h[j-1].after.has(object)
		if j <= acknowledged && (s.flushesAll() || s.is(wire.Flush) && addressed) {
			break
		}
		if addressed && slices.Contains(writeActions, s.Action) {
			writes = append(writes, j)
		}
	}
	return writes
}

// mayHaveWritten reports whether step j wrote a byte of an object. After a PUNCH, which moves bytes, that is any.
func (h history) mayHaveWritten(j int, object address, offset uint64) bool {
	before, wasWritten := h[j-1].after.at(object, offset)
	after, isWritten := h[j].after.at(object, offset)
	return before != after || wasWritten != isWritten || slices.ContainsFunc(h[j:], func(s step) bool {
		return s.is(wire.Punch) && address{s.Partition, s.Object} == object
	})
}

// mayHold reports whether a byte was written there later, or is an earlier value
// that no flush has overtaken and that was never dropped from the object.
func (h history) mayHold(object address, offset uint64, b byte, k int, t terms) bool {
	for _, later := range h[k+1 : min(t.acknowledged+2, len(h))] {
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
		flushed := t.allWritten || s.flushesAll() || s.is(wire.Flush) && addressed || s.FUA && before != now
		if !written || j <= t.acknowledged && flushed || before != now && !s.writes() {
			return false
		}
		if before == b {
			return true
		}
	}
	return false
}
