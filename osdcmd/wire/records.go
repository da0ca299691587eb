package wire

import (
	"iter"
	"math"
)

// Limits and sizes of the RECORDS command.
const (
	MaxRecordOps = 4096
	// RecordResultLen is the length of a result's header, and of each entry after it.
	RecordResultLen = 32

	recordOpLen = 48
)

// RecordOpCode says what an operation on records does.
type RecordOpCode uint8

// The operations on records.
const (
	WriteRecords RecordOpCode = 1
	ReadRecords  RecordOpCode = 2
	ResetRecords RecordOpCode = 3
	ProbeRecords RecordOpCode = 4
	// CheckRecords fails the command unless every record in its range has exactly its version.
	CheckRecords RecordOpCode = 5
)

// RecordCondition compares an operation's version with those of the records in its range.
type RecordCondition uint8

// The conditions. A record that was never written has version 0.
const (
	Unconditional RecordCondition = 0 // NONE
	IfAllOlder    RecordCondition = 1 // ALL: fail unless every record's version is lower
	UntilNotOlder RecordCondition = 2 // UNTIL: stop at the first record whose version is not lower
	NextVersion   RecordCondition = 3 // AUTO, for writes: use the highest version in the range plus one
)

// RecordLevel says what the range of a reset or probe counts.
type RecordLevel uint8

// The levels, from the inside out.
const (
	OfRecords    RecordLevel = 0 // the records of a fork
	OfForks      RecordLevel = 1 // the forks of an object
	OfObjects    RecordLevel = 2 // the objects of the CDB's partition
	OfPartitions RecordLevel = 3 // the partitions of the device, for probes
)

// RecordOp is one operation of a RECORDS command.
type RecordOp struct {
	Code      RecordOpCode
	Condition RecordCondition
	Level     RecordLevel
	// Object is in the CDB's partition. 0 means the CDB's object.
	Object ID
	Fork   uint64
	// The range is Count keys, forks or IDs from First. A Count of 0 means all from First on.
	First, Count uint64
	Version      uint64
	// Data is what a write divides equally among its records.
	Data []byte
}

// Last returns the end of the range, and whether the range stays within 64 bits.
func (op *RecordOp) Last() (uint64, bool) {
	if op.Count == 0 {
		return math.MaxUint64, true
	}
	return op.First + op.Count - 1, op.Count-1 <= math.MaxUint64-op.First
}

func appendRecordOps(b []byte, ops []RecordOp) []byte {
	b = be.AppendUint64(b, uint64(len(ops)))
	for _, op := range ops {
		b = be.AppendUint32(append(b, byte(op.Code), byte(op.Condition), byte(op.Level), 0), uint32(len(op.Data)))
		for _, n := range [...]uint64{uint64(op.Object), op.Fork, op.First, op.Count, op.Version} {
			b = be.AppendUint64(b, n)
		}
		b = pad(append(b, op.Data...))
	}
	return b
}

// parseRecordOps takes the operations from the start of r.Data.
func (r *Request) parseRecordOps() error {
	d := decoder{rest: r.Data}
	count := d.uint64()
	if count > MaxRecordOps {
		return BadList("the command has %d operations and the limit is %d", count, MaxRecordOps)
	}
	r.Records = make([]RecordOp, 0, min(int(count), len(d.rest)/recordOpLen))
	for i := uint64(0); i < count && !d.overrun; i++ {
		op := RecordOp{Code: RecordOpCode(d.uint8()), Condition: RecordCondition(d.uint8()), Level: RecordLevel(d.uint8())}
		d.bytes(1)
		length := int(d.uint32())
		op.Object, op.Fork, op.First, op.Count, op.Version = d.id(), d.uint64(), d.uint64(), d.uint64(), d.uint64()
		op.Data = d.bytes(length)
		d.skipPadding(length)
		r.Records = append(r.Records, op)
	}
	if d.overrun {
		return BadLength("the operations do not fit the %d bytes of Data-Out", len(r.Data))
	}
	r.Data = d.rest
	return nil
}

// RecordResult is the outcome of one operation.
type RecordResult struct {
	Code RecordOpCode
	// Stopped says that UNTIL ended the operation at Next, and Cut that the allocation length did.
	Stopped, Cut bool
	Next         uint64
	// Count is how many records were written or read, how many written records,
	// forks or objects were reset, or how many entries a probe has. It stops at 2⁶⁴-1.
	Count uint64
	// Version is the one that a write gave, or else the highest that was met.
	Version uint64
	Entries []RecordEntry
}

// RecordEntry is consecutive records with one version and one size. In a probe
// above the level of records it sums up one fork, object or partition instead.
type RecordEntry struct {
	// First is the first key, or the ID of what is summed up.
	First, Count uint64
	// Version is the highest among the records, and Length their bytes together.
	Version, Length uint64
	// Data holds those bytes, in the result of a read.
	Data []byte
}

// Record is one record that has been read.
type Record struct {
	Key, Version uint64
	Data         []byte
}

// Records splits an entry of a read.
func (e RecordEntry) Records() iter.Seq[Record] {
	return RecordResult{Entries: []RecordEntry{e}}.Records()
}

// Records splits all the entries of a read.
func (r RecordResult) Records() iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for _, e := range r.Entries {
			for i := range e.Count {
				size := uint64(len(e.Data)) / e.Count
				if !yield(Record{e.First + i, e.Version, e.Data[i*size:][:size:size]}) {
					return
				}
			}
		}
	}
}

// AppendHeader appends all of r but its entries, of which there are this many.
func (r RecordResult) AppendHeader(b []byte, entries int) []byte {
	b = be.AppendUint32(append(b, byte(r.Code), bit(r.Stopped)|bit(r.Cut)<<1, 0, 0), uint32(entries))
	return be.AppendUint64(be.AppendUint64(be.AppendUint64(b, r.Count), r.Version), r.Next)
}

// AppendHeader appends all of e but its data, which follows with zeros up to a multiple of 8.
func (e RecordEntry) AppendHeader(b []byte) []byte {
	return be.AppendUint64(be.AppendUint64(be.AppendUint64(be.AppendUint64(b, e.First), e.Count), e.Version), e.Length)
}

// ParseRecordResults decodes the reply of a RECORDS command with this many operations.
func ParseRecordResults(b []byte, ops int) ([]RecordResult, error) {
	var results []RecordResult
	d := decoder{rest: b}
	for len(results) < ops && !d.overrun {
		r, flags := RecordResult{Code: RecordOpCode(d.uint8())}, d.uint8()
		d.bytes(2)
		entries := d.uint32()
		r.Stopped, r.Cut, r.Count, r.Version, r.Next = flags&1 != 0, flags&2 != 0, d.uint64(), d.uint64(), d.uint64()
		for ; entries > 0 && !d.overrun; entries-- {
			e := RecordEntry{First: d.uint64(), Count: d.uint64(), Version: d.uint64(), Length: d.uint64()}
			if r.Code == ReadRecords {
				e.Data = d.bytes(int(e.Length))
				d.skipPadding(len(e.Data))
			}
			r.Entries = append(r.Entries, e)
		}
		results = append(results, r)
	}
	if d.overrun {
		return nil, BadLength("the reply ends within result %d", len(results))
	}
	return results, nil
}

var recordsCodec = operationsCodec{
	parse:  (*Request).parseRecordOps,
	encode: func(r *Request) ([]byte, error) { return appendRecordOps(nil, r.Records), nil },
}
