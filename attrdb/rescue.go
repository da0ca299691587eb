package attrdb

import (
	"fmt"
	"math"
	"slices"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/sqlite"
)

// LossExtent says how much is known of what a [Loss] took.
type LossExtent = sqlite.Extent

// The extents of a loss.
const (
	// NothingLost is for damage that was mended, or took nothing that is known of.
	NothingLost = sqlite.NothingLost
	// RowsLost is for rows that Table is known to have had under First, which equals Last.
	RowsLost = sqlite.RowLost
	// RangeLost is for any rows that Table had from First to Last. Those are from the rows on either side, which survive.
	RangeLost = sqlite.RangeLost
	// ChangesLost is for transactions of which nothing is known, so that any object may be missing or out of date.
	ChangesLost = sqlite.ChangesLost
)

// Loss is one thing that [Rescue] has found. Only a loss of rows has the fields after Text.
type Loss struct {
	Extent LossExtent
	// Text says it in plain words.
	Text  string
	Table string
	// Columns names the numbers in First and Last. They are the first two of the table's key, with "" and 0 for a second
	// that it lacks. For [RowsLost] they are "part" and "id" if the key has those anywhere, and so name an object.
	Columns [2]string
	// First and Last are ordered as the table is, so IDs from 2⁶³ up are negative. An open end is the least or greatest number.
	First, Last [2]int64
}

// Rescue replaces a database that [Open] refuses with [ErrDamaged], or that gives [ErrCorrupt], by one with all that can
// be saved, and reports what could not. The database must be closed. Rows that survive may then break the [Rules], and
// any table may be empty. The old files and a list of the losses go to [disk.AsideFolder].
//
// Rescue changes and reports nothing if the database is sound, and may be killed and run again.
func Rescue(fsys disk.FS, options Options, report func(Loss)) error {
	losses, err := sqlite.Rescue(fsys, options.forSQLite())
	reported := map[Loss]bool{}
	for _, found := range losses {
		if loss := summarize(found); !reported[loss] {
			reported[loss] = true
			report(loss)
		}
	}
	return err
}

// summarize leaves of a loss's keys only two columns, so that the rows of one object make one loss.
func summarize(found sqlite.Loss) Loss {
	loss := Loss{Extent: found.Extent, Text: found.Text, Table: found.Table}
	columns := found.KeyColumns[:min(2, len(found.KeyColumns))]
	namesObject := slices.Contains(found.KeyColumns, "part") && slices.Contains(found.KeyColumns, "id")
	if found.Extent == RowsLost && namesObject {
		columns = []string{"part", "id"}
	}
	for i, column := range columns {
		position := slices.Index(found.KeyColumns, column)
		loss.Columns[i], loss.First[i], loss.Last[i] = column, math.MinInt64, math.MaxInt64
		if found.First != nil {
			loss.First[i] = found.First[position]
		}
		if found.Last != nil {
			loss.Last[i] = found.Last[position]
		}
	}
	if found.Extent == RowsLost && namesObject {
		loss.Text = fmt.Sprintf("table %s lost rows of object %#x on shelf %#x", loss.Table, uint64(loss.First[1]), uint64(loss.First[0]))
	}
	return loss
}

// ObjectsOf lists the objects whose rows a loss is of, as far as that is known.
func (db *DB) ObjectsOf(loss Loss) (keys []Key, err error) {
	if loss.Columns != [2]string{"part", "id"} {
		return nil, nil
	}
	add := func(shelf, id int64) {
		if partition, found := db.PartitionOn(Shelf(shelf)); found {
			keys = append(keys, Key{Partition: partition, ID: ID(id)})
		}
	}
	if loss.Extent == RowsLost {
		add(loss.First[0], loss.First[1])
		return keys, nil
	}
	q := db.conn.Query(`SELECT part, id FROM objects WHERE (part, id) BETWEEN (?, ?) AND (?, ?)`)
	for bindAll(q, slices.Concat(loss.First[:], loss.Last[:])); q.Next(); {
		add(q.ReadInt(), q.ReadInt())
	}
	return keys, q.Done()
}
