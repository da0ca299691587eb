// Package model is a second, naive OSD-2 device that tests hold the real one
// against. It keeps everything in maps, scans for every answer, and follows
// docs/commands.md and docs/wire.md rather than the device's code.
//
//	checker, err := model.NewChecker(ctx, transport)
//	rng := rand.New(rand.NewPCG(seed, 0))
//	for range steps {
//		_, err = checker.Do(ctx, checker.Model.Generate(rng))
//	}
//	err = checker.Compare(ctx)
//
// [Model.Generate] makes a command, [Model.Apply] says how it must end, and a
// [Checker] does both sides and compares them byte for byte. What the documents
// leave to the device, such as the time and the IDs it chooses, reaches the
// model as [Choices].
//
// To add a command, give it a row in commands.go, and put its rule and its
// generator side by side in the file of its family.
package model

import (
	"cmp"
	"maps"
	"slices"

	"osdtarget/osdcmd/wire"
)

// Model is the state of a device. It is not safe for concurrent use.
type Model struct {
	// objects are shared between clones, so only edit may change one.
	objects map[key]*object
	// constants are a new root's attributes. They answer for those that the model does not work out.
	constants map[wire.AttrID][]byte
	capacity  uint64
	// bytesWritten is the serial of the next byte.
	bytesWritten uint64
	// lastChosen is the highest ID that the device has chosen for a partition, and for anything else.
	lastChosen struct{ partition, object wire.ID }
	// listings are the lists that have been started and can be continued.
	listings map[listKey]listing
}

// key addresses an object. The root is the zero key.
type key struct{ partition, id wire.ID }

func (k key) parent() key {
	if k.id == 0 {
		return key{}
	}
	return key{partition: k.partition}
}

func (k key) sibling(id wire.ID) key { return key{k.partition, id} }

func (k key) compare(other key) int {
	return cmp.Or(cmp.Compare(k.partition, other.partition), cmp.Compare(k.id, other.id))
}

type object struct {
	kind  wire.Kind
	attrs map[wire.AttrID][]byte // what clients have set
	times [modified + 1]Span
	data  content

	versions []version // of a versioned object, from the oldest
	records  []records // in order
	taken    Span      // of a snapshot or clone

	tracking bool
	tracked  []key // the members of a tracking collection
	report   report
}

// stamp is the number of an attribute on a timestamps page.
type stamp uint32

const (
	created stamp = iota + 1
	attrsAccessed
	attrsModified
	accessed
	modified
)

// Span is a time known only to lie between two others, in milliseconds since 1970.
type Span struct{ From, To uint64 }

func newObject(kind wire.Kind, now Span) *object {
	o := &object{kind: kind, attrs: map[wire.AttrID][]byte{}, report: report{status: wire.NoStatus}}
	for s := range o.times {
		o.times[s] = now
	}
	return o
}

// Clone returns a model that goes its own way. It copies no data and no attributes.
func (m *Model) Clone() *Model {
	clone := *m
	clone.objects, clone.listings = maps.Clone(m.objects), maps.Clone(m.listings)
	return &clone
}

// edit returns the object at k as a copy that no clone shares.
func (m *Model) edit(k key) *object {
	o := *m.objects[k]
	o.attrs = maps.Clone(o.attrs)
	m.objects[k] = &o
	return &o
}

func (m *Model) is(k key, kind wire.Kind) bool {
	return m.objects[k] != nil && m.objects[k].kind == kind
}

// find returns, in order, the objects that match.
func (m *Model) find(match func(key, *object) bool) []key {
	var keys []key
	for k, o := range m.objects {
		if match(k, o) {
			keys = append(keys, k)
		}
	}
	slices.SortFunc(keys, key.compare)
	return keys
}

func (m *Model) all() []key { return m.find(func(key, *object) bool { return true }) }

// members returns what the root, a partition or a collection holds, in order.
func (m *Model) members(container key) []key {
	c := m.objects[container]
	switch {
	case c == nil || c.kind == wire.UserObject:
		return nil
	case c.tracking:
		return c.tracked
	case c.kind == wire.Collection:
		return m.find(func(k key, o *object) bool {
			return k.partition == container.partition && slices.Contains(o.links(), container.id)
		})
	}
	return m.find(func(k key, _ *object) bool { return k != container && k.parent() == container })
}

func (m *Model) membersOfKind(container key, kind wire.Kind) []key {
	return slices.DeleteFunc(slices.Clone(m.members(container)), func(k key) bool { return !m.is(k, kind) })
}

// links returns the values on the object's Collections page.
func (o *object) links() []wire.ID {
	var ids []wire.ID
	for id, value := range o.attrs {
		if id.Page == wire.UserCollectionsPage {
			ids = append(ids, wire.ID(wire.Uint(value)))
		}
	}
	return ids
}
