package model

import (
	"slices"

	"osdtarget/osdcmd/wire"
)

// batch is the operations of a BATCH command at work.
type batch struct {
	*run
	partition key
	room      int // for the attributes and data
	// found has each operation's object. It is the zero key if that is missing or has been removed since.
	found           []foundObject
	headers, bodies pattern
}

type foundObject struct {
	key
	ambiguous bool
	// accesses count if the batch succeeds and the object stays.
	accesses []stamp
}

func (c *Command) batchChanges() bool {
	return slices.ContainsFunc(c.Batch, func(op wire.BatchOp) bool { return op.Condition == wire.OrCreate || changesObject(op) })
}

func changesObject(op wire.BatchOp) bool {
	return len(op.Set) > 0 || op.Code != wire.BatchFind && op.Code != wire.BatchRead
}

// BatchIDs returns [Choices.BatchIDs], according to a reply.
func BatchIDs(c Command, reply []byte) map[int]wire.ID {
	results, _ := wire.ParseBatchResults(reply, len(c.Batch)) // a reply that is wrong shows up as a difference
	ids := map[int]wire.ID{}
	for i, result := range results {
		ids[i] = result.Object
	}
	return ids
}

func (r *run) batch() {
	const headerLen = 32
	b := &batch{run: r, partition: key{partition: r.Partition}, room: int(min(r.Length, uint64(r.InLen), 16<<20))}
	if r.batchChanges() {
		b.room = min(b.room, 1<<20)
	}
	b.room -= headerLen * len(r.Batch)
	r.require(r.Length == 0 || b.room >= 0, badField(wire.FieldLength))
	for i, op := range r.Batch {
		b.validate(op, i)
	}
	if !r.addresses(wire.Partition) {
		return
	}
	for _, op := range r.Batch {
		if r.outcome.Refused() {
			return
		}
		b.apply(op)
	}
	r.data = joined(b.headers, b.bodies).cut(r.Length)
	r.target = b.partition
	r.attributes()
	for _, f := range b.found {
		for _, s := range f.accesses {
			r.access(f.key, s)
		}
	}
}

// highestCondition has an entry for each operation of a batch.
var highestCondition = map[wire.BatchCode]wire.BatchCondition{
	wire.BatchFind: wire.MustBeMissing, wire.BatchCreate: wire.OrSkip, wire.BatchWrite: wire.OrCreate, wire.BatchReplace: wire.OrCreate,
	wire.BatchMove: wire.OrCreate, wire.BatchRemove: wire.OrSkip, wire.BatchRead: wire.OrSkip,
}

func (b *batch) validate(op wire.BatchOp, index int) {
	highest, known := highestCondition[op.Code]
	b.require(known && op.Condition <= highest, badList)
	b.require(len(op.Data) == 0 || slices.Contains([]wire.BatchCode{wire.BatchCreate, wire.BatchWrite, wire.BatchReplace}, op.Code), badList)
	b.require(op.By <= wire.ByResult && (op.By == wire.ByName) == (op.Name != ""), badList)
	b.require(op.By != wire.ByResult || op.Result < index && op.Code != wire.BatchCreate && op.Condition != wire.OrCreate, badList)
	b.require(op.By != wire.ByID || op.Object >= wire.FirstID || op.Object == 0 && op.Code == wire.BatchCreate, badField(wire.FieldObject))
	b.require(op.Code != wire.BatchMove || op.Source >= wire.FirstID, badField(wire.FieldObject))
	b.require(op.Code != wire.BatchWrite || len(op.Data) == 0 || sum(op.Offset, uint64(len(op.Data))) <= maxObjectLength, overQuota)
	for _, a := range op.Set {
		b.require(wellFormed(a, wire.UserObject), badAttr(a.ID))
	}
	for _, id := range op.Get {
		b.require(id.Page.Suits(wire.UserObject), badAttr(id))
	}
}

func (b *batch) lookUp(op wire.BatchOp) foundObject {
	switch op.By {
	case wire.ByResult:
		return foundObject{key: b.found[op.Result].key, ambiguous: b.found[op.Result].ambiguous}
	case wire.ByName:
		holders := slices.DeleteFunc(b.membersOfKind(b.partition, wire.UserObject), func(k key) bool {
			return string(b.objects[k].attrs[wire.UserName]) != op.Name || op.Object != 0 && k.id != op.Object
		})
		if len(holders) > 0 {
			return foundObject{key: holders[len(holders)-1], ambiguous: len(holders) > 1}
		}
	case wire.ByID:
		k := b.partition.sibling(op.Object)
		if b.require(!b.is(k, wire.Collection), badField(wire.FieldObject)) && b.is(k, wire.UserObject) {
			return foundObject{key: k}
		}
	}
	return foundObject{}
}

func (b *batch) apply(op wire.BatchOp) {
	found, status := b.lookUp(op), wire.BatchDone
	exists := found.id != 0
	switch {
	case op.Code == wire.BatchCreate && !exists, op.Condition == wire.OrCreate && !exists:
		found.key, status = b.createObject(op), wire.BatchCreated
	case op.Code == wire.BatchCreate:
		b.require(op.Condition == wire.OrSkip, conditionFailed)
		status = wire.BatchSkipped
	case op.Condition == wire.MustBeMissing:
		b.require(!exists, conditionFailed)
		status = wire.BatchSkipped
	case !exists:
		b.require(op.Condition == wire.OrSkip, badField(wire.FieldObject))
		status = wire.BatchSkipped
	default:
		b.require(!found.ambiguous || !changesObject(op), badList)
	}
	if b.outcome.Refused() {
		return
	}
	b.found, b.target = append(b.found, found), found.key
	if status == wire.BatchSkipped {
		b.addHeader(status, 0, 0)
		return
	}
	b.changeData(op)
	b.set(b.target, op.Set)
	b.answer(op, status)
	if op.Code == wire.BatchRemove {
		b.removeObject(b.target)
	}
}

// createObject runs a CREATE for the operation.
func (b *batch) createObject(op wire.BatchOp) key {
	outer := b.Command
	defer func() { b.Command = outer }()
	b.Object, b.Set, b.choices.ID = 0, op.Set, b.choices.BatchIDs[len(b.found)]
	if op.By == wire.ByID {
		b.Object = op.Object
	}
	b.target = b.partition
	if b.add(wire.UserObject, 1) && op.By == wire.ByName {
		b.edit(b.target).attrs[wire.UserName] = []byte(op.Name)
	}
	return b.target
}

func (b *batch) removeObject(k key) {
	b.drop(k)
	b.committed = slices.DeleteFunc(b.committed, func(other key) bool { return other == k })
	for i := range b.found {
		if b.found[i].key == k {
			b.found[i] = foundObject{}
		}
	}
}

func (b *batch) changeData(op wire.BatchOp) {
	replaces := op.Code == wire.BatchReplace || op.Code == wire.BatchMove
	if replaces && setsVersioned(op.Set) && !b.object().isVersioned() {
		b.store(b.target, content{}, nil)
		b.edit(b.target).versions = []version{{time: b.choices.Time}}
	}
	switch op.Code {
	case wire.BatchCreate:
		b.place(0, solid(op.Data))
	case wire.BatchWrite:
		b.place(op.Offset, solid(op.Data))
	case wire.BatchReplace:
		b.store(b.target, content{}, b.object().data.pieces)
		b.place(0, solid(op.Data))
	case wire.BatchMove:
		source := b.partition.sibling(op.Source)
		if b.require(b.is(source, wire.UserObject), badField(wire.FieldObject)) &&
			b.require(source != b.target && !b.objects[source].isVersioned(), badList) {
			data := b.objects[source].data
			b.removeObject(source)
			b.store(b.target, content{}, b.object().data.pieces)
			b.store(b.target, data, nil)
		}
	}
	b.trimToLimit(b.target)
}

func (b *batch) answer(op wire.BatchOp, status wire.BatchStatus) {
	attrs, data, found := b.entries(b.target, op.Get), b.object().data, &b.found[len(b.found)-1]
	var length uint64
	if op.Code == wire.BatchRead && op.Offset < data.length {
		length = data.length - op.Offset
	}
	if op.Length > 0 {
		length = min(length, op.Length)
	}
	if b.Length == 0 || attrs.len()+(length+7)&^7 > uint64(b.room) {
		b.addHeader(wire.BatchNoRoom, 0, 0)
		return
	}
	body := joined(attrs, exactly(data.part(op.Offset, length).bytes()))
	body.padTo((len(body.bytes) + 7) &^ 7)
	b.bodies.join(body)
	b.room -= len(body.bytes)
	b.addHeader(status, attrs.len(), length)
	if len(op.Get) > 0 {
		found.accesses = append(found.accesses, attrsAccessed)
	}
	if op.Code == wire.BatchRead {
		found.accesses = append(found.accesses, accessed)
	}
}

func (b *batch) addHeader(status wire.BatchStatus, attrsLen, dataLen uint64) {
	found := b.found[len(b.found)-1]
	var flags, length uint64
	if found.id != 0 {
		length = b.object().data.length
		if b.object().isVersioned() {
			flags |= 1
		}
	}
	if found.ambiguous {
		flags |= 2
	}
	b.headers.join(number(uint64(status), 1), number(flags, 1), number(0, 6), number(attrsLen, 4), number(dataLen, 4),
		number(uint64(found.id), 8), number(length, 8))
}
