package model

import "osdtarget/osdcmd/wire"

// locate judges the refusals and the attributes of LOCATE. Where data lies is the device's own choice, so none of the reply is asked for.
func (r *run) locate() {
	if r.startsWithin() {
		r.attributes()
	}
}

func (g *generator) locate() wire.Kind {
	g.userObject()
	g.Address, g.Length = oneOf(g, 0, g.offset(g.target())), 0
	return wire.UserObject
}
