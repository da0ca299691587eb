package osdcmd

import (
	"math"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// How many objects a listing handles between chances for other commands to run.
const (
	idsPerStep     = 4096
	objectsPerStep = 256
)

// lister builds the reply of LIST or LIST COLLECTION.
type lister struct {
	*task
	wire.Listing
	walk  store.Walk
	get   []wire.AttrID
	reply clipped // its length counts whole entries only

	// What the container was like at the start.
	count uint64
	state listState

	listed uint64
	// leftLen is the length of the entries that did not fit, as far as they have been measured.
	leftLen uint64
	entries entryEncoder
}

func (t *task) list() error {
	l := &lister{task: t, reply: t.reply(t.Length)}
	l.reply.len = wire.ListingHeaderLen
	if err := t.store.View(l.start); err != nil {
		return err
	}
	isFull := func() bool { return l.walk.Done() || l.Next != 0 }
	if err := t.store.Steps(t.ctx, isFull, l.fill); err != nil {
		return err
	}
	if l.Next == 0 {
		l.ListID = 0 // there is nothing to continue
	} else if err := l.measureRest(); err != nil {
		return err
	}
	l.Len = uint64(l.reply.len) + l.leftLen
	copy(l.reply.room, l.Header())
	t.inLen = min(l.reply.len, len(l.reply.room))
	if err := t.observe(); err != nil {
		return err
	}
	t.noteDataAccess()
	return nil
}

func (l *lister) start(tx *store.Tx) error {
	if err := l.find(tx); err != nil {
		return err
	}
	container := l.subject
	l.walk = store.Walk{Set: attrdb.Set{Of: l.key}, From: attrdb.ID(l.Address)}
	l.Kind, l.count = wire.UserObject, container.Members
	switch {
	case container.Kind == attrdb.Root:
		l.Kind, l.count, l.walk.Skip = wire.Partition, l.count-l.hiddenPartitions(), l.isHidden
	case container.Kind == attrdb.Partition && l.Action == wire.ListCollection:
		l.Kind, l.count, l.walk.Set.Collections = wire.Collection, container.Collections, true
	}
	l.WithAttrs = l.Options&wire.ListAttr != 0
	if l.WithAttrs {
		if l.Format != wire.FormatLists {
			return wire.BadField(wire.FieldOptions, "LIST_ATTR needs attribute format 3")
		}
		l.get = l.takeMemberGets(l.Kind)
		if len(l.Get) == 0 && l.Retrieved.Offset < l.Length {
			l.Get = nil // nothing is left for a retrieved list, and the client has set no room aside for one
		}
	}
	l.entries = entryEncoder{task: l.task, set: l.walk.Set, kind: l.Kind, get: l.get}
	// The identifier is the container's generation, so a listing holds nothing on the device.
	l.state = listState{container.Generation, tx.SizesVersion()}
	current := uint32(container.Generation%math.MaxUint32) + 1
	l.ListID = l.Request.ListID
	if l.ListID == 0 {
		l.ListID = current
	}
	l.Changed = l.ListID != current
	return nil
}

// fill adds one step's worth of entries, and sets Next at the first that does not fit.
func (l *lister) fill(tx *store.Tx) error {
	fitting := max(0, len(l.reply.room)-l.reply.len) / l.shortestEntry()
	ids, err := l.walk.Step(tx, min(fitting+1, l.stepLen()))
	if err != nil {
		return err
	}
	if l.WithAttrs {
		err = l.entries.encode(tx, ids, l.add)
	} else {
		l.addIDs(ids, fitting)
	}
	if err != nil {
		return err
	}
	return l.noteChange(tx)
}

func (l *lister) shortestEntry() int {
	if !l.WithAttrs {
		return 8
	}
	if slices.ContainsFunc(l.get, wire.AttrID.IsWildcard) {
		return 16
	}
	return 16 + 16*len(l.get)
}

func (l *lister) addIDs(ids []attrdb.ID, fitting int) {
	if len(ids) > fitting {
		ids, l.Next = ids[:fitting], wire.ID(ids[fitting])
	}
	for _, id := range ids {
		l.reply.len = len(wire.AppendID(l.reply.room[:l.reply.len], wire.ID(id)))
	}
	l.listed += uint64(len(ids))
}

func (l *lister) add(id attrdb.ID, entry []byte, err error) (more bool, _ error) {
	if err == nil && l.reply.len+len(entry) <= len(l.reply.room) {
		l.reply.write(entry)
		l.listed++
		return true, nil
	}
	l.Next = wire.ID(id)
	return false, err
}

// noteChange catches a change between the steps of one command.
func (l *lister) noteChange(tx *store.Tx) error {
	container, err := tx.Object(l.key)
	if err == nil && container.Generation != l.state.generation {
		l.Changed = true
	}
	return err
}

func (l *lister) stepLen() int {
	if l.WithAttrs {
		return objectsPerStep
	}
	return idsPerStep
}

// fixedEntryLen returns the length of every entry, or 0 if they may differ.
func (l *lister) fixedEntryLen() uint64 {
	if !l.WithAttrs {
		return 8
	}
	sample := wire.ObjectAttrs{}
	for _, id := range l.get {
		info, _ := id.Info()
		if computed[id] == nil || info.Size == 0 || id.Page == wire.UserVersionsPage || id.Page.IsPolicy() { // which may be undefined
			return 0
		}
		sample.Attrs = append(sample.Attrs, wire.Attr{Value: make([]byte, info.Size)})
	}
	entry, _ := sample.Append(nil) // too long an entry has been refused by now
	return uint64(len(entry))
}

// measureRest finds the length of the entries from Next on. To keep paging
// linear it walks them only when neither the count nor an earlier part can say.
func (l *lister) measureRest() error {
	memory, entryLen := &l.device.listings, l.fixedEntryLen()
	sent := uint64(l.reply.len - wire.ListingHeaderLen)
	place := listPlace{l.user, l.walk.Set, hashAttrIDs(l.WithAttrs, l.get), wire.ID(l.Address)}
	earlier, known := memory.recall(place, l.state, entryLen != 0, l.Request.ListID != 0)
	switch {
	case entryLen != 0 && l.Address <= uint64(wire.FirstID) && l.count > l.listed:
		l.leftLen = (l.count - l.listed) * entryLen
	case known && earlier.length > sent:
		l.leftLen, l.state = earlier.length-sent, earlier.state
	default:
		if err := l.walkRest(entryLen); err != nil {
			return err
		}
	}
	memory.remember(place, listRest{sent + l.leftLen, l.state})
	place.from = l.Next
	memory.remember(place, listRest{l.leftLen, l.state})
	return nil
}

func (l *lister) walkRest(entryLen uint64) error {
	walk := store.Walk{Set: l.walk.Set, From: attrdb.ID(l.Next), Skip: l.walk.Skip}
	return l.store.Steps(l.ctx, walk.Done, func(tx *store.Tx) error {
		if entryLen != 0 {
			count, err := walk.Count(tx)
			l.leftLen += count * entryLen
			return err
		}
		ids, err := walk.Step(tx, objectsPerStep)
		if err != nil {
			return err
		}
		// An entry that is too long is refused by the part that would hold it.
		return l.entries.encode(tx, ids, func(_ attrdb.ID, entry []byte, _ error) (bool, error) {
			l.leftLen += uint64(len(entry))
			return true, nil
		})
	})
}
