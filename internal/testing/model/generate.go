package model

import (
	"math/rand/v2"
	"slices"

	"osdtarget/osdcmd/wire"
)

// generator builds one command for the state of a model, which it leaves alone.
type generator struct {
	*Model
	Command
	rng *rand.Rand
	// memberKind is the kind of the members that the attribute lists also reach, or 0.
	memberKind wire.Kind
}

// Generate returns a random command that suits the model's state. About a third
// are ones that the device must refuse. Under rapid, draw a seed for each command.
func (m *Model) Generate(rng *rand.Rand) Command {
	g := &generator{Model: m, rng: rng}
	g.Action = g.action()
	if rule, ok := rules[g.Action]; ok {
		kind := rule.generate(g)
		g.attributes(kind)
		g.addComparison()
		g.chooseMode(kind)
	}
	if g.chance(3) {
		g.InLen = rng.IntN(min(g.InLen, 200) + 1)
	}
	g.DPO, g.FUA, g.KeepTimestamps = g.chance(5), g.chance(2), g.chance(15)
	g.Isolation = oneOf(g, isolationMethods...)
	if g.chance(1) {
		g.Isolation = oneOf[uint8](g, 3, 6, 7)
	}
	return g.Command
}

func (g *generator) action() wire.Action {
	const crowd = 40 // more objects make every step slower, and no more telling
	switch {
	case len(g.objects) == 1 && g.chance(70):
		return wire.CreatePartition
	case len(g.objects) < 6 && g.chance(50):
		return oneOf(g, wire.Create, wire.CreateAndWrite, wire.CreateCollection)
	case len(g.objects) > crowd && g.chance(20):
		return oneOf(g, wire.Remove, wire.Remove, wire.RemovePartition)
	case g.chance(1):
		return oneOf(g, slices.DeleteFunc(append(wire.Actions(), 0x8F7F), func(a wire.Action) bool { return rules[a].weight > 0 })...)
	}
	var urn []wire.Action
	for _, action := range Actions() {
		urn = append(urn, slices.Repeat([]wire.Action{action}, rules[action].weight)...)
	}
	return oneOf(g, urn...)
}

func (g *generator) chance(percent int) bool { return g.rng.IntN(100) < percent }

func oneOf[T any](g *generator, options ...T) T { return options[g.rng.IntN(len(options))] }

// bytes returns data without zeros, so that it never looks like a hole.
func (g *generator) bytes(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(1 + g.rng.IntN(255))
	}
	return b
}

func (g *generator) target() key { return key{g.Partition, g.Object} }

// existing returns an object of this kind or, now and then, a key at which there may be none.
func (g *generator) existing(kind wire.Kind) key {
	if kind == wire.Root {
		return key{}
	}
	keys := g.find(func(_ key, o *object) bool { return o.kind == kind })
	if len(keys) > 0 && g.chance(96) {
		// Of two, the fuller container, so that lists and member commands have work to do.
		a, b := g.writableOf(keys), g.writableOf(keys)
		if len(g.members(b)) > len(g.members(a)) {
			return b
		}
		return a
	}
	k := oneOf(g, g.all()...)
	k = oneOf(g, k, k.sibling(g.newID()), key{g.newID(), k.id})
	if kind == wire.Partition {
		k.id = 0
	}
	return k
}

// writableOf returns one of the keys, and seldom one in a snapshot, where most commands are refused.
func (g *generator) writableOf(keys []key) key {
	k := oneOf(g, keys...)
	for g.isSnapshot(k.partition) && g.chance(75) {
		k = oneOf(g, keys...)
	}
	return k
}

func (g *generator) aim(kind wire.Kind) wire.Kind {
	k := g.existing(kind)
	g.Partition, g.Object = k.partition, k.id
	return kind
}

func (g *generator) userObject() wire.Kind { return g.aim(wire.UserObject) }

func (g *generator) anyObject() wire.Kind {
	return g.aim(oneOf(g, wire.Root, wire.Partition, wire.Partition, wire.Collection, wire.UserObject, wire.UserObject, wire.UserObject))
}

// collection returns a suitable collection of the command's partition, or 0 if it has none; now and then it returns any ID.
func (g *generator) collection(suits func(*object) bool) wire.ID {
	keys := g.find(func(k key, o *object) bool {
		return k.partition == g.Partition && o.kind == wire.Collection && suits(o)
	})
	switch {
	case g.chance(5):
		return oneOf(g, g.all()...).id
	case len(keys) == 0:
		return 0
	}
	return oneOf(g, keys...).id
}

func (g *generator) allocation() int {
	return oneOf(g, g.rng.IntN(64), 24+8*g.rng.IntN(4), g.rng.IntN(500), 16<<10, 16<<10)
}

// allocate sets the allocation length of the command's own reply.
func (g *generator) allocate() {
	g.InLen = g.allocation()
	g.Length = uint64(g.InLen)
}
