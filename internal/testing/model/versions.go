package model

import (
	"slices"

	"osdtarget/osdcmd/wire"
)

// version is one commit of a versioned object.
type version struct {
	number uint64
	time   Span
	data   content
	// replaced is what the commit took out of the object. It counts as used while the version before is kept.
	replaced []piece
}

func (o *object) isVersioned() bool { return len(o.versions) > 0 }

func (o *object) newest() *version { return &o.versions[len(o.versions)-1] }

func setsVersioned(set []wire.Attr) bool {
	return slices.ContainsFunc(set, func(a wire.Attr) bool { return a.ID == wire.UserVersioned && wire.Uint(a.Value) == 1 })
}

// commit adds a change of data to the version that this command makes of an object.
func (r *run) commit(k key, o *object, replaced []piece) {
	if !o.isVersioned() {
		return
	}
	o.versions = slices.Clone(o.versions)
	if !slices.Contains(r.committed, k) {
		r.committed = append(r.committed, k)
		o.versions = append(o.versions, version{number: o.newest().number + 1, time: r.choices.Time})
	}
	v := o.newest()
	v.data, v.replaced = o.data, slices.Concat(v.replaced, replaced)
}

// trim drops the versions before oldest, but never the newest.
func (r *run) trim(k key, oldest uint64) {
	o := r.edit(k)
	for len(o.versions) > 1 && o.versions[0].number < oldest {
		o.versions = o.versions[1:]
	}
	o.versions = slices.Clone(o.versions)
	o.versions[0].replaced = nil
}

func (r *run) trimToLimit(k key) {
	o := r.objects[k]
	if keep := wire.Uint(o.attrs[wire.UserKeptVersions]); keep != 0 && o.isVersioned() && keep <= o.newest().number {
		r.trim(k, o.newest().number+1-keep)
	}
}

func (r *run) addressesVersioned() bool {
	return r.addresses(wire.UserObject) && r.require(r.object().isVersioned(), badList)
}

// dataAt returns one version of the target, and whether it has that.
func (r *run) dataAt(number uint64) (content, bool) {
	for _, v := range r.object().versions {
		if v.number == number {
			return v.data, true
		}
	}
	r.refuse(badList)
	return content{}, false
}

func (r *run) listVersions() {
	if !r.addressesVersioned() {
		return
	}
	var body pattern
	for _, v := range r.object().versions {
		if v.number >= r.Address {
			body.join(number(v.number, 8), between(v.time.From, v.time.To, 8), number(v.data.length, 8))
		}
	}
	r.data = joined(number(body.len(), 8), body).cut(r.Length)
	r.attributes()
}

func (r *run) rollBack() {
	if !r.addressesVersioned() {
		return
	}
	if data, ok := r.dataAt(r.Address); ok {
		r.store(r.target, data, r.object().data.without(data))
		r.attributes()
	}
}

func (r *run) trimVersions() {
	if r.addressesVersioned() && r.require(r.Address <= r.object().newest().number, badList) {
		r.trim(r.target, r.Address)
		r.attributes()
	}
}

// aimAtVersioned aims at a versioned object, if there is one.
func (g *generator) aimAtVersioned() bool {
	keys := g.find(func(_ key, o *object) bool { return o.isVersioned() })
	if len(keys) > 0 {
		k := g.writableOf(keys)
		g.Partition, g.Object = k.partition, k.id
	}
	return len(keys) > 0
}

// versionNumber mostly returns one that the target has.
func (g *generator) versionNumber() uint64 {
	o := g.objects[g.target()]
	switch {
	case o == nil || !o.isVersioned():
		return g.rng.Uint64N(2)
	case g.chance(15):
		return oneOf(g, o.versions[0].number-1, o.newest().number+1, 1<<63)
	}
	return oneOf(g, o.versions...).number
}

func (g *generator) onVersion() wire.Kind {
	if g.userObject(); g.chance(90) && !g.aimAtVersioned() {
		g.Action, g.Object = wire.CreateAndWrite, 0
		return g.createAndWrite()
	}
	if g.Address = g.versionNumber(); g.Action == wire.ListVersions {
		g.allocate()
	}
	return wire.UserObject
}

// chooseMode makes some new objects versioned.
func (g *generator) chooseMode(kind wire.Kind) {
	if kind != wire.UserObject || !g.creates() || !g.chance(40) {
		return
	}
	if g.Format != wire.FormatLists {
		g.Set = nil // there is room for one
	}
	g.Set = append(g.Set, wire.Attr{ID: wire.UserVersioned, Value: []byte{1}})
	if g.Format == wire.FormatLists && g.chance(25) {
		g.Set = append(g.Set, wire.Attr{ID: wire.UserKeptVersions, Value: wire.UintValue(g.rng.Uint64N(4), 8)})
	}
}
