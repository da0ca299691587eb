package model

import (
	"maps"
	"math"
	"slices"

	"osdtarget/osdcmd/wire"
)

type values map[wire.AttrID]pattern

// defined returns every attribute that k has, apart from page names and the directory.
func (m *Model) defined(k key, now Span) values {
	o := m.objects[k]
	all := values{}
	computed := m.computed(k)
	for _, info := range wire.KnownAttrs() {
		id := info.ID
		n, isComputed := computed[id]
		switch {
		case !id.Page.Suits(o.kind):
		case isComputed:
			all[id] = number(n, info.Size)
		case id == wire.RootClock:
			all[id] = between(now.From, now.To, 6)
		case id == wire.PartitionTaken:
			if o.attrs[wire.PartitionLineage] != nil {
				all[id] = between(o.taken.From, o.taken.To, 6)
			}
		case needsKeys(id) && id != wire.RootSecurity:
		case info.Form == wire.AsTime:
			all[id] = between(o.times[id.Number].From, o.times[id.Number].To, 6)
		case isQuota(id):
			all[id] = number(math.MaxUint64, info.Size)
		case id == wire.TrackingSense && len(o.report.sense) > 0:
			all[id] = exactly(o.report.sense)
		case id.Page == wire.UserAtomicsPage && o.usesAtomics():
			all[id] = number(0, 8)
		case len(m.constants[id]) > 0:
			all[id] = exactly(m.constants[id])
		}
	}
	for id, value := range o.attrs {
		all[id] = exactly(value)
	}
	return all
}

func (m *Model) computed(k key) map[wire.AttrID]uint64 {
	o, used := m.objects[k], m.used(k)
	partition, id := uint64(k.partition), uint64(k.id)
	if o.kind == wire.UserObject {
		numbers := map[wire.AttrID]uint64{
			wire.UserPartition: partition, wire.UserObjectID: id, wire.UserUsed: used, wire.UserLength: o.data.length,
		}
		if o.isVersioned() {
			numbers[wire.UserOldestVersion], numbers[wire.UserNewestVersion] = o.versions[0].number, o.newest().number
		}
		return numbers
	}
	members, kind := uint64(len(m.members(k))), wire.Linked
	if o.tracking {
		kind = wire.Tracking
	}
	return map[wire.AttrID]uint64{
		wire.RootCapacity: m.capacity, wire.RootUsed: used, wire.RootPartitions: members,
		wire.PartitionID: partition, wire.PartitionUsed: used, wire.PartitionObjects: members,
		wire.CollectionPartition: partition, wire.CollectionID: id, wire.CollectionUsed: used, wire.CollectionType: uint64(kind),
		wire.TrackingPercent: o.report.percent, wire.TrackingActive: 0, wire.TrackingStatus: o.report.status,
		wire.TrackingMembers: members, wire.TrackingProcessed: o.report.processed,
	}
}

// withNames adds the name of each page that has something defined, and the directory of them.
func (v values) withNames(directory wire.Page) values {
	v[wire.AttrID{Page: directory}] = exactly(directory.Identification())
	for _, id := range slices.Collect(maps.Keys(v)) {
		nameID := wire.AttrID{Page: id.Page}
		if name := id.Page.Identification(); name != nil {
			v[nameID] = exactly(name)
		}
		name, ok := v[nameID]
		if !ok {
			name = exactly(wire.PageName("", "unidentified attributes page"))
		}
		v[wire.AttrID{Page: directory, Number: uint32(id.Page)}] = name
	}
	return v
}

func (r *run) currentCommand() values {
	return values{
		{Page: wire.CurrentCommandPage}: exactly(wire.CurrentCommandPage.Identification()),
		wire.CurrentCheckValue:          exactly(make([]byte, 32)),
		wire.CurrentKind:                number(uint64(r.object().kind), 1),
		wire.CurrentPartition:           number(uint64(r.target.partition), 8),
		wire.CurrentObject:              number(uint64(r.target.id), 8),
		wire.CurrentAddress:             number(r.address, 8),
		wire.CurrentUsedChange:          number(r.charged(key{})-r.before.charged(key{}), 8),
	}
}

// lookup returns the value of one attribute, given those that are defined.
func (v values) lookup(id wire.AttrID) pattern {
	value, ok := v[id]
	switch {
	case ok:
		return value
	case id.Number == 0:
		return exactly(id.Page.Identification())
	case id == wire.UserSwapValue || id == wire.UserCounter:
		return number(0, 8)
	}
	return pattern{}
}

func (r *run) source(k key, page wire.Page) values {
	if page == wire.CurrentCommandPage {
		return r.currentCommand()
	}
	all := r.defined(k, r.choices.Time)
	if page == wire.UserAtomicsPage { // asked for by number, the page is there from the start
		all[wire.UserSwapValue], all[wire.UserCounter] = all.lookup(wire.UserSwapValue), all.lookup(wire.UserCounter)
	}
	return all.withNames(r.objects[k].kind.Pages())
}

// entries returns the list entries that answer a get list for k.
func (r *run) entries(k key, ids []wire.AttrID) (list pattern) {
	add := func(id wire.AttrID, value pattern) {
		list.join(number(uint64(id.Page), 4), number(uint64(id.Number), 4), number(value.len(), 8), value)
		list.padTo((len(list.bytes) + 7) &^ 7)
	}
	for _, id := range ids {
		r.require(id.Page.Suits(r.objects[k].kind), badAttr(id))
		all := r.source(k, id.Page)
		if !id.IsWildcard() {
			add(id, all.lookup(id))
			continue
		}
		for _, found := range slices.SortedFunc(maps.Keys(all), wire.AttrID.Compare) {
			if (id.Page == wire.AllPages || id.Page == found.Page) && (id.Number == wire.AllNumbers || id.Number == found.Number) {
				add(found, all[found])
			}
		}
	}
	return list
}

// objectEntry returns k's entry in a list about several objects.
func (r *run) objectEntry(k key, ids []wire.AttrID) pattern {
	entries := r.entries(k, ids)
	r.require(entries.len() <= 0xFFFF, badList)
	return joined(number(uint64(k.listedAs()), 8), number(uint64(r.objects[k].kind), 1), number(entries.len(), 7), entries)
}

func attrList(t wire.ListType, entries pattern) pattern {
	return joined(number(uint64(t)<<24, 4), number(entries.len(), 4), entries)
}

// retrieve answers the page, or these entries of the get list, for the target.
func (r *run) retrieve(ids []wire.AttrID) {
	switch {
	case r.GetPage != 0:
		r.retrievePage()
		ids = []wire.AttrID{{Page: r.GetPage}}
	case len(r.Get) > 0:
		r.retrieved = attrList(wire.ValueList, r.entries(r.target, ids))
	}
	r.noteGet(ids)
}

func (r *run) noteGet(ids []wire.AttrID) {
	if len(ids) > 0 {
		r.accesses = append(r.accesses, attrsAccessed)
	}
}

func (r *run) retrievePage() {
	fields := r.GetPage.Fields()
	if !r.require(len(fields) > 0 && r.GetPage.Suits(r.object().kind), badField(wire.FieldAttrs)) {
		return
	}
	all := r.source(r.target, r.GetPage)
	var body pattern
	for _, id := range fields {
		info, _ := id.Info()
		body.padTo(info.PageOffset - 8)
		body.join(all[id])
	}
	r.retrieved = joined(number(uint64(r.GetPage), 4), number(body.len(), 4), body)
}

// addressesAny makes the CDB's object the target, whatever its kind.
func (r *run) addressesAny() bool {
	switch {
	case r.object() != nil:
		return true
	case r.Object == 0:
		return r.addresses(wire.Partition)
	}
	return r.addresses(wire.UserObject)
}

func (r *run) getAttributes() {
	if r.addressesAny() {
		r.retrieve(r.Get)
		r.set(r.target, r.Set)
	}
}
