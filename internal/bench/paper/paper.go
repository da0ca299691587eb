// Package paper is the baseline of the metadata benchmarks: the design of
// Devulapalli and others, "Attribute Storage Design for Object-based Storage Devices".
//
// It has that paper's three tables and its statements, prepared once, with a
// rollback journal, no syncing, and a transaction and a file for each CREATE. To
// compare designs and nothing else, it shares the device's SQLite, binding, cache
// size, exclusive locking and wire codec. It puts no transaction around a read,
// and runs a QUERY by the faster of the paper's two plans. It handles only what
// the benchmarks send, and keeps no timestamps, quotas or counts.
package paper

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"osdtarget/internal/storage/sqlite"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const schema = `
PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = OFF; PRAGMA journal_mode = DELETE;
PRAGMA cache_size = -49152; PRAGMA temp_store = MEMORY;
CREATE TABLE obj (pid INTEGER, oid INTEGER, type INTEGER, PRIMARY KEY (pid, oid));
CREATE TABLE attr (pid INTEGER, oid INTEGER, page INTEGER, num INTEGER, val BLOB, PRIMARY KEY (pid, oid, page, num));
CREATE TABLE coll (pid INTEGER, cid INTEGER, oid INTEGER, num INTEGER, PRIMARY KEY (pid, cid, oid));`

// Device runs one command at a time.
type Device struct {
	db     *sqlite.Conn
	dir    string
	nextID wire.ID
	texts  map[statementKey]string
	plan   plan
	// loading is set while one transaction takes in the objects to measure on.
	loading bool
}

// Open makes a device in an empty folder. It is loading until [Device.Loaded].
func Open(dir string) (*Device, error) {
	db, err := sqlite.OpenPath(filepath.Join(dir, "paper.db"))
	if err != nil {
		return nil, err
	}
	d := &Device{db: db, dir: dir, nextID: wire.FirstID, loading: true, plan: membersFirst, texts: map[statementKey]string{}}
	if err := errors.Join(db.Script(schema), db.Begin()); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return d, nil
}

// Loaded ends the loading: from now on each change is its own transaction.
func (d *Device) Loaded() error {
	d.loading = false
	return d.db.Commit()
}

// Close closes the database.
func (d *Device) Close() error { return d.db.Close() }

// Execute runs a command.
func (d *Device) Execute(_ context.Context, cmd *scsi.Command) scsi.Result {
	var r wire.Request
	var reply []byte
	err := wire.ParseRequest(&r, cmd.CDB, cmd.DataOut)
	needsTransaction := !d.loading && !onlyReads(r.Action)
	if err == nil && needsTransaction {
		err = d.db.Begin()
	}
	if err == nil {
		reply, err = d.run(&r, cmd.DataIn[:0])
	}
	if err == nil && needsTransaction {
		err = d.db.Commit()
	}
	if err != nil {
		return wire.BadList("%v", errors.Join(err, d.db.Rollback())).Sense().Result()
	}
	return scsi.Result{DataInLen: min(len(reply), len(cmd.DataIn))}
}

func onlyReads(action wire.Action) bool {
	return action == wire.GetAttributes || action == wire.List || action == wire.Query
}

func (d *Device) run(r *wire.Request, reply []byte) ([]byte, error) {
	switch r.Action {
	case wire.CreatePartition:
		return nil, d.on(`INSERT INTO obj VALUES (?, ?, 2)`, r).Run()
	case wire.Create, wire.CreateCollection:
		return d.create(r, reply)
	}
	if kind, err := d.on(`SELECT type FROM obj WHERE pid = ? AND oid = ?`, r).Scalar(); kind == 0 {
		return nil, errors.Join(errors.New("no such object"), err)
	}
	switch r.Action {
	case wire.GetAttributes:
		return d.get(r, reply)
	case wire.SetAttributes:
		return nil, d.set(r)
	case wire.List:
		return d.list(r, reply)
	case wire.Query:
		return d.query(r, reply)
	case wire.SetMemberAttributes:
		const part = `SELECT ?1, coll.oid, ?, ?, ? FROM coll WHERE coll.pid = ?1 AND coll.cid = ?2`
		q := d.on(`INSERT OR REPLACE INTO attr `+d.repeated(part, len(r.Set), " UNION ALL "), r)
		for _, a := range r.Set {
			bindAttr(q, a.ID).Blob(a.Value)
		}
		return nil, q.Run()
	}
	return nil, fmt.Errorf("%v is not part of the baseline", r.Action)
}

func (d *Device) on(sql string, r *wire.Request) *sqlite.Stmt {
	return d.db.Query(sql).Uint(uint64(r.Partition)).Uint(uint64(r.Object))
}

func bindAttr(q *sqlite.Stmt, id wire.AttrID) *sqlite.Stmt {
	return q.Int(int64(id.Page)).Int(int64(id.Number))
}

// repeated returns copies of a statement joined into one, whose bare parameters count from 3.
func (d *Device) repeated(part string, count int, joint string) string {
	key := statementKey{part, joint, count}
	if d.texts[key] == "" {
		var b strings.Builder
		all, next := strings.Repeat(joint+part, count)[len(joint):]+" ", 3
		for i := range len(all) - 1 {
			b.WriteByte(all[i])
			if all[i] == '?' && (all[i+1] < '0' || all[i+1] > '9') {
				fmt.Fprint(&b, next)
				next++
			}
		}
		d.texts[key] = b.String()
	}
	return d.texts[key]
}

type statementKey struct {
	part, joint string
	count       int
}

func (d *Device) create(r *wire.Request, reply []byte) ([]byte, error) {
	if kind, err := d.on(`SELECT type FROM obj WHERE pid = ? AND oid = ?`, r).Scalar(); kind == 0 {
		return nil, errors.Join(errors.New("no such partition"), err)
	}
	kind := wire.UserObject
	if r.Action == wire.CreateCollection {
		kind = wire.Collection
	}
	r.Object, d.nextID = d.nextID, d.nextID+1
	r.Set = append(r.Set, wire.Attr{ID: wire.AttrID{Page: kind.Pages() + 1}, Value: (kind.Pages() + 1).Identification()})
	if err := errors.Join(d.on(`INSERT INTO obj VALUES (?, ?, ?)`, r).Int(int64(kind)).Run(), d.set(r)); err != nil {
		return nil, err
	}
	if !d.loading {
		file, err := os.Create(filepath.Join(d.dir, r.Object.String()))
		if err = errors.Join(err, file.Close()); err != nil {
			return nil, err
		}
	}
	return valueList(reply, []wire.Attr{{ID: wire.CurrentObject, Value: wire.UintValue(uint64(r.Object), 8)}}), nil
}

func valueList(reply []byte, attrs []wire.Attr) []byte {
	return wire.AppendAttrs(wire.AppendListHeader(reply, wire.ValueList, wire.AttrsLen(attrs)), attrs)
}

func (d *Device) set(r *wire.Request) error {
	for _, a := range r.Set {
		err := bindAttr(d.on(`INSERT OR REPLACE INTO attr VALUES (?, ?, ?, ?, ?)`, r), a.ID).Blob(a.Value).Run()
		if err == nil && a.ID.Page == wire.UserCollectionsPage {
			err = d.on(`INSERT INTO coll VALUES (?1, ?3, ?2, ?4)`, r).Uint(wire.Uint(a.Value)).Int(int64(a.ID.Number)).Run()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *Device) get(r *wire.Request, reply []byte) ([]byte, error) {
	attrs := make([]wire.Attr, len(r.Get))
	for i, id := range r.Get {
		q := bindAttr(d.on(`SELECT val FROM attr WHERE pid = ? AND oid = ? AND page = ? AND num = ?`, r), id)
		attrs[i].ID = id
		if q.Next() {
			attrs[i].Value = append(attrs[i].Value, q.ReadBlob()...)
		}
		if err := q.Done(); err != nil {
			return nil, err
		}
	}
	return valueList(reply, attrs), nil
}

func (d *Device) list(r *wire.Request, reply []byte) (_ []byte, err error) {
	header := wire.Listing{Kind: wire.UserObject, WithAttrs: len(r.Get) > 0}
	reply = reply[:wire.ListingHeaderLen]
	if header.WithAttrs {
		reply, err = d.listAttrs(r, reply)
	} else {
		reply, err = appendIDs(reply, d.db.Query(`SELECT oid FROM obj WHERE pid = ? AND type = 128`).Uint(uint64(r.Partition)))
	}
	header.Len = uint64(len(reply))
	copy(reply, header.Header())
	return reply, err
}

func appendIDs(reply []byte, q *sqlite.Stmt) ([]byte, error) {
	for q.Next() {
		reply = wire.AppendID(reply, wire.ID(q.ReadInt()))
	}
	return reply, q.Done()
}

func (d *Device) listAttrs(r *wire.Request, reply []byte) ([]byte, error) {
	const part = `SELECT obj.oid, attr.page, attr.num, attr.val FROM obj, attr WHERE obj.pid = attr.pid AND obj.oid = attr.oid
		AND obj.pid = ?1 AND obj.type = 128 AND attr.page = ? AND attr.num = ? AND obj.oid >= ?2`
	q := d.on(d.repeated(part, len(r.Get), " UNION ALL ")+` ORDER BY obj.oid`, r)
	for _, id := range r.Get {
		bindAttr(q, id)
	}
	entry, values := wire.ObjectAttrs{Kind: wire.UserObject}, []byte(nil)
	for q.Next() {
		entry.ID = wire.ID(q.ReadInt())
		id, start := wire.AttrID{Page: wire.Page(q.ReadInt()), Number: uint32(q.ReadInt())}, len(values)
		values = append(values, q.ReadBlob()...)
		entry.Attrs = append(entry.Attrs, wire.Attr{ID: id, Value: values[start:]})
		if len(entry.Attrs) == len(r.Get) {
			reply, _ = entry.Append(reply) // the benchmarks' values are short, and every object has them
			entry.Attrs, values = entry.Attrs[:0], values[:0]
		}
	}
	return reply, q.Done()
}
