package sqlite

import (
	"fmt"
	"slices"
	"strings"

	lib "modernc.org/sqlite/lib"

	"osdtarget/internal/storage/sqlite/btree"
)

// rowRescue copies the rows of a damaged file to a database of the same schema.
type rowRescue struct {
	conn *Conn
	file *btree.File
	*losses
}

// gap is a place in a table where rows may be lost, between the keys of two that are not. Nil is the table's start or end.
type gap struct{ after, before RowKey }

// tableDamage is what a table's own b-tree lacks.
type tableDamage struct {
	gaps []gap
	// suspects has the keys of rows that are known to have existed, and may not be saved.
	suspects []btree.Row
}

func (r *rowRescue) copyTables(stored storedSchema) error {
	d := describer{conn: r.conn, stored: stored}
	names, err := r.conn.tables("main")
	if err != nil {
		return err
	}
	for _, name := range names {
		table, err := d.table(name)
		if err != nil {
			return err
		}
		indexes, err := d.indexes(name)
		if err != nil {
			return err
		}
		if err := r.copyTable(table, indexes); err != nil {
			return err
		}
	}
	return nil
}

func (r *rowRescue) copyTable(table *tree, indexes []*tree) error {
	damage, err := r.copyOwnRows(table)
	if isIntact := len(damage.gaps)+len(damage.suspects) == 0 && !r.file.MayMislead; err != nil || isIntact {
		return err
	}
	for _, index := range indexes {
		isWhole, err := r.consult(index, table, &damage)
		if err != nil {
			return err
		}
		if isWhole && !index.isPartial {
			damage.gaps = nil // every row that was in them is a suspect now
		}
	}
	for _, g := range damage.gaps {
		r.addRange(table, g)
	}
	return r.reportMissing(table, damage.suspects)
}

func (r *rowRescue) copyOwnRows(table *tree) (damage tableDamage, err error) {
	insert, positions := insertInto(table), table.positionsOf(table.columns)
	var last btree.Row
	isInGap := false
	for row := range r.file.Rows(table.Tree) {
		if len(row) < table.keyLen {
			if !isInGap {
				damage.gaps = append(damage.gaps, gap{after: keyOf(last)})
			}
			isInGap = true
			continue
		}
		last = row[:table.keyLen]
		if isInGap {
			damage.gaps[len(damage.gaps)-1].before, isInGap = keyOf(last), false
		}
		if len(row) < table.Columns {
			damage.suspects = append(damage.suspects, last)
		} else if err := r.conn.Query(insert).values(pick(row, positions)).Run(); err != nil {
			return damage, err
		}
	}
	return damage, nil
}

// consult takes from an index the rows that a table lacks, or if it has not all their
// columns, their keys. It reports whether it could read the key of every entry.
func (r *rowRescue) consult(index, table *tree, damage *tableDamage) (isWhole bool, err error) {
	insert, exists := insertInto(table), existsIn(table)
	keyPositions, rowPositions := index.positionsOf(table.key()), index.positionsOf(table.columns)
	isWhole = true
	for entry := range r.file.Rows(index.Tree) {
		if len(entry) <= slices.Max(keyPositions) {
			isWhole = false
			continue
		}
		key := pick(entry, keyPositions)
		found, err := r.conn.Query(exists).values(key).Scalar()
		switch {
		case err != nil || found != 0:
		case rowPositions != nil && len(entry) == index.Columns:
			err = r.conn.Query(insert).values(pick(entry, rowPositions)).Run()
		default:
			damage.suspects = append(damage.suspects, key)
		}
		if err != nil {
			return false, err
		}
	}
	return isWhole, nil
}

func (r *rowRescue) reportMissing(table *tree, suspects []btree.Row) error {
	var missing []RowKey
	for _, key := range suspects {
		found, err := r.conn.Query(existsIn(table)).values(key).Scalar()
		if err != nil {
			return err
		}
		if found == 0 {
			missing = append(missing, keyOf(key))
		}
	}
	slices.SortFunc(missing, slices.Compare)
	for _, key := range slices.CompactFunc(missing, slices.Equal) {
		r.addRow(table, key)
	}
	return nil
}

func pick(row btree.Row, positions []int) btree.Row {
	picked := make(btree.Row, len(positions))
	for i, position := range positions {
		picked[i] = row[position]
	}
	return picked
}

// columnList returns the names of some columns for SQL, and a parameter for each.
func columnList(columns []string) (names, parameters string) {
	var list []string
	for _, column := range columns {
		if column != "" {
			list = append(list, quoted(column))
		}
	}
	return strings.Join(list, ", "), strings.Repeat(", ?", len(list))[2:]
}

func insertInto(table *tree) string {
	names, parameters := columnList(table.columns)
	return fmt.Sprintf("INSERT OR IGNORE INTO %s (%s) VALUES (%s)", quoted(table.name), names, parameters)
}

func existsIn(table *tree) string {
	names, parameters := columnList(table.key())
	return fmt.Sprintf("SELECT 1 FROM %s WHERE (%s) = (%s)", quoted(table.name), names, parameters)
}

// values binds the next parameters, on a connection with no journal.
func (s *Stmt) values(row btree.Row) *Stmt {
	for _, v := range row {
		switch v.Kind {
		case btree.Integer:
			s.Int(v.Integer)
		case btree.Blob:
			s.Blob(v.Bytes)
		case btree.Text:
			s.bindBytes(v.Bytes, lib.Xsqlite3_bind_text)
		case btree.Real:
			s.param++
			s.note(lib.Xsqlite3_bind_double(s.conn.tls, s.handle, s.param, v.Real))
		case btree.Null:
			s.param++
			s.note(lib.Xsqlite3_bind_null(s.conn.tls, s.handle, s.param))
		}
	}
	return s
}
