package osdcmd

import (
	"slices"

	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// newUserObject returns an object for the command to create. Its set list says
// whether it is versioned, which must be known before any data is written.
func (t *task) newUserObject() *store.Object { return store.NewUserObject(t.createsVersioned()) }

func (t *task) createsVersioned() bool { return setsVersioned(t.Set) }

func setsVersioned(set []wire.Attr) bool {
	return slices.ContainsFunc(set, func(a wire.Attr) bool { return a.ID == wire.UserVersioned && wire.Uint(a.Value) == 1 })
}

// checkVersioning lets the mode be set only to what it is.
func checkVersioning(o *store.Object, a wire.Attr) error {
	switch n := wire.Uint(a.Value); {
	case a.ID == wire.UserVersioned && (n > 1 || (n == 1) != o.IsVersioned()):
		return wire.BadAttr(a.ID, "an object is made direct (0) or versioned (1), and only a put makes a direct one versioned")
	case a.ID == wire.UserKeptVersions && !o.IsVersioned():
		return wire.BadAttr(a.ID, "object %v is not versioned", wire.ID(o.ID))
	}
	return nil
}

func computeVersions() {
	ifVersioned := func(get func(view) (uint64, error), id wire.AttrID) {
		compute(func(v view) ([]byte, error) {
			if !v.o.IsVersioned() {
				return nil, nil
			}
			n, err := get(v)
			return wire.UintValue(n, 8), err
		}, id)
	}
	ifVersioned(func(v view) (uint64, error) { return v.o.NewestVersion(), nil }, wire.UserNewestVersion)
	ifVersioned(func(v view) (uint64, error) { return v.tx.OldestVersion(v.o) }, wire.UserOldestVersion)
}

func (t *task) findVersioned() error {
	if err := t.findData(); err != nil || t.subject.IsVersioned() {
		return err
	}
	return wire.BadList("object %v is not versioned; that is chosen when an object is made or put", t.Object)
}

// readable returns the data that a READ asks for: the newest, or one version.
func (t *task) readable() (data store.Pinned, err error) {
	if t.Version == nil {
		if err = t.findData(); err == nil {
			data = store.Pinned{Length: t.subject.Length, Extents: t.subject.Extents()}
		}
		return data, err
	}
	if err := t.findVersioned(); err != nil {
		return data, err
	}
	err = t.store.View(func(tx *store.Tx) error {
		data, err = tx.DataAt(t.subject, *t.Version)
		return err
	})
	return data, err
}

func (t *task) listVersions() error {
	if err := t.findVersioned(); err != nil {
		return err
	}
	reply := t.reply(t.Length)
	err := t.store.View(func(tx *store.Tx) error {
		limit := 1 + len(reply.room)/wire.VersionLen
		versions, err := tx.Versions(t.subject, t.Address, limit)
		// Only those that do not fit are counted by their numbers, in which a repair may have left gaps.
		count := uint64(len(versions))
		if len(versions) == limit {
			count += t.subject.NewestVersion() - min(t.subject.NewestVersion(), versions[limit-1].Number)
		}
		reply.write(wire.VersionsHeader(count))
		for _, v := range versions {
			reply.write(wire.Version{Number: v.Number, Time: uint64(v.Time), Length: v.Length}.Append(nil))
		}
		reply.len += (int(count) - len(versions)) * wire.VersionLen
		return err
	})
	if err != nil {
		return err
	}
	t.send(reply, t.Length)
	return t.observe()
}

func (t *task) rollBack() error {
	if err := t.findVersioned(); err != nil {
		return err
	}
	return t.change(func(tx *store.Tx) error { return tx.RollBack(t.subject, t.Address) })
}

func (t *task) trimVersions() error {
	if err := t.findVersioned(); err != nil {
		return err
	}
	if newest := t.subject.NewestVersion(); t.Address > newest {
		return wire.BadList("the newest version is %d, so none can be kept from %d on", newest, t.Address)
	}
	return t.change(func(tx *store.Tx) error { return tx.Trim(t.subject, t.Address) })
}
