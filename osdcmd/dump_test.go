package osdcmd_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"

	"osdtarget/internal/storage/extent"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// address is a partition and an object ID.
type address [2]wire.ID

// dump is all that a client can see of a device, but for the clock and the access times.
type dump struct {
	// facts has the answers about attributes, lists and holes, and checksums of old versions and records.
	facts map[question]string
	data  map[address][]piece
	// sealed has the objects whose data no crash may tear: those with versions, and those in snapshots.
	sealed map[address]bool
	// failures has the commands that gave MEDIUM ERROR.
	failures []failure
}

// question is something that a dump asks about an object.
type question struct {
	object address
	topic  string
}

type failure struct {
	object address
	err    error
}

type piece struct {
	offset uint64
	bytes  []byte
	// unreadable has the blocks of the object that gave MEDIUM ERROR.
	unreadable map[uint64]bool
}

func (d *dump) has(object address) bool {
	_, ok := d.facts[question{object: object, topic: "attributes"}]
	return ok
}

// objects lists them in order.
func (d *dump) objects() (objects []address) {
	for q := range d.facts {
		if q.topic == "attributes" {
			objects = append(objects, q.object)
		}
	}
	slices.SortFunc(objects, func(a, b address) int { return slices.Compare(a[:], b[:]) })
	return objects
}

// at returns one byte of an object, and whether it was written.
func (d *dump) at(object address, offset uint64) (byte, bool) {
	for _, p := range d.data[object] {
		if offset >= p.offset && offset-p.offset < uint64(len(p.bytes)) {
			return p.bytes[offset-p.offset], true
		}
	}
	return 0, false
}

// difference names a fact of d that other does not share. One that d lacks shows in the list that would lead to it.
func (d *dump) difference(other *dump) string {
	for q, answer := range d.facts {
		if expected, ok := other.facts[q]; !ok || answer != expected {
			return fmt.Sprintf("%v differs in its %s:\n%.3000q\n%.3000q", q.object, q.topic, answer, expected)
		}
	}
	return ""
}

func (d *dump) equal(other *dump) bool {
	samePiece := func(a, b piece) bool { return a.offset == b.offset && slices.Equal(a.bytes, b.bytes) }
	return len(d.failures)+len(other.failures) == 0 && maps.Equal(d.facts, other.facts) &&
		maps.EqualFunc(d.data, other.data, func(a, b []piece) bool { return slices.EqualFunc(a, b, samePiece) })
}

// execute runs a command at the command layer. Sense data is its error.
func execute(device *osdcmd.Device, request wire.Request, in []byte) ([]byte, error) {
	cdb, out, err := request.Encode()
	if err != nil {
		return nil, err
	}
	result := device.Execute(context.Background(), &scsi.Command{CDB: cdb, DataOut: out, DataIn: in})
	if result.Status == scsi.Good {
		return in[:result.DataInLen], nil
	}
	sense, err := wire.ParseError(result.Sense)
	if err != nil {
		return nil, err
	}
	return in[:result.DataInLen], sense
}

func isMediumError(err error) bool {
	sense, ok := errors.AsType[*wire.Error](err)
	return ok && sense.Key == scsi.MediumError
}

type dumper struct {
	dump
	device *osdcmd.Device
	in     []byte
	err    error
	// inSnapshot says what the partition is that is being dumped.
	inSnapshot bool
}

func takeDump(device *osdcmd.Device) (*dump, error) {
	d, err := takeDamagedDump(device)
	if err == nil && len(d.failures) > 0 {
		err = d.failures[0].err
	}
	return d, err
}

// takeDamagedDump leaves out what gives MEDIUM ERROR.
func takeDamagedDump(device *osdcmd.Device) (*dump, error) {
	d := &dumper{device: device, in: make([]byte, 256<<10)}
	d.dump = dump{facts: map[question]string{}, data: map[address][]piece{}, sealed: map[address]bool{}}
	d.add(address{}, wire.Root)
	return &d.dump, d.err
}

func (d *dumper) ask(action wire.Action, object address, offset uint64, in []byte, get ...wire.AttrID) ([]byte, bool) {
	request := wire.Request{Get: get, CDB: wire.CDB{Action: action, Address: offset, Length: uint64(len(in))}}
	request.RetrieveAfter(0, len(get)*len(in))
	return d.send(object, request, in)
}

func (d *dumper) send(object address, request wire.Request, in []byte) (reply []byte, ok bool) {
	request.Partition, request.Object, request.KeepTimestamps = object[0], object[1], true
	reply, err := execute(d.device, request, in)
	if err == nil {
		return reply, true
	}
	err = fmt.Errorf("%v of %v: %w", request.Action, object, err)
	if isMediumError(err) {
		d.failures = append(d.failures, failure{object: object, err: err})
	} else {
		d.err = cmp.Or(d.err, err)
	}
	return nil, false
}

func (d *dumper) note(object address, topic string, answer any) {
	d.facts[question{object: object, topic: topic}] = fmt.Sprint(answer)
}

func (d *dumper) add(object address, kind wire.Kind) {
	isVersioned := d.addAttributes(object, kind)
	switch kind {
	case wire.Root:
		for _, o := range d.list(wire.List, object).Objects {
			d.add(address{o.ID}, o.Kind)
		}
	case wire.Partition:
		for _, o := range slices.Concat(d.list(wire.List, object).Objects, d.list(wire.ListCollection, object).Objects) {
			d.add(address{object[0], o.ID}, o.Kind)
		}
	case wire.Collection:
		d.list(wire.ListCollection, object)
	default:
		d.sealed[object] = isVersioned || d.inSnapshot
		d.addData(object)
		d.addRecords(object)
	}
	if isVersioned {
		d.addVersions(object)
	}
}

func (d *dumper) addAttributes(object address, kind wire.Kind) (isVersioned bool) {
	d.inSnapshot = d.inSnapshot && kind != wire.Partition
	reply, ok := d.ask(wire.GetAttributes, object, 0, d.in, wire.AttrID{Page: wire.AllPages, Number: wire.AllNumbers})
	if !ok {
		return false
	}
	list, _ := wire.ParseRetrieved(reply)
	var text []byte
	for _, a := range list.Attrs {
		isVersioned = isVersioned || a.ID == wire.UserNewestVersion
		d.inSnapshot = d.inSnapshot || a.ID == wire.PartitionLineage && wire.PartitionKind(a.Value[0]) == wire.Snapshot
		if info, _ := a.ID.Info(); info.Name != "clock" && info.Name != "accessed" && info.Name != "attrs-accessed" {
			text = append(append(append(text, a.ID.String()...), '='), a.Value...)
		}
	}
	d.note(object, "attributes", string(text))
	return isVersioned
}

func (d *dumper) list(action wire.Action, object address) (listing wire.Listing) {
	if reply, ok := d.ask(action, object, 0, d.in); ok {
		listing, _ = wire.ParseListing(reply)
		d.note(object, action.String(), listing.Objects)
	}
	return listing
}

func (d *dumper) addData(object address) {
	reply, ok := d.ask(wire.ReadMap, object, 0, d.in)
	if !ok {
		return
	}
	extents, _, _ := wire.ParseMap(reply)
	d.note(object, "map", extents)
	for _, e := range extents {
		if e.Type != wire.Hole {
			d.data[object] = append(d.data[object], d.read(object, e))
		}
	}
}

// read goes block by block if the whole extent cannot be read.
func (d *dumper) read(object address, e wire.Extent) piece {
	p := piece{offset: e.Offset, bytes: make([]byte, e.Length)}
	if _, ok := d.ask(wire.Read, object, e.Offset, p.bytes); ok {
		return p
	}
	p.unreadable = map[uint64]bool{}
	for from, end := e.Offset, e.Offset+uint64(e.Length); from < end; from = extent.BlockEnd(from + 1) {
		_, ok := d.ask(wire.Read, object, from, p.bytes[from-e.Offset:min(end, extent.BlockEnd(from+1))-e.Offset])
		p.unreadable[from/extent.BlockLen] = !ok
	}
	return p
}

// addVersions reads both ends of each version. What lies between is mostly a hole, and can be terabytes long.
func (d *dumper) addVersions(object address) {
	reply, ok := d.ask(wire.ListVersions, object, 0, d.in)
	if !ok {
		return
	}
	versions, _, _ := wire.ParseVersions(reply)
	d.note(object, "versions", versions)
	for _, v := range versions {
		length := min(v.Length, 64<<10)
		for _, offset := range slices.Compact([]uint64{0, v.Length - length}) {
			read := at(wire.Read, 0, offset, length)
			read.Version = &v.Number
			if data, ok := d.send(object, read, d.in); ok {
				d.note(object, fmt.Sprintf("version %d at %d", v.Number, offset), crc32.ChecksumIEEE(data))
			}
		}
	}
}

func (d *dumper) addRecords(object address) {
	run := func(op wire.RecordOp) ([]byte, bool) { return d.send(object, onRecords(0, len(d.in), op), d.in) }
	reply, ok := run(wire.RecordOp{Code: wire.ProbeRecords, Level: wire.OfForks})
	if !ok {
		return
	}
	results, _ := wire.ParseRecordResults(reply, 1)
	d.note(object, "forks", results)
	for _, result := range results {
		for _, fork := range result.Entries {
			if data, ok := run(wire.RecordOp{Code: wire.ReadRecords, Fork: fork.First}); ok {
				d.note(object, fmt.Sprint("fork ", fork.First), crc32.ChecksumIEEE(data))
			}
		}
	}
}

// checkStructure runs the checker on a device that is open.
func checkStructure(device *osdcmd.Device) error {
	_, err := execute(device, wire.Request{CDB: wire.CDB{Action: wire.ObjectStructureCheck}}, nil)
	return err
}
