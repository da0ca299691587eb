package osdcmd

import (
	"errors"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// memberCommand is GET MEMBER ATTRIBUTES, SET MEMBER ATTRIBUTES or REMOVE MEMBER
// OBJECTS. All three set and get on each member; the last then removes it.
type memberCommand struct {
	*task
	job *job
	// The entries for the members. Those for the collection stay in the task.
	set []wire.Attr
	get []wire.AttrID

	list  clipped // the multi-object list
	attrs []wire.Attr
	entry []byte
}

func (t *task) memberAttributes() error {
	m := &memberCommand{task: t, get: t.takeMemberGets(wire.UserObject)}
	t.Set = slices.DeleteFunc(t.Set, func(a wire.Attr) bool {
		if isForMembers(wire.UserObject, a.ID) {
			m.set = append(m.set, a)
		}
		return isForMembers(wire.UserObject, a.ID)
	})
	if t.Action == wire.GetMemberAttributes {
		t.Options &^= wire.Immediate // a reserved bit in this command
		if len(m.set)+len(t.Set) == 0 {
			return m.onlyGet()
		}
	}
	if t.Options&wire.Immediate != 0 && len(m.get) > 0 {
		return wire.BadField(wire.FieldOptions, "with IMMED_TR the command ends before it could get attributes of members")
	}
	m.job = &job{task: t, collections: []store.Key{t.key}, check: m.check, attributes: m.collectionAttrs}
	m.job.apply, m.job.attributesFirst, m.job.inSteps = m.applyAtOnce, true, m.inSteps
	return m.job.run()
}

// applyAtOnce goes through all members in one transaction.
func (m *memberCommand) applyAtOnce(tx *store.Tx) error {
	m.store.ForgetObjects(m.key.Partition)
	for walk := m.newWalk(0); !walk.Done(); {
		if err := errors.Join(m.ctx.Err(), m.applyToSome(tx, walk)); err != nil {
			return err
		}
	}
	return m.sendList()
}

func (m *memberCommand) newWalk(from attrdb.ID) *store.Walk {
	return &store.Walk{Set: attrdb.Set{Of: m.key}, From: from}
}

// applyToSome does the command's work on the next few members.
func (m *memberCommand) applyToSome(tx *store.Tx, walk *store.Walk) error {
	ids, err := walk.Step(tx, m.membersPerStep())
	if err != nil {
		return err
	}
	m.job.processed.Add(uint64(len(ids)))
	if !m.onlyStores() {
		return tx.EachObject(m.key.Partition, ids, func(o *store.Object) error { return m.visit(tx, o) })
	}
	// This takes a few statements for each run of IDs, where visiting takes a few for each member.
	for _, a := range m.set {
		m.step = wire.StepSet
		if err := tx.SetOnObjects(m.key.Partition, ids, a); err != nil {
			return m.blame(a.ID, err)
		}
	}
	return nil
}

// check refuses a bad entry even if there is no member to apply it to.
func (m *memberCommand) check(*store.Tx) error {
	for _, a := range m.set {
		if err := checkSet(wire.UserObject, a); err != nil {
			return err
		}
	}
	return nil
}

func (m *memberCommand) onlyStores() bool {
	return m.Action == wire.SetMemberAttributes && len(m.get) == 0 &&
		!slices.ContainsFunc(m.set, func(a wire.Attr) bool { return !store.IsPlain(a.ID) })
}

// hasList reports whether the reply is a multi-object list rather than a plain one.
func (m *memberCommand) hasList() bool {
	return len(m.get) > 0 || m.Action == wire.GetMemberAttributes && len(m.Get) > 0
}

// collectionAttrs handles the collection's own entries, which come first in a list.
func (m *memberCommand) collectionAttrs(tx *store.Tx) error {
	if !m.hasList() {
		return m.setThenGet(tx)
	}
	if err := m.setAttrs(tx, m.subject, m.Set); err != nil {
		return err
	}
	m.list = m.retrievedRoom()
	m.list.len = wire.ListHeaderLen
	if err := checkGets(wire.Collection, m.Get); err != nil {
		return err
	}
	return m.addEntry(tx, m.subject, m.Get)
}

func (m *memberCommand) visit(tx *store.Tx, o *store.Object) error {
	if err := m.setAttrs(tx, o, m.set); err != nil {
		return err
	}
	if err := m.addEntry(tx, o, m.get); err != nil || m.Action != wire.RemoveMemberObjects {
		return err
	}
	return tx.Remove(o)
}

func (m *memberCommand) addEntry(tx *store.Tx, o *store.Object, ids []wire.AttrID) (err error) {
	if len(ids) == 0 {
		return nil
	}
	if m.attrs, err = (view{m.task, tx, o}).getAll(m.attrs[:0], ids); err != nil {
		return err
	}
	m.entry, err = wire.ObjectAttrs{ID: wire.ID(o.ID), Kind: kindOf(o), Attrs: m.attrs}.Append(m.entry[:0])
	m.list.write(m.entry)
	return err
}

func (m *memberCommand) sendList() error {
	if !m.hasList() || m.Options&wire.Immediate != 0 {
		return nil
	}
	copy(m.list.room, wire.AppendListHeader(nil, wire.MultiObjectList, m.list.len-wire.ListHeaderLen))
	return m.sendRetrieved(m.list)
}

// onlyGet changes nothing, so it goes in steps and lets other commands run between them.
func (m *memberCommand) onlyGet() error {
	err := m.store.View(func(tx *store.Tx) error {
		if err := m.find(tx); err != nil {
			return err
		}
		return m.collectionAttrs(tx)
	})
	if err != nil {
		return err
	}
	walk := store.Walk{Set: attrdb.Set{Of: m.key}}
	entries := entryEncoder{task: m.task, set: walk.Set, kind: wire.UserObject, get: m.get}
	err = m.store.Steps(m.ctx, func() bool { return len(m.get) == 0 || walk.Done() }, func(tx *store.Tx) error {
		ids, err := walk.Step(tx, objectsPerStep)
		if err != nil {
			return err
		}
		return entries.encode(tx, ids, func(_ attrdb.ID, entry []byte, err error) (bool, error) {
			m.list.write(entry)
			return true, err
		})
	})
	if err != nil {
		return err
	}
	return m.sendList()
}
