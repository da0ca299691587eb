// Package sqlite is a thin binding to the SQLite of modernc.org/sqlite. It calls
// the library's C interface because database/sql costs more for each statement
// and each row than SQLite does for most of ours.
//
// A [Conn] is for one goroutine at a time. Statements are prepared once and
// found again by their text, and errors are sticky, so a use reads:
//
//	q := conn.Query("SELECT a FROM t WHERE b = ?").Int(b)
//	for q.Next() {
//		use(q.ReadInt())
//	}
//	return q.Done()
//
// [Open] keeps a store's database in four files:
//
//	attrs.db       SQLite's file, with a checksum in each page
//	attrs.db-wal   SQLite's log, which matters only while a checkpoint is copied from it
//	attrs.journal  the transactions since the last checkpoint; see [Journal]
//	attrs.mark     what the other three must hold, so that damage is not taken for a crash
package sqlite

import (
	"encoding/binary"
	"errors"
	"fmt"

	"modernc.org/libc"
	_ "modernc.org/sqlite" // its init prepares the library
	lib "modernc.org/sqlite/lib"
)

// ErrCorrupt means that the database file is damaged, or is no database.
var ErrCorrupt = errors.New("the database is damaged")

// statementError is SQLite's refusal of a statement, with no fault of a file behind it.
type statementError string

func (e statementError) Error() string { return "sqlite: " + string(e) }

// Conn is a connection to one database.
type Conn struct {
	tls        *libc.TLS
	db         uintptr
	statements map[string]*Stmt
	files      *fileSystem // nil for a database opened by path
	journal    *Journal    // nil for plain SQLite transactions
	// isDeferring is set while statements are only recorded.
	isDeferring bool
}

// OpenPath opens or creates a database on SQLite's own file layer.
func OpenPath(path string) (*Conn, error) { return open(path, "unix", nil) }

func open(name, vfsName string, files *fileSystem) (*Conn, error) {
	c := &Conn{tls: libc.NewTLS(), statements: map[string]*Stmt{}, files: files}
	const flags = lib.SQLITE_OPEN_READWRITE | lib.SQLITE_OPEN_CREATE | lib.SQLITE_OPEN_NOMUTEX
	var err error
	c.db, err = c.create(name+"\x00"+vfsName, func(text, out uintptr) int32 {
		return lib.Xsqlite3_open_v2(c.tls, text, out, flags, text+uintptr(len(name)+1))
	})
	if err == nil {
		// Or SQLite would compile a statement again whenever a bound of its range changes.
		err = c.enable(lib.SQLITE_DBCONFIG_ENABLE_QPSG)
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// enable turns on one of SQLite's options for a connection.
func (c *Conn) enable(option int32) error {
	args := libc.NewVaList(int32(1), uintptr(0))
	defer libc.Xfree(c.tls, args)
	return c.check(lib.Xsqlite3_db_config(c.tls, c.db, option, args))
}

// create calls a C function that takes a string and returns a handle through a pointer.
func (c *Conn) create(text string, call func(text, out uintptr) int32) (uintptr, error) {
	cText, err := libc.CString(text)
	if err != nil {
		return 0, err
	}
	defer libc.Xfree(c.tls, cText)
	out := c.tls.Alloc(8)
	defer c.tls.Free(8)
	handle := libc.GoBytes(out, 8)
	clear(handle)
	err = c.check(call(cText, out))
	return uintptr(binary.NativeEndian.Uint64(handle)), err
}

// check turns a result code into an error that wraps the file system's own, where that was the cause.
func (c *Conn) check(code int32) error {
	switch code & 0xFF {
	case lib.SQLITE_OK, lib.SQLITE_ROW, lib.SQLITE_DONE:
		return nil
	case lib.SQLITE_IOERR, lib.SQLITE_FULL, lib.SQLITE_CANTOPEN:
		if c.files != nil && c.files.lastErr != nil {
			return c.files.lastErr
		}
	case lib.SQLITE_CORRUPT, lib.SQLITE_NOTADB:
		return fmt.Errorf("%w: %s", ErrCorrupt, libc.GoString(lib.Xsqlite3_errstr(c.tls, code)))
	}
	if c.db == 0 {
		return statementError(libc.GoString(lib.Xsqlite3_errstr(c.tls, code)))
	}
	return statementError(libc.GoString(lib.Xsqlite3_errmsg(c.tls, c.db)))
}

// Script runs statements that are needed once, such as a schema.
func (c *Conn) Script(sql string) error {
	if c.journal != nil {
		c.journal.ranScript()
	}
	_, err := c.create(sql, func(text, _ uintptr) int32 { return lib.Xsqlite3_exec(c.tls, c.db, text, 0, 0, 0) })
	if err != nil && c.journal != nil {
		c.journal.failed(err)
	}
	return err
}

// Begin starts a transaction on a connection without a [Journal].
func (c *Conn) Begin() error { return c.Query("BEGIN").Run() }

// Commit ends the transaction. When it returns, a kill of the process cannot undo it.
func (c *Conn) Commit() error { return c.Query("COMMIT").Run() }

// Rollback undoes the transaction, unless an error has already made SQLite do so.
func (c *Conn) Rollback() error {
	c.resetStatements()
	if !c.inTransaction() {
		return nil
	}
	return c.Query("ROLLBACK").Run()
}

func (c *Conn) inTransaction() bool { return lib.Xsqlite3_get_autocommit(c.tls, c.db) == 0 }

func (c *Conn) resetStatements() {
	for _, s := range c.statements {
		lib.Xsqlite3_reset(c.tls, s.handle)
	}
}

// copyLog copies the log's pages to the database. No transaction may be open.
func (c *Conn) copyLog() error {
	return c.check(lib.Xsqlite3_wal_checkpoint_v2(c.tls, c.db, 0, lib.SQLITE_CHECKPOINT_TRUNCATE, 0, 0))
}

// Changes counts the rows that the last statement inserted, updated or deleted.
func (c *Conn) Changes() int64 { return lib.Xsqlite3_changes64(c.tls, c.db) }

// Close closes the database.
func (c *Conn) Close() error {
	for _, s := range c.statements {
		s.finalize()
	}
	err := c.check(lib.Xsqlite3_close_v2(c.tls, c.db))
	c.tls.Close()
	if c.files != nil {
		err = errors.Join(err, c.files.registration.Close())
	}
	return err
}
