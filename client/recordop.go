package client

import (
	"osdtarget/osdcmd/wire"
)

// Fork is one of an object's 2⁶⁴ forks, each of 2⁶⁴ records. A record has a key, a
// version and data. All exist from the start, empty and at version 0, and only those
// that were written cost anything. Records are apart from the object's ordinary bytes.
//
// The methods only describe an operation. [RecordOp.Do] runs one, and [Client.Apply] several as one step.
type Fork struct {
	object *Object
	id     uint64
}

// Fork addresses the fork with this ID.
func (o *Object) Fork(id uint64) Fork { return Fork{o, id} }

// Keys is Count keys from First on. A Count of 0 means all from there on, so the zero
// Keys is all of them. It counts forks, objects or partitions where an operation is on those.
type Keys struct{ First, Count uint64 }

// Key returns the range of one key.
func Key(key uint64) Keys { return Keys{key, 1} }

// RecordOp is an operation on records that is yet to run.
type RecordOp struct {
	on handle
	op wire.RecordOp
}

func (h handle) recordOp(code wire.RecordOpCode, level wire.RecordLevel, keys Keys) RecordOp {
	return RecordOp{h, wire.RecordOp{Code: code, Level: level, Object: h.object, First: keys.First, Count: keys.Count}}
}

func (f Fork) op(code wire.RecordOpCode, keys Keys) RecordOp {
	r := f.object.recordOp(code, wire.OfRecords, keys)
	r.op.Fork = f.id
	return r
}

// Write divides data equally among the records of a range, which needs a Count. They
// get the highest version among them plus one (AUTO), unless the operation is given a version.
func (f Fork) Write(keys Keys, data []byte) RecordOp {
	r := f.op(wire.WriteRecords, keys)
	r.op.Condition, r.op.Data = wire.NextVersion, data
	return r
}

// Read returns the records of a range that have been written.
func (f Fork) Read(keys Keys) RecordOp { return f.op(wire.ReadRecords, keys) }

// Reset takes records back to no data and version 0.
func (f Fork) Reset(keys Keys) RecordOp { return f.op(wire.ResetRecords, keys) }

// Probe is Read without the data.
func (f Fork) Probe(keys Keys) RecordOp { return f.op(wire.ProbeRecords, keys) }

// Check fails its command unless every record of a range has exactly this version.
func (f Fork) Check(keys Keys, version uint64) RecordOp {
	return f.op(wire.CheckRecords, keys).AtVersion(version)
}

// ProbeForks sums up each fork that has records.
func (o *Object) ProbeForks(forks Keys) RecordOp {
	return o.recordOp(wire.ProbeRecords, wire.OfForks, forks)
}

// ResetForks resets all the records of some forks.
func (o *Object) ResetForks(forks Keys) RecordOp {
	return o.recordOp(wire.ResetRecords, wire.OfForks, forks)
}

// ProbeObjects sums up each object that has records.
func (p *Partition) ProbeObjects(ids Keys) RecordOp {
	return p.recordOp(wire.ProbeRecords, wire.OfObjects, ids)
}

// ResetObjects resets all the records of some objects, which stay.
func (p *Partition) ResetObjects(ids Keys) RecordOp {
	return p.recordOp(wire.ResetRecords, wire.OfObjects, ids)
}

// ProbePartitions sums up each partition that has records.
func (c *Client) ProbePartitions(ids Keys) RecordOp {
	return c.recordOp(wire.ProbeRecords, wire.OfPartitions, ids)
}

// AtVersion returns a write that gives this version, whatever the records had (NONE).
func (r RecordOp) AtVersion(version uint64) RecordOp { return r.with(wire.Unconditional, version) }

// IfBelow returns a write, read or reset that fails its command with [ErrCondition] unless
// every record of its range has a lower version (ALL). A write gives this version.
func (r RecordOp) IfBelow(version uint64) RecordOp { return r.with(wire.IfAllOlder, version) }

// WhileBelow is IfBelow for one that stops at the first such record, and does not fail (UNTIL).
func (r RecordOp) WhileBelow(version uint64) RecordOp { return r.with(wire.UntilNotOlder, version) }

func (r RecordOp) with(condition wire.RecordCondition, version uint64) RecordOp {
	r.op.Condition, r.op.Version = condition, version
	return r
}
