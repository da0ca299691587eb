package model

import (
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// report is what the Command Tracking page says of the last command that ended.
type report struct {
	percent, status, processed uint64
	sense                      []byte
}

func (c *Command) immediate() bool {
	return c.Options&wire.Immediate != 0 && c.Action != wire.GetMemberAttributes
}

// track does the part of a command that Command Tracking pages report on.
// After IMMED_TR, a fault undoes this part alone.
func (r *run) track(count int, work func(), containers ...key) {
	ended := report{percent: 100, processed: uint64(count)}
	early, started := len(r.outcome.faults), r.Clone()
	work()
	if o := &r.outcome; r.immediate() && len(o.faults) > early {
		r.Model, o.faults, o.lateFaults = started, o.faults[:early], o.faults[early:]
		ended = report{status: uint64(scsi.CheckCondition), sense: r.choices.Sense}
	}
	for _, k := range containers {
		r.edit(k).report = ended
	}
}

// eachMember runs a member command. It handles the collection's own entries,
// then sets and gets the members', and then calls finish for each of them.
func (r *run) eachMember(finish func(key)) {
	ownGets, gets := r.splitGets(wire.UserObject)
	ownSets, sets := split(r.Set, func(a wire.Attr) bool { return forMembers(a.ID.Page, wire.UserObject) })
	for _, a := range sets {
		r.require(wellFormed(a, wire.UserObject), badAttr(a.ID))
	}
	r.require(!r.immediate() || len(gets) == 0, badField(wire.FieldOptions))
	if !r.addresses(wire.Collection) {
		return
	}
	r.set(r.target, ownSets)

	several := len(gets) > 0 || r.Action == wire.GetMemberAttributes && len(r.Get) > 0
	var entries pattern
	if !several {
		r.retrieve(ownGets)
	} else if len(ownGets) > 0 {
		entries = r.objectEntry(r.target, ownGets)
		r.noteGet(ownGets)
	}
	members := r.members(r.target)
	work := func() {
		for _, k := range members {
			r.set(k, sets)
			if len(gets) > 0 {
				entries.join(r.objectEntry(k, gets))
			}
			finish(k)
		}
	}
	if r.Action == wire.GetMemberAttributes && len(r.Set) == 0 {
		work()
	} else {
		r.track(len(members), work, r.target)
	}
	if several {
		r.retrieved = attrList(wire.MultiObjectList, entries)
	}
}

func (r *run) getMembers()    { r.eachMember(func(key) {}) }
func (r *run) setMembers()    { r.eachMember(func(key) {}) }
func (r *run) removeMembers() { r.eachMember(func(k key) { r.drop(k) }) }

func (g *generator) memberCommand() wire.Kind {
	if g.chance(35) {
		g.Options = wire.Immediate
	}
	g.memberKind = wire.UserObject
	return g.aim(wire.Collection)
}
