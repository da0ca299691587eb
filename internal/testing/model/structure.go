package model

import "osdtarget/osdcmd/wire"

// structureCheck never finds a fault, so the model test runs the checker on every state that it reaches.
func (r *run) structureCheck() {
	kind := wire.Partition
	if r.Partition == 0 {
		kind = wire.Root
	}
	if r.addresses(kind) {
		r.attributes()
	}
}

func (g *generator) structureCheck() wire.Kind {
	return g.aim(oneOf(g, wire.Root, wire.Partition))
}
