package sqlite

import (
	"errors"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// Stmt is one use of a prepared statement. Parameters are bound and columns
// read in order. A statement must be done before its text is queried again.
type Stmt struct {
	conn   *Conn
	handle uintptr
	text   string
	writes bool
	// bound is the parameters as a journal records them.
	bound    []byte
	spelling spelling
	param    int32
	column   int32
	err      error
	// blobs holds bound values outside Go's memory, where nothing moves them.
	blobs []cBuffer
}

// maxKeptBlob is the largest buffer that a statement keeps for its next use.
const maxKeptBlob = 128 << 10

type cBuffer struct {
	at   uintptr
	size int
}

// Query starts a use of the statement with this text.
func (c *Conn) Query(sql string) *Stmt {
	if c.journal != nil {
		if err := c.journal.ready(); err != nil {
			return &Stmt{conn: c, err: err}
		}
	}
	s, ok := c.statements[sql]
	if !ok {
		s = &Stmt{conn: c, text: sql, spelling: spelling{number: uint64(len(c.statements))}}
		s.handle, s.err = c.create(sql, func(text, out uintptr) int32 {
			return lib.Xsqlite3_prepare_v3(c.tls, c.db, text, -1, lib.SQLITE_PREPARE_PERSISTENT, out, 0)
		})
		if s.err != nil {
			return s
		}
		s.writes = lib.Xsqlite3_stmt_readonly(c.tls, s.handle) == 0
		c.statements[sql] = s
	}
	if s.param != 0 || s.column != 0 {
		_ = s.Done() // a panic cut its last use short
	}
	return s
}

func (s *Stmt) note(code int32) {
	if code != lib.SQLITE_OK && s.err == nil {
		s.err = s.conn.check(code)
		if s.err != nil && s.conn.journal != nil {
			s.conn.journal.failed(s.err)
		}
	}
}

// Int binds the next parameter.
func (s *Stmt) Int(v int64) *Stmt {
	if s.writes {
		s.bound = appendItem(s.bound, tagInt, uint64(v))
	}
	if s.conn.isDeferring {
		return s
	}
	s.param++
	s.note(lib.Xsqlite3_bind_int64(s.conn.tls, s.handle, s.param, v))
	return s
}

// Uint binds the next parameter. SQLite takes values from 2⁶³ up as negative.
func (s *Stmt) Uint(v uint64) *Stmt { return s.Int(int64(v)) }

// Blob binds the next parameter.
func (s *Stmt) Blob(v []byte) *Stmt {
	if s.writes {
		s.bound = appendBytes(s.bound, tagBlob, v)
	}
	if s.conn.isDeferring {
		return s
	}
	return s.bindBytes(v, lib.Xsqlite3_bind_blob)
}

// binder is SQLite's function that binds a blob, or the one that binds a text.
type binder func(tls *libc.TLS, handle uintptr, param int32, at uintptr, length int32, destructor uintptr) int32

func (s *Stmt) bindBytes(v []byte, bind binder) *Stmt {
	if s.err != nil {
		return s
	}
	s.param++
	for len(s.blobs) < int(s.param) {
		s.blobs = append(s.blobs, cBuffer{})
	}
	buf := &s.blobs[s.param-1]
	if buf.size <= len(v) {
		libc.Xfree(s.conn.tls, buf.at)
		*buf = cBuffer{libc.Xmalloc(s.conn.tls, libc.Tsize_t(len(v)+64)), len(v) + 64}
		if buf.at == 0 {
			buf.size, s.err = 0, errors.New("sqlite: out of memory")
			return s
		}
	}
	copy(libc.GoBytes(buf.at, buf.size), v)
	s.note(bind(s.conn.tls, s.handle, s.param, buf.at, int32(len(v)), lib.SQLITE_STATIC))
	return s
}

// Next moves to the next row, and reports whether there is one.
func (s *Stmt) Next() bool {
	if s.err != nil {
		return false
	}
	s.column = 0
	code := lib.Xsqlite3_step(s.conn.tls, s.handle)
	if code == lib.SQLITE_ROW {
		return true
	}
	s.note(code)
	return false
}

// ReadInt reads the next column. NULL is 0.
func (s *Stmt) ReadInt() int64 {
	s.column++
	return lib.Xsqlite3_column_int64(s.conn.tls, s.handle, s.column-1)
}

// ReadUint reads the next column as [Stmt.Uint] bound it.
func (s *Stmt) ReadUint() uint64 { return uint64(s.ReadInt()) }

// ReadBlob reads the next column. The bytes are SQLite's, and valid until the statement moves on.
func (s *Stmt) ReadBlob() []byte {
	s.column++
	at := lib.Xsqlite3_column_blob(s.conn.tls, s.handle, s.column-1)
	if at == 0 {
		return nil
	}
	return libc.GoBytes(at, int(lib.Xsqlite3_column_bytes(s.conn.tls, s.handle, s.column-1)))
}

// Done ends this use and returns its first error.
func (s *Stmt) Done() error {
	s.note(lib.Xsqlite3_reset(s.conn.tls, s.handle))
	for i, buf := range s.blobs {
		if buf.size > maxKeptBlob {
			lib.Xsqlite3_bind_null(s.conn.tls, s.handle, int32(i+1))
			libc.Xfree(s.conn.tls, buf.at)
			s.blobs[i] = cBuffer{}
		}
	}
	err := s.err
	if cap(s.bound) > maxKeptBlob {
		s.bound = nil
	}
	s.param, s.column, s.err, s.bound = 0, 0, nil, s.bound[:0]
	return err
}

// Run runs a statement that returns no rows. Only Run may be used for one that writes.
func (s *Stmt) Run() error {
	if s.conn.isDeferring && s.err == nil {
		s.conn.journal.deferStatement(s)
		return nil
	}
	s.Next()
	hasWritten := s.writes && s.err == nil
	if hasWritten && s.conn.journal != nil {
		s.err = s.conn.journal.ran(s)
	}
	return s.Done()
}

// Scalar returns the first column of the first row, or 0 if there is none.
func (s *Stmt) Scalar() (int64, error) {
	var v int64
	if s.Next() {
		v = s.ReadInt()
	}
	return v, s.Done()
}

// texts returns the first column of every row.
func (s *Stmt) texts() ([]string, error) {
	var texts []string
	for s.Next() {
		texts = append(texts, string(s.ReadBlob()))
	}
	return texts, s.Done()
}

func (s *Stmt) finalize() {
	lib.Xsqlite3_finalize(s.conn.tls, s.handle)
	for _, buf := range s.blobs {
		libc.Xfree(s.conn.tls, buf.at)
	}
}
