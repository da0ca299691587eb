package model

import (
	"cmp"
	"math"
	"slices"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

var conditionFailed = fault{key: scsi.Miscompare, code: scsi.MiscompareDuringVerify}

// records is what is left of one write: consecutive keys of a fork with one version and one size.
type records struct {
	fork, first, last, version uint64
	data                       piece
}

// keysFrom counts the keys from first to last, up to 2⁶⁴-1.
func keysFrom(first, last uint64) uint64 { return sum(last-first, 1) }

func (r records) size() uint64 { return uint64(len(r.data.bytes)) / keysFrom(r.first, r.last) }

// within returns the part from first to last, if there is one.
func (r records) within(first, last uint64) []records {
	first, last = max(first, r.first), min(last, r.last)
	if first > last {
		return nil
	}
	return []records{{r.fork, first, last, r.version, r.data.slice((first-r.first)*r.size(), (last-r.first+1)*r.size())}}
}

// entry is what a result says of a run of records, or of a fork, object or partition.
type entry struct {
	first, count, version, length uint64
	run                           records
}

// recordOp is one operation at work.
type recordOp struct {
	*run
	op     wire.RecordOp
	holder key
	last   uint64
	room   int // for the entries

	flags, entries, count, version, next uint64
	body                                 pattern
}

// The flags of a result.
const (
	stopped = 1
	cutOff  = 2
)

func (r *run) records() {
	const headerLen = 32
	room := int(min(r.Length, uint64(r.InLen))) - headerLen*len(r.Records)
	r.require(r.Length == 0 || room >= 0, badField(wire.FieldLength))
	ops := make([]*recordOp, len(r.Records))
	for i, op := range r.Records {
		ops[i] = &recordOp{run: r, op: op, holder: key{r.Partition, cmp.Or(op.Object, r.Object)}, last: op.First + op.Count - 1}
		ops[i].validate()
	}
	if !r.addressesAny() || !r.require(r.object().kind != wire.Collection, badField(wire.FieldObject)) || r.outcome.Refused() {
		return
	}
	var read []key
	for _, o := range ops {
		o.room = room
		if o.apply() && o.op.Code == wire.ReadRecords {
			read = append(read, o.holder)
		}
		room = o.room
		r.data.join(number(uint64(o.op.Code), 1), number(o.flags, 1), number(o.entries, 6),
			number(o.count, 8), number(o.version, 8), number(o.next, 8), o.body)
	}
	r.data = r.data.cut(r.Length)
	r.attributes()
	for _, k := range read {
		r.access(k, accessed)
	}
}

// takes has the highest condition and level of each operation.
var takes = map[wire.RecordOpCode]wire.RecordOp{
	wire.WriteRecords: {Condition: wire.NextVersion},
	wire.ReadRecords:  {Condition: wire.UntilNotOlder},
	wire.ResetRecords: {Condition: wire.UntilNotOlder, Level: wire.OfObjects},
	wire.ProbeRecords: {Level: wire.OfPartitions},
	wire.CheckRecords: {},
}

func (o *recordOp) validate() {
	op := o.op
	if op.Count == 0 {
		o.last = math.MaxUint64
	}
	most, known := takes[op.Code]
	o.require(known && op.Condition <= most.Condition && op.Level <= most.Level && o.last >= op.First, badList)
	if op.Code == wire.WriteRecords {
		o.require(op.Count > 0 && uint64(len(op.Data))%op.Count == 0, badList)
	} else {
		o.require(len(op.Data) == 0, badList)
	}
	o.require(op.Level == wire.OfPartitions || o.Partition != 0, badField(wire.FieldPartition))
	if op.Level < wire.OfObjects && o.require(o.holder.id != 0, badField(wire.FieldObject)) {
		o.require(o.is(o.holder, wire.UserObject), badList)
	}
}

// position returns the fork, object or partition that some records count as at the operation's level, if they are in its reach.
func (o *recordOp) position(k key, r records) (uint64, bool) {
	at, ok := uint64(k.partition), true
	switch o.op.Level {
	case wire.OfRecords:
		return r.first, k == o.holder && r.fork == o.op.Fork && r.first <= o.last && r.last >= o.op.First
	case wire.OfForks:
		at, ok = r.fork, k == o.holder
	case wire.OfObjects:
		at, ok = uint64(k.id), k.partition == o.Partition
	}
	return at, ok && at >= o.op.First && at <= o.last
}

// written returns what the range holds, in order.
func (o *recordOp) written() (entries []entry) {
	for _, k := range o.all() {
		for _, r := range o.objects[k].records {
			at, ok := o.position(k, r)
			if !ok {
				continue
			}
			if o.op.Level == wire.OfRecords {
				r = r.within(o.op.First, o.last)[0]
				at = r.first
			}
			if len(entries) == 0 || entries[len(entries)-1].first != at {
				entries = append(entries, entry{first: at, run: r})
			}
			e := &entries[len(entries)-1]
			e.count, e.version, e.length = sum(e.count, keysFrom(r.first, r.last)), max(e.version, r.version), e.length+uint64(len(r.data.bytes))
		}
	}
	return entries
}

// meetsCondition shortens the range or refuses the command, and reports whether any of the range is left.
func (o *recordOp) meetsCondition() bool {
	// The first key stands for those never written, which have version 0.
	entries := append([]entry{{first: o.op.First}}, o.written()...)
	blocker := slices.IndexFunc(entries, func(e entry) bool { return e.version >= o.op.Version })
	switch {
	case o.op.Condition == wire.NextVersion:
		o.op.Version = slices.MaxFunc(entries, func(a, b entry) int { return cmp.Compare(a.version, b.version) }).version + 1
		return o.require(o.op.Version != 0, conditionFailed)
	case o.op.Condition == wire.IfAllOlder:
		return o.require(blocker < 0, conditionFailed)
	case o.op.Condition == wire.UntilNotOlder && blocker >= 0:
		o.flags, o.next, o.last = stopped, entries[blocker].first, entries[blocker].first-1
		return o.next > o.op.First
	}
	return true
}

// apply runs the operation, and reports whether it got past its condition.
func (o *recordOp) apply() bool {
	proceeds := o.meetsCondition()
	if o.op.Code == wire.WriteRecords || o.op.Code == wire.CheckRecords {
		o.version = o.op.Version
	}
	if !proceeds {
		return false
	}
	o.count = keysFrom(o.op.First, o.last)
	switch o.op.Code {
	case wire.WriteRecords:
		o.write()
	case wire.ReadRecords:
		o.read()
	case wire.ResetRecords:
		o.reset()
	case wire.ProbeRecords:
		for _, e := range o.written() {
			o.report(e, nil)
		}
		o.count = o.entries
	case wire.CheckRecords:
		var found uint64
		for _, e := range o.written() {
			o.require(e.version == o.version, conditionFailed)
			found = sum(found, e.count)
		}
		o.require(o.version == 0 || found == o.count, conditionFailed)
	}
	return true
}

// report adds an entry to the result, or cuts the result before it.
func (o *recordOp) report(e entry, data []byte) {
	p := joined(number(e.first, 8), number(e.count, 8), number(e.version, 8), number(e.length, 8), exactly(data))
	p.padTo((len(p.bytes) + 7) &^ 7)
	switch {
	case o.flags == cutOff:
	case len(p.bytes) > o.room:
		o.flags, o.next = cutOff, e.first
	default:
		o.body.join(p)
		o.room, o.entries, o.version = o.room-len(p.bytes), o.entries+1, max(o.version, e.version)
	}
}

func (o *recordOp) read() {
	for _, e := range o.written() {
		data, size := e.run.data.bytes, e.run.size()
		if fitting := uint64(max(0, o.room-32)&^7) / max(1, size); size > 0 && fitting > 0 && fitting < e.count {
			o.report(entry{first: e.first, count: fitting, version: e.version, length: fitting * size}, data[:fitting*size])
			e.first += fitting // and the rest does not fit
		}
		o.report(e, data)
	}
	if o.flags == cutOff {
		o.count = o.next - o.op.First
	}
}

// erase takes the range back to its start.
func (o *recordOp) erase() {
	for _, k := range o.all() {
		var kept []records
		for _, r := range o.objects[k].records {
			if _, ok := o.position(k, r); !ok {
				kept = append(kept, r)
				continue
			}
			if o.op.Level == wire.OfRecords && r.first < o.op.First {
				kept = append(kept, r.within(0, o.op.First-1)...)
			}
			if o.op.Level == wire.OfRecords && r.last > o.last {
				kept = append(kept, r.within(o.last+1, math.MaxUint64)...)
			}
			o.touch(k, modified)
		}
		o.edit(k).records = kept
	}
}

func (o *recordOp) reset() {
	o.count = 0
	for _, e := range o.written() {
		if o.op.Level != wire.OfRecords {
			e.count = 1
		}
		o.count, o.version = sum(o.count, e.count), max(o.version, e.version)
	}
	o.erase()
}

func (o *recordOp) write() {
	o.erase()
	o.touch(o.holder, modified)
	op := o.op
	if op.Version == 0 && len(op.Data) == 0 {
		return
	}
	all := records{op.Fork, op.First, op.First + op.Count - 1, op.Version, o.fresh(solid(op.Data)).pieces[0]}
	o.change(o.holder, func(holder *object) {
		holder.records = slices.Concat(holder.records, all.within(op.First, o.last))
		slices.SortFunc(holder.records, func(a, b records) int { return cmp.Or(cmp.Compare(a.fork, b.fork), cmp.Compare(a.first, b.first)) })
	})
}
