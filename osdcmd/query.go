package osdcmd

import (
	"osdtarget/attrdb"
	"osdtarget/internal/tools/glob"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

func (t *task) query() error {
	q, err := t.storeQuery()
	if err != nil {
		return err
	}
	if t.Address != 0 {
		return t.queryInto(q)
	}
	if t.Options&wire.Immediate != 0 {
		return wire.BadField(wire.FieldOptions, "IMMED_TR needs a matches collection")
	}
	if err := t.lock(t.claim(wire.LockToRead)); err != nil {
		return err
	}
	if err := t.store.View(t.find); err != nil {
		return err
	}
	ids, err := t.store.Query(t.ctx, q)
	if err != nil {
		return err
	}
	reply := t.reply(t.Length)
	reply.write(wire.MatchesHeader(len(ids)))
	entry := make([]byte, 0, 8)
	for _, id := range ids {
		reply.write(wire.AppendID(entry, wire.ID(id)))
	}
	t.send(reply, t.Length)
	return t.observe()
}

func (t *task) storeQuery() (store.Query, error) {
	if t.Query == nil {
		return store.Query{}, wire.BadField(wire.FieldContinuation, "QUERY needs a query list descriptor")
	}
	q := store.Query{Scope: t.key, All: t.Query.All}
	matchesAll := false
	for _, c := range t.Query.Criteria {
		if c.Empty {
			matchesAll = matchesAll || !q.All
			continue
		}
		if c.ID.IsWildcard() || !isForMembers(wire.UserObject, c.ID) {
			return q, wire.BadAttr(c.ID, "a criterion names one attribute of user objects, and %v is none", c.ID)
		}
		criterion := store.Criterion{ID: c.ID, Min: c.Min, Max: c.Max, Test: c.Test}
		if c.Test == wire.Matching {
			pattern, err := glob.Compile(c.Pattern)
			if err != nil {
				return q, wire.BadAttr(c.ID, "the pattern of a criterion is not valid: %v", err)
			}
			criterion.Pattern = pattern
		}
		if !isStored(wire.UserObject, c.ID) {
			criterion.Computed = func(tx *store.Tx, o *store.Object) ([]byte, error) { return view{t, tx, o}.value(c.ID) }
		}
		q.Criteria = append(q.Criteria, criterion)
	}
	if matchesAll {
		q.Criteria = nil
	}
	return q, nil
}

// queryInto runs a QUERY whose result replaces the members of a tracking collection.
func (t *task) queryInto(q store.Query) error {
	if t.Length != 0 {
		return wire.BadField(wire.FieldLength, "with a matches collection the allocation length must be 0")
	}
	matchesKey := key(t.Partition, wire.ID(t.Address))
	err := t.lock(store.Claim{Key: t.key, Exclusive: t.key.ID != 0}, store.Claim{Key: matchesKey, Exclusive: true})
	if err != nil {
		return err
	}
	j := job{task: t, collections: []store.Key{matchesKey}}
	if t.key.ID != 0 && t.key != matchesKey {
		j.collections = append(j.collections, t.key)
	}
	j.check = func(tx *store.Tx) error {
		matches, err := t.secondCollection(tx)
		if err == nil && matches.Kind != attrdb.TrackingCollection {
			return wire.BadField(wire.FieldAddress, "the matches collection %v is not a tracking collection", wire.ID(t.Address))
		}
		return err
	}
	var ids []attrdb.ID
	j.prepare = func() (err error) {
		q.Progress = func(done float64) { j.processed.Store(uint64(done * float64(j.total))) }
		ids, err = t.store.Query(t.ctx, q)
		return err
	}
	j.apply = func(tx *store.Tx) error {
		matches, err := tx.Object(matchesKey)
		if err != nil {
			return err
		}
		return tx.SetMembers(matches, ids)
	}
	j.attributes = t.setThenGet
	return j.run()
}
