package model

import (
	"math"

	"osdtarget/osdcmd/wire"
)

// ranges returns where in the object the command's data lies, in the order of the data.
func (r *run) ranges() []wire.Range {
	if r.Scatter == nil {
		return []wire.Range{{Offset: r.Address, Length: r.Length}}
	}
	var ranges []wire.Range
	for _, s := range r.Scatter {
		ranges = append(ranges, wire.Range{Offset: sum(r.Address, s.Offset), Length: s.Length})
	}
	return ranges
}

// sum adds without wrapping around.
func sum(a, b uint64) uint64 { return a + min(b, math.MaxUint64-a) }

// checkRanges refuses ranges that no object could have, and reports whether they add up to the length.
func (r *run) checkRanges() bool {
	for _, s := range r.Scatter {
		r.require(s.Offset+s.Length <= math.MaxUint64-r.Address, badList)
	}
	r.require(r.Scatter != nil || r.Length <= math.MaxUint64-r.Address, badField(wire.FieldAddress))
	var total uint64
	for _, at := range r.ranges() {
		total += at.Length
		r.require(r.Action == wire.Read || at.Length == 0 || sum(at.Offset, at.Length) <= maxObjectLength, overQuota)
	}
	return r.require(total == r.Length, badField(wire.FieldLength))
}

func (r *run) read() {
	addsUp := r.checkRanges()
	if !r.addresses(wire.UserObject) {
		return
	}
	data := r.object().data
	if r.Version != nil {
		var ok bool
		if data, ok = r.dataAt(*r.Version); !ok {
			return
		}
	}
	if !addsUp {
		return
	}
	r.require(r.ranges()[0].Offset <= data.length, badField(wire.FieldAddress))
	for _, at := range r.ranges() {
		length := min(at.Length, data.length-min(at.Offset, data.length))
		r.data.join(exactly(data.part(at.Offset, length).bytes()))
		if length < at.Length {
			r.outcome.short, r.outcome.count = true, r.data.len()
			break
		}
	}
	r.accesses = append(r.accesses, accessed)
	r.attributes()
}

// place puts data into the target, unless there is none. The caller then trims its versions.
func (r *run) place(at uint64, data content) {
	if old := r.object().data; data.length > 0 && at <= math.MaxUint64-data.length {
		r.storePart(r.target, old.with(at, r.fresh(data)), old.part(at, data.length).pieces)
	}
}

func (r *run) write() {
	if addsUp := r.checkRanges(); !r.addresses(wire.UserObject) || !addsUp {
		return
	}
	rest := r.Data
	for _, at := range r.ranges() {
		r.place(at.Offset, solid(rest[:at.Length]))
		rest = rest[at.Length:]
	}
	r.trimToLimit(r.target)
	r.attributes()
}

func (r *run) append() {
	if r.addresses(wire.UserObject) {
		r.address = r.object().data.length
		r.place(r.address, solid(r.Data))
		r.trimToLimit(r.target)
		r.attributes()
	}
}

// offset returns a place in an object: mostly within it or at an edge of its data, now and then far beyond.
func (g *generator) offset(k key) uint64 {
	var data content
	if o := g.objects[k]; o != nil {
		data = o.data
	}
	switch {
	case g.chance(3):
		return oneOf[uint64](g, 1<<31-2, 5<<30, maxObjectLength-20, 1<<63, math.MaxUint64-3)
	case g.chance(15):
		return data.length + oneOf[uint64](g, 0, 0, 1, 100, 5000)
	case g.chance(50) && len(data.pieces) > 0:
		p := oneOf(g, data.pieces...)
		return oneOf(g, p.at, p.end(), p.end()-1, p.at-min(p.at, 10))
	}
	return g.rng.Uint64N(min(data.length, 10000) + 1)
}

func (g *generator) size() uint64 {
	if g.chance(1) {
		return 300 << 10 // more than one iSCSI burst
	}
	return g.rng.Uint64N(oneOf[uint64](g, 4, 40, 40, 400, 400, 9000))
}

// transfer chooses the range or ranges of a READ or WRITE.
func (g *generator) transfer() {
	g.Address, g.Length = g.offset(g.target()), g.size()
	if !g.chance(30) {
		return
	}
	g.Length = 0
	for range 1 + g.rng.IntN(4) {
		at := wire.Range{Offset: g.rng.Uint64N(120), Length: g.rng.Uint64N(50)}
		g.Scatter = append(g.Scatter, at)
		g.Length += at.Length
	}
	if g.chance(5) {
		g.Length++
	}
}

func (g *generator) payload() {
	g.transfer()
	g.Data = g.bytes(int(g.Length))
}

func (g *generator) read() wire.Kind {
	g.userObject()
	if filled := g.find(func(_ key, o *object) bool { return len(o.data.pieces) > 0 }); len(filled) > 0 && g.chance(80) {
		k := oneOf(g, filled...)
		g.Partition, g.Object = k.partition, k.id
	}
	if g.chance(30) && g.aimAtVersioned() || g.chance(2) {
		g.Version = new(g.versionNumber())
	}
	g.transfer()
	if o := g.objects[g.target()]; o != nil && g.Scatter == nil && g.Address < o.data.length && g.chance(70) {
		g.Length = min(g.Length, o.data.length-g.Address)
	}
	g.InLen = int(g.Length)
	return wire.UserObject
}

func (g *generator) write() wire.Kind {
	if g.userObject(); g.chance(20) {
		g.aimAtVersioned()
	}
	g.payload()
	return wire.UserObject
}

func (g *generator) append() wire.Kind {
	g.Length = g.size()
	g.Data = g.bytes(int(g.Length))
	return g.userObject()
}
