package model

import "osdtarget/osdcmd/wire"

func isFlush(action wire.Action) bool {
	return action == wire.Flush || action == wire.FlushCollection || action == wire.FlushPartition || action == wire.FlushOSD
}

// flushRule is the FLUSH command for one kind of object. It changes nothing that a client can see.
func flushRule(kind wire.Kind) rule {
	const reservedScope = 3
	return rule{
		weight: 4,
		apply: func(r *run) {
			r.require(r.Options&reservedScope != reservedScope, badField(wire.FieldOptions))
			if kind == wire.Partition && r.Partition == 0 && r.addresses(wire.Root) || r.addresses(kind) {
				r.attributes()
			}
		},
		generate: func(g *generator) wire.Kind {
			g.Options = oneOf[wire.Options](g, 0, 0, 1, 1, 2, 2, reservedScope)
			return g.aim(kind)
		},
	}
}
