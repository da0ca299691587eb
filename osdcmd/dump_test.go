package osdcmd_test

import (
	"context"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"

	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// address is a partition and an object ID.
type address [2]wire.ID

// dump is all that a client can see of a device, but for the clock and the access times.
type dump struct {
	// facts has each object's attributes, lists and holes, as text. It also has checksums of
	// the bytes that no crash may tear: those of versions, records and snapshots.
	facts map[address]string
	// data has the other bytes.
	data map[address][]piece
}

type piece struct {
	offset uint64
	bytes  []byte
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

func (d *dump) difference(other *dump) string {
	for _, facts := range []map[address]string{d.facts, other.facts} {
		for object := range facts {
			if d.facts[object] != other.facts[object] {
				return fmt.Sprintf("%v differs:\n%.3000q\n%.3000q", object, d.facts[object], other.facts[object])
			}
		}
	}
	return ""
}

func (d *dump) equal(other *dump) bool {
	samePiece := func(a, b piece) bool { return a.offset == b.offset && slices.Equal(a.bytes, b.bytes) }
	return maps.Equal(d.facts, other.facts) &&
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

type dumper struct {
	dump
	device *osdcmd.Device
	in     []byte
	err    error
	// inSnapshot says what the partition is that is being dumped.
	inSnapshot bool
}

func takeDump(device *osdcmd.Device) (*dump, error) {
	d := &dumper{dump: dump{map[address]string{}, map[address][]piece{}}, device: device, in: make([]byte, 256<<10)}
	d.add(address{}, wire.Root)
	return &d.dump, d.err
}

func (d *dumper) ask(action wire.Action, object address, offset uint64, in []byte, get ...wire.AttrID) []byte {
	request := wire.Request{Get: get, CDB: wire.CDB{
		Action: action, Partition: object[0], Object: object[1], Address: offset, Length: uint64(len(in)), KeepTimestamps: true,
	}}
	request.RetrieveAfter(0, len(get)*len(in))
	return d.send(request, in)
}

func (d *dumper) send(request wire.Request, in []byte) []byte {
	data, err := execute(d.device, request, in)
	if err != nil && d.err == nil {
		d.err = fmt.Errorf("%v of %v/%v: %w", request.Action, request.Partition, request.Object, err)
	}
	return data
}

func (d *dumper) add(object address, kind wire.Kind) {
	list, _ := wire.ParseRetrieved(d.ask(wire.GetAttributes, object, 0, d.in, wire.AttrID{Page: wire.AllPages, Number: wire.AllNumbers}))
	var facts []byte
	isVersioned := false
	d.inSnapshot = d.inSnapshot && kind != wire.Partition
	for _, a := range list.Attrs {
		isVersioned = isVersioned || a.ID == wire.UserNewestVersion
		d.inSnapshot = d.inSnapshot || a.ID == wire.PartitionLineage && wire.PartitionKind(a.Value[0]) == wire.Snapshot
		if info, _ := a.ID.Info(); info.Name != "clock" && info.Name != "accessed" && info.Name != "attrs-accessed" {
			facts = append(append(append(facts, a.ID.String()...), '='), a.Value...)
		}
	}
	for _, action := range map[wire.Kind][]wire.Action{
		wire.Root: {wire.List}, wire.Partition: {wire.List, wire.ListCollection}, wire.Collection: {wire.ListCollection},
	}[kind] {
		listing, _ := wire.ParseListing(d.ask(action, object, 0, d.in))
		facts = fmt.Append(facts, listing.Objects)
		for _, o := range listing.Objects {
			switch kind {
			case wire.Root:
				d.add(address{o.ID}, o.Kind)
			case wire.Partition:
				d.add(address{object[0], o.ID}, o.Kind)
			}
		}
	}
	if kind == wire.UserObject {
		extents, _, _ := wire.ParseMap(d.ask(wire.ReadMap, object, 0, d.in))
		for _, e := range slices.DeleteFunc(extents, func(e wire.Extent) bool { return e.Type == wire.Hole }) {
			facts = fmt.Append(facts, e)
			if data := d.ask(wire.Read, object, e.Offset, make([]byte, e.Length)); isVersioned || d.inSnapshot {
				facts = fmt.Append(facts, crc32.ChecksumIEEE(data))
			} else {
				d.data[object] = append(d.data[object], piece{e.Offset, data})
			}
		}
		facts = d.appendRecords(facts, object)
	}
	if isVersioned {
		facts = d.appendVersions(facts, object)
	}
	d.facts[object] = string(facts)
}

// appendVersions reads both ends of each version. What lies between is mostly a hole, and can be terabytes long.
func (d *dumper) appendVersions(facts []byte, object address) []byte {
	versions, _, _ := wire.ParseVersions(d.ask(wire.ListVersions, object, 0, d.in))
	for _, v := range versions {
		length := min(v.Length, 64<<10)
		facts = fmt.Append(facts, v)
		for _, offset := range slices.Compact([]uint64{0, v.Length - length}) {
			read := at(wire.Read, object[1], offset, length)
			read.Partition, read.Version, read.KeepTimestamps = object[0], &v.Number, true
			facts = fmt.Append(facts, crc32.ChecksumIEEE(d.send(read, d.in)), " ")
		}
	}
	return facts
}

func (d *dumper) appendRecords(facts []byte, object address) []byte {
	run := func(op wire.RecordOp) []byte {
		request := onRecords(object[1], len(d.in), op)
		request.Partition, request.KeepTimestamps = object[0], true
		return d.send(request, d.in)
	}
	results, _ := wire.ParseRecordResults(run(wire.RecordOp{Code: wire.ProbeRecords, Level: wire.OfForks}), 1)
	for _, result := range results {
		for _, fork := range result.Entries {
			facts = fmt.Append(facts, fork, crc32.ChecksumIEEE(run(wire.RecordOp{Code: wire.ReadRecords, Fork: fork.First})))
		}
	}
	return facts
}

// checkStructure runs the checker on a device that is open.
func checkStructure(device *osdcmd.Device) error {
	_, err := execute(device, wire.Request{CDB: wire.CDB{Action: wire.ObjectStructureCheck}}, nil)
	return err
}
