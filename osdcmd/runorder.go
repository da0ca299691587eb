package osdcmd

import (
	"bytes"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// namedMember is one of a collection's members, with its name if it has one.
type namedMember struct {
	id   attrdb.ID
	name []byte
}

// pinMembersByName is pinMembers for a collection that functions read in the order of its members' names.
func (in *runInput) pinMembersByName(source *runSource) error {
	members, err := in.namedMembers(source.key)
	if err != nil {
		return err
	}
	slices.SortStableFunc(members, func(a, b namedMember) int { return bytes.Compare(a.name, b.name) })
	// Objects are pinned in ID order, so only those go together whose IDs rise.
	var rising []attrdb.ID
	for i, member := range members {
		rising = append(rising, member.id)
		goesOn := i+1 < len(members) && members[i+1].id > member.id && len(rising) < pinsPerStep
		if goesOn {
			continue
		}
		if err := in.pinObjects(source, rising...); err != nil || source.wanted == (wire.Range{}) {
			return err
		}
		rising = rising[:0]
	}
	return nil
}

// namedMembers lists a collection's members in ID order.
func (in *runInput) namedMembers(collection store.Key) (members []namedMember, err error) {
	walk := store.Walk{Set: attrdb.Set{Of: collection}}
	err = in.store.Steps(in.ctx, walk.Done, func(tx *store.Tx) error {
		ids, err := walk.Step(tx, pinsPerStep)
		if err != nil {
			return err
		}
		if len(members)+len(ids) > maxRunExtents {
			return tooManyInputs()
		}
		for run := range attrdb.RunsOf(ids) {
			first := len(members)
			for id := range run.Last - run.First + 1 {
				members = append(members, namedMember{id: run.First + id})
			}
			err := tx.Column(collection.Partition, wire.UserName, run, func(id attrdb.ID, name []byte) {
				members[first+int(id-run.First)].name = bytes.Clone(name)
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	return members, err
}
