package model

import (
	"maps"
	"slices"

	"osdtarget/osdcmd/wire"
)

func (r *run) copy() {
	r.require(len(r.Sources) > 0, badField(wire.FieldContinuation))
	data := r.gather()
	if !r.add(wire.UserObject, 1) || r.outcome.Refused() {
		return
	}
	if data.length > 0 {
		r.store(r.target, r.fresh(data), nil)
	}
	if len(r.Sources) == 1 && len(r.Sources[0].Ranges) == 0 {
		r.copyRecords(r.objects[key{r.Sources[0].Partition, r.Sources[0].Object}])
	}
	r.copyAttrs()
}

// copyRecords gives the new object the records of another, in bytes of its own.
func (r *run) copyRecords(from *object) {
	for _, copied := range from.records {
		copied.data = r.fresh(content{pieces: []piece{copied.data}}).pieces[0]
		r.change(r.target, func(o *object) { o.records = append(slices.Clip(o.records), copied) })
		r.touch(r.target, modified)
	}
}

func (r *run) copyToVersion() {
	r.require(len(r.Sources) > 0, badField(wire.FieldContinuation))
	data := r.gather()
	if !r.addressesVersioned() || r.outcome.Refused() {
		return
	}
	r.store(r.target, content{}, r.object().data.pieces)
	r.store(r.target, r.fresh(data), nil)
	r.copyAttrs()
}

func (r *run) copyAttrs() {
	for _, source := range r.Sources {
		from := r.objects[key{source.Partition, source.Object}]
		for _, id := range slices.SortedFunc(maps.Keys(from.attrs), wire.AttrID.Compare) {
			if source.WithAttrs && (id.Page.IsApplication() || id.Page == wire.NamedValuesPage && source.Partition == r.Partition) {
				r.set(r.target, []wire.Attr{{ID: id, Value: from.attrs[id]}})
			}
		}
	}
	r.attributes()
}

// gather returns what the sources add up to.
func (r *run) gather() (data content) {
	var filled []wire.CopyRange
	for _, source := range r.Sources {
		k := key{source.Partition, source.Object}
		if !r.require(r.is(k, wire.UserObject), badList) {
			continue
		}
		from, ranges := r.objects[k].data, source.Ranges
		if len(ranges) == 0 {
			ranges = []wire.CopyRange{{Length: from.length, To: data.length}}
		}
		for _, c := range ranges {
			overlaps := slices.ContainsFunc(filled, func(other wire.CopyRange) bool {
				return max(c.To, other.To) < min(sum(c.To, c.Length), sum(other.To, other.Length))
			})
			if r.require(sum(c.From, c.Length) <= from.length && !overlaps, badList) {
				data, filled = data.with(c.To, from.part(c.From, c.Length)), append(filled, c)
			}
		}
	}
	r.require(data.length <= maxObjectLength, overQuota)
	return data
}

func (g *generator) copy() wire.Kind {
	g.newObject()
	kind := g.copySources()
	// Few objects have records, so chance alone would seldom copy one.
	holders := g.find(func(_ key, o *object) bool { return len(o.records) > 0 })
	if len(holders) > 0 && len(g.Sources) > 0 {
		k := oneOf(g, holders...)
		if first := &g.Sources[0]; len(first.Ranges) == 0 {
			first.Partition, first.Object = k.partition, k.id
		}
	}
	return kind
}

func (g *generator) copyToVersion() wire.Kind {
	if g.userObject(); g.chance(90) {
		g.aimAtVersioned()
	}
	return g.copySources()
}

func (g *generator) copySources() wire.Kind {
	for range oneOf(g, 1, 1, 1, 1, 2, 2, 2, 3, 0) {
		k := g.existing(wire.UserObject)
		source := wire.CopySource{Partition: k.partition, Object: k.id, WithAttrs: g.chance(40)}
		for range oneOf(g, 0, 0, 1, 2) {
			from, to := g.offset(k), g.offset(k)
			source.Ranges = append(source.Ranges, wire.CopyRange{
				From: min(from, to), Length: max(from, to) - min(from, to), To: g.rng.Uint64N(3000),
			})
		}
		g.Sources = append(g.Sources, source)
	}
	return wire.UserObject
}
