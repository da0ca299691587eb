package model

import (
	"bytes"

	"osdtarget/osdcmd/wire"
)

func (r *run) conditionalSet() {
	hasLists := r.require(r.Format == 0 || r.Format == wire.FormatLists, badField(wire.FieldOptions))
	if !r.addresses(wire.UserObject) || !hasLists || !r.require(len(r.Set) >= 2, badList) {
		return
	}
	compared, put, rest := r.Set[0], r.Set[1], r.Set[2:]
	r.require(compared.ID == put.ID, badAttr(put.ID))
	for _, a := range r.Set[1:] {
		r.require(wellFormed(a, wire.UserObject), badAttr(a.ID))
	}
	if r.outcome.Refused() {
		return
	}
	former := r.entries(r.target, []wire.AttrID{compared.ID})
	if bytes.Equal(r.source(r.target, compared.ID.Page).lookup(compared.ID).bytes, compared.Value) {
		r.set(r.target, r.Set[1:])
	} else if r.Action == wire.CompareAndSwapAttribute {
		r.set(r.target, rest)
	}
	r.retrieved = attrList(wire.ValueList, joined(former, r.entries(r.target, r.Get)))
	r.noteGet(r.Get)
}

// addComparison starts the set list of a conditional set with its two entries, which match about half the time.
func (g *generator) addComparison() {
	if !g.Action.IsConditionalSet() || g.chance(5) {
		return
	}
	put := g.setting(wire.UserObject)
	compared := wire.Attr{ID: put.ID, Value: g.shortValue()}
	if o := g.objects[g.target()]; o != nil && g.chance(50) {
		compared.Value = o.attrs[put.ID]
	}
	if g.chance(3) {
		compared.ID = g.storedID(wire.UserObject)
	}
	g.Format, g.GetPage, g.Set = wire.FormatLists, 0, append([]wire.Attr{compared, put}, g.Set...)
	g.InLen = g.RetrieveAfter(0, oneOf(g, g.allocation(), 64<<10))
}
