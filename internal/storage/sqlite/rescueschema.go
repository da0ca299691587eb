package sqlite

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"osdtarget/internal/storage/sqlite/btree"
)

// schemaEntry is a row of sqlite_schema.
type schemaEntry struct {
	kind, name, sql string
	root            btree.Page
}

type storedSchema []schemaEntry

// readSchema returns nil unless the file's schema is whole, and has a table of the user's.
func readSchema(file *btree.File) (schema storedSchema) {
	const columns = 6 // the row ID, type, name, tbl_name, rootpage and sql
	for row := range file.Rows(btree.Tree{Root: 1, HasRowID: true, Columns: columns}) {
		if len(row) != columns {
			return nil
		}
		schema = append(schema, schemaEntry{
			kind: string(row[1].Bytes), name: string(row[2].Bytes), root: btree.Page(row[4].Integer), sql: string(row[5].Bytes),
		})
	}
	if !slices.ContainsFunc(schema, func(e schemaEntry) bool { return e.kind == "table" && e.name != epochTable }) {
		return nil
	}
	return schema
}

// sql returns the statements that make the schema.
func (s storedSchema) sql() string {
	var statements []string
	for _, entry := range s {
		if !strings.HasPrefix(entry.name, "sqlite_") {
			statements = append(statements, entry.sql)
		}
	}
	return strings.Join(statements, ";\n")
}

// rowID is the name of the column that leads each row of a table with row IDs.
const rowID = "rowid"

// tree is a table or an index.
type tree struct {
	btree.Tree
	name string
	// columns names the values of each row, with "" for one that is no column. Its first keyLen are a table's primary key.
	columns []string
	keyLen  int
	// isPartial is set for an index of only some of its table's rows.
	isPartial bool
}

func (t *tree) key() []string { return t.columns[:t.keyLen] }

// positionsOf returns where in a row some columns are, or nil unless it has them all.
func (t *tree) positionsOf(columns []string) (positions []int) {
	for _, column := range columns {
		if column == "" {
			continue
		}
		position := slices.Index(t.columns, column)
		if position < 0 {
			return nil
		}
		positions = append(positions, position)
	}
	return positions
}

// describer tells how a database stores its rows. Each tree has the root that the stored
// schema gives it, or without that the one that it has in conn, which has the same schema.
type describer struct {
	conn   *Conn
	stored storedSchema
}

func (d describer) query(sql, name string) *Stmt {
	return d.conn.Query(strings.ReplaceAll(sql, "?", "CAST(?1 AS TEXT)")).Blob([]byte(name))
}

// tree describes an index, or a table without row IDs. For a table with them it has no columns.
func (d describer) tree(name string) (*tree, error) {
	root, rootErr := d.query(`SELECT rootpage FROM sqlite_schema WHERE name = ?`, name).Scalar()
	keyLen, keyErr := d.query(`SELECT sum(key) FROM pragma_index_xinfo(?)`, name).Scalar()
	columns, err := d.query(`SELECT iif(cid = -1, '`+rowID+`', name) FROM pragma_index_xinfo(?) ORDER BY seqno`, name).texts()
	t := &tree{Tree: btree.Tree{Root: btree.Page(root), Columns: len(columns)}, name: name, columns: columns, keyLen: int(keyLen)}
	if i := slices.IndexFunc(d.stored, func(e schemaEntry) bool { return e.name == name }); i >= 0 {
		t.Root = d.stored[i].root
	}
	return t, errors.Join(rootErr, keyErr, err)
}

func (d describer) table(name string) (*tree, error) {
	t, err := d.tree(name)
	if err != nil || len(t.columns) > 0 {
		return t, err
	}
	// A column that is another name for the row ID is stored as NULL.
	columns, err := d.query(`SELECT iif(pk AND type = 'INTEGER' AND sum(pk) OVER () = 1, '', name) FROM pragma_table_info(?) ORDER BY cid`, name).texts()
	t.columns = append([]string{rowID}, columns...)
	t.HasRowID, t.Columns, t.keyLen = true, len(t.columns), 1
	return t, err
}

func (d describer) indexes(table string) (indexes []*tree, err error) {
	const list = `SELECT name FROM pragma_index_list(?) WHERE name IN (SELECT name FROM sqlite_schema) AND partial = `
	for _, isPartial := range []bool{false, true} {
		names, err := d.query(list+strconv.FormatBool(isPartial), table).texts()
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			index, err := d.tree(name)
			if err != nil {
				return nil, err
			}
			index.isPartial, indexes = isPartial, append(indexes, index)
		}
	}
	return indexes, nil
}
