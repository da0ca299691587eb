package osdcmd

import (
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

const (
	// Scanning a column pays where at least one in maxSparseness of the IDs in its range is wanted.
	maxSparseness = 8
	// maxColumnBytes bounds the values that one step holds. Past it they are looked up one by one.
	maxColumnBytes = 1 << 20
	maxColumns     = 64
)

// entryEncoder makes the entries of a multi-object list. It reads a stored
// attribute of many objects in one scan, and looks an object up only if it must.
type entryEncoder struct {
	*task
	set  attrdb.Set
	kind wire.Kind
	get  []wire.AttrID

	// columns has, for each entry of the get list, nothing or a value for each object of the step.
	columns [][][]byte
	values  []byte
	attrs   []wire.Attr
	entry   []byte
}

// encode calls use with the entry of each object, or with why it cannot have one, for as long as use wants more.
func (e *entryEncoder) encode(tx *store.Tx, ids []attrdb.ID, use func(attrdb.ID, []byte, error) (more bool, _ error)) error {
	if err := e.scanColumns(tx, ids); err != nil {
		return err
	}
	for n, id := range ids {
		list := attrList{attrs: e.attrs[:0]}
		v := view{task: e.task, tx: tx}
		for i, attr := range e.get {
			if i < len(e.columns) && len(e.columns[i]) > 0 {
				list.attrs = append(list.attrs, wire.Attr{ID: attr, Value: e.columns[i][n]})
				continue
			}
			var err error
			if v.o == nil {
				v.o, err = tx.Object(e.set.Member(id))
			}
			if err == nil {
				err = v.get(&list, attr)
			}
			if err != nil {
				return err
			}
		}
		var tooLong error
		e.attrs = list.attrs
		e.entry, tooLong = wire.ObjectAttrs{ID: wire.ID(id), Kind: e.kind, Attrs: e.attrs}.Append(e.entry[:0])
		if more, err := use(id, e.entry, tooLong); err != nil || !more {
			return err
		}
	}
	return nil
}

func (e *entryEncoder) scanColumns(tx *store.Tx, ids []attrdb.ID) error {
	if e.columns == nil {
		e.columns = make([][][]byte, min(len(e.get), maxColumns))
	}
	e.values = e.values[:0]
	for i := range e.columns {
		e.columns[i] = e.columns[i][:0]
		if len(ids) == 0 || e.kind != wire.UserObject || !isUserColumn(e.get[i]) {
			continue
		}
		// A partition's own IDs are all wanted, however far apart.
		within := attrdb.Run{First: ids[0], Last: ids[len(ids)-1]}
		if !e.set.IsPartition() && uint64(within.Last-within.First)/maxSparseness > uint64(len(ids)) {
			continue
		}
		column, n := slices.Grow(e.columns[i], len(ids))[:len(ids)], 0
		clear(column)
		err := tx.Column(e.set.Of.Partition, e.get[i], within, func(id attrdb.ID, value []byte) {
			for ids[n] < id {
				n++
			}
			if ids[n] == id && len(e.values) < maxColumnBytes {
				e.values = append(e.values, value...)
				column[n] = e.values[len(e.values)-len(value):]
			}
		})
		if err != nil {
			return err
		}
		if len(e.values) < maxColumnBytes {
			e.columns[i] = column
		}
	}
	return nil
}
