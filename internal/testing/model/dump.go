package model

import (
	"context"
	"slices"

	"osdtarget/osdcmd/wire"
)

var everything = wire.AttrID{Page: wire.AllPages, Number: wire.AllNumbers}

// Compare returns an error unless the whole device is as the model says: every
// list, attribute, hole, byte, version and record. It changes neither, timestamps included.
func (c *Checker) Compare(ctx context.Context) error { return c.compare(ctx, c.Model.all()) }

// CompareAround is Compare for the object that a command addressed and those above it.
func (c *Checker) CompareAround(ctx context.Context, cmd Command) error {
	return c.compare(ctx, c.Model.find(func(k key, _ *object) bool {
		return k == key{} || k.partition == cmd.Partition && (k.id == 0 || k.id == cmd.Object || k.id == wire.ID(cmd.Address))
	}))
}

func (c *Checker) compare(ctx context.Context, keys []key) error {
	// On a clone, so that the lists that the model can continue stay as they are.
	aside := Checker{c.Model.Clone(), c.Transport}
	for _, k := range keys {
		for _, cmd := range c.Model.dump(k) {
			if _, err := aside.Do(ctx, cmd); err != nil {
				return err
			}
		}
	}
	return nil
}

// dump returns the commands whose replies show all of one object.
func (m *Model) dump(k key) []Command {
	commands := []Command{quietGet(k, everything)}
	o := m.objects[k]
	if o.kind == wire.Root || o.kind == wire.Partition {
		commands = append(commands, quiet(wire.List, k, roomy))
	}
	if o.kind == wire.Partition || o.kind == wire.Collection {
		commands = append(commands, quiet(wire.ListCollection, k, roomy))
	}
	if o.kind != wire.UserObject {
		return commands
	}
	commands = append(commands, quiet(wire.ReadMap, k, roomy))
	commands = append(commands, reads(k, o.data, nil)...)
	if o.isVersioned() {
		commands = append(commands, quiet(wire.ListVersions, k, roomy))
	}
	for _, v := range o.versions {
		commands = append(commands, reads(k, v.data, &v.number)...)
	}
	records := quiet(wire.Records, k, roomy)
	records.Records = []wire.RecordOp{{Code: wire.ProbeRecords, Level: wire.OfForks}}
	for i, r := range o.records {
		if i == 0 || r.fork != o.records[i-1].fork {
			records.Records = append(records.Records, wire.RecordOp{Code: wire.ReadRecords, Fork: r.fork})
		}
	}
	return append(commands, records)
}

// reads returns the commands that show the data of an object, or of one version.
func reads(k key, data content, version *uint64) (commands []Command) {
	// Holes can be terabytes long, so only their edges are read.
	const edge = 64
	for pieces := range slices.Chunk(data.pieces, 1000) {
		read := quiet(wire.Read, k, 0)
		for _, p := range pieces {
			from, to := p.at-min(p.at, edge), min(p.end()+edge, data.length)
			read.Scatter = append(read.Scatter, wire.Range{Offset: from, Length: to - from})
			read.Length += to - from
		}
		read.InLen, read.Version = int(read.Length), version
		commands = append(commands, read)
	}
	return commands
}
