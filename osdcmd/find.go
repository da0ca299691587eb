package osdcmd

import (
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// finder is FIND BY NAME. Looking and creating are one transaction, so racing clients get the same object.
type finder struct {
	*task
	kind        wire.Kind
	name, inMap string
	placement   placementChoice
}

var nameAttrs = map[wire.Kind]wire.AttrID{
	wire.Partition: wire.PartitionName, wire.Collection: wire.CollectionName, wire.UserObject: wire.UserName,
}

func (t *task) findByName() (err error) {
	f := &finder{task: t}
	if f.kind, f.name, f.inMap, err = t.Find(); err != nil {
		return err
	}
	if (f.kind == wire.Partition) != (t.Partition == 0) {
		return wire.BadField(wire.FieldPartition, "partitions are found in partition 0, and nothing else is")
	}
	if f.kind == wire.Partition {
		if f.placement, err = t.takePlacement(); err != nil {
			return err
		}
	}
	how := wire.LockToRead
	if t.Options&wire.CreateIfMissing != 0 {
		how = wire.LockToAdd
	}
	if err := t.lock(t.claim(how)); err != nil {
		return err
	}
	found := false
	err = t.store.View(func(tx *store.Tx) (err error) {
		if found, err = f.look(tx); err != nil || !found {
			return err
		}
		return f.answer(tx, false)
	})
	if err != nil || found {
		return err
	}
	if t.Options&wire.CreateIfMissing == 0 {
		t.subject = nil
		t.keepOnlySignatureGets()
		f.reply(wire.Found{})
		return nil
	}
	return t.transact(f.lookOrCreate)
}

// look makes the holder of the name the subject. Of several, it takes the highest ID,
// but the oldest locker with users before that: nobody can take its name over by making another.
func (f *finder) look(tx *store.Tx) (found bool, err error) {
	f.subject = nil
	if err := f.find(tx); err != nil {
		return false, err
	}
	ids, err := tx.Named(f.key.Partition, nameAttrs[f.kind], f.name)
	slices.Sort(ids)
	if f.kind == wire.Partition {
		isOwned := func(id attrdb.ID) bool { return f.store.Lockers().Users[id] != nil && !f.isHidden(id) }
		if i := slices.IndexFunc(ids, isOwned); i >= 0 {
			ids = ids[i : i+1]
		}
	}
	for _, id := range slices.Backward(ids) {
		candidate := attrdb.Set{Of: f.key}.Member(id)
		inMap, err := tx.AttrAt(candidate, wire.CollectionMap)
		if err != nil {
			return false, err
		}
		if string(inMap) == f.inMap && !f.isHidden(candidate.Partition) {
			f.subject, err = tx.Object(candidate)
			return true, err
		}
	}
	return false, err
}

func (f *finder) lookOrCreate(tx *store.Tx) error {
	if found, err := f.look(tx); err != nil {
		return err
	} else if found {
		return f.answer(tx, false)
	}
	o, names := f.newUserObject(), []wire.Attr{{ID: nameAttrs[f.kind], Value: []byte(f.name)}}
	if f.kind != wire.UserObject {
		o = store.NewContainer(attrdb.Kind(f.kind))
	}
	if f.kind == wire.Collection {
		names = append(names, wire.Attr{ID: wire.CollectionMap, Value: []byte(f.inMap)})
	}
	if err := f.add(tx, o); err != nil {
		return err
	}
	if err := f.placement.place(tx, o); err != nil {
		return err
	}
	if err := f.setAttrs(tx, o, slices.Concat(f.Set, names)); err != nil {
		return err
	}
	return f.answer(tx, true)
}

func (f *finder) answer(tx *store.Tx, created bool) error {
	if err := f.placement.checkMetBy(tx, f.subject); err != nil {
		return err
	}
	id := f.subject.ID
	if f.kind == wire.Partition {
		id = f.subject.Partition
	}
	f.reply(wire.Found{ID: wire.ID(id), Created: created})
	return f.retrieve(tx)
}

func (f *finder) reply(found wire.Found) {
	reply := f.task.reply(wire.FoundLen)
	reply.write(found.Bytes())
	f.send(reply, wire.FoundLen)
}
