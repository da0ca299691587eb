package model

import (
	"fmt"
	"slices"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Command is a request with the size of its Data-In buffer.
type Command struct {
	wire.Request
	InLen int
}

// Choices are what the documents leave to the device in one command.
type Choices struct {
	// Time is when the command ran, with its work in the background.
	Time Span
	// ID is the highest ID that the device chose. With 0 the model takes the next that is free.
	ID wire.ID
	// BatchIDs has the ID of the object of each operation of a BATCH, by its index.
	BatchIDs map[int]wire.ID
	// ListID is the list identifier in the reply.
	ListID uint32
	// Sense is what the Command Tracking page holds once an IMMED_TR command has ended.
	Sense []byte
}

// fault is one thing that is wrong with a command, as sense data names it.
type fault struct {
	key   scsi.SenseKey
	code  scsi.SenseCode
	field wire.Field
	attr  *wire.AttrID
}

func badField(field wire.Field) fault {
	return fault{key: scsi.IllegalRequest, code: scsi.InvalidFieldInCDB, field: field}
}

func badAttr(id wire.AttrID) fault {
	return fault{key: scsi.IllegalRequest, code: scsi.InvalidFieldInList, attr: &id}
}

var (
	badList   = fault{key: scsi.IllegalRequest, code: scsi.InvalidFieldInList}
	noRoom    = fault{key: scsi.IllegalRequest, code: scsi.ParameterListLength}
	notEmpty  = fault{key: scsi.IllegalRequest, code: scsi.ContainsUserObjects}
	overQuota = fault{key: scsi.DataProtect, code: scsi.QuotaError}
)

func (f fault) explains(e *wire.Error) bool {
	return f.key == e.Key && f.code == e.Code && f.field == e.Field && (f.attr == nil || slices.Contains(e.Attrs, *f.attr))
}

func (f fault) String() string {
	return fmt.Sprintf("%X/%04X field %d attribute %v", uint8(f.key), uint16(f.code), f.field, f.attr)
}

// run is one command at work on a clone, which is dropped if there is a fault.
// It goes on past a fault where it can, because a device may report any of them.
type run struct {
	*Model
	Command
	before  *Model
	choices Choices
	outcome Outcome

	target    key
	accesses  []stamp // of the target, which no get of this command sees
	committed []key   // the objects of which this command has made a version
	address   uint64  // where an APPEND landed
	data      pattern
	retrieved pattern
}

// Apply runs a command on the model, and returns how it must end on a device.
func (m *Model) Apply(c Command, choices Choices) Outcome {
	r := &run{Model: m.Clone(), Command: c, before: m, choices: choices, target: key{c.Partition, c.Object}}
	if rule, ok := rules[c.Action]; ok {
		rule.apply(r)
		for _, s := range r.accesses {
			if r.object() != nil {
				r.access(r.target, s)
			}
		}
		r.require(!m.isSnapshot(c.Partition) || !r.changesPartition(), readOnly)
		// Writing over shared bytes takes room although no object grows.
		r.require(r.used(key{}) <= r.capacity, overQuota)
	} else {
		r.refuse(badField(wire.FieldAction))
	}
	r.require(slices.Contains(isolationMethods, c.Isolation) || isFlush(c.Action), badField(wire.FieldIsolation))
	dataIn := r.data
	if retrieved := r.retrieved.cut(r.Retrieved.Length); retrieved.len() > 0 {
		dataIn.padTo(int(r.Retrieved.Offset))
		dataIn.join(retrieved)
		r.require(dataIn.len() <= uint64(c.InLen), noRoom)
	}
	if r.outcome.Refused() {
		return Outcome{faults: r.outcome.faults}
	}
	*m = *r.Model
	r.outcome.dataIn = dataIn.cut(uint64(c.InLen))
	return r.outcome
}

var isolationMethods = []uint8{0, 1, 2, 4, 5}

func (r *run) refuse(f fault) { r.outcome.faults = append(r.outcome.faults, f) }

// require refuses the command unless ok, which it returns.
func (r *run) require(ok bool, f fault) bool {
	if !ok {
		r.refuse(f)
	}
	return ok
}

// addresses makes the CDB's object of this kind the target, and reports whether it exists.
func (r *run) addresses(kind wire.Kind) bool {
	switch kind {
	case wire.Root:
		r.target = key{}
		return true
	case wire.Partition:
		r.target = key{partition: r.Partition}
		return r.require(r.is(r.target, kind), badField(wire.FieldPartition))
	}
	return r.require(r.is(key{partition: r.Partition}, wire.Partition), badField(wire.FieldPartition)) &&
		r.require(r.is(r.target, kind), badField(wire.FieldObject))
}

func (r *run) object() *object { return r.objects[r.target] }

func (r *run) touch(k key, s stamp) {
	if !r.KeepTimestamps {
		r.edit(k).times[s] = r.choices.Time
	}
}

func (r *run) access(k key, s stamp) {
	if !r.isSnapshot(k.partition) {
		r.touch(k, s)
	}
}

// attributes handles what rides on a command: the sets, then the gets.
func (r *run) attributes() {
	r.set(r.target, r.Set)
	r.retrieve(r.Get)
}
