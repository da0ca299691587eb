package attrdb

import (
	"fmt"
	"strings"
)

// Rule is one thing that must hold among the tables.
type Rule struct {
	// fault is a format for the two numbers that follow the key in each row of find.
	fault string
	// find selects what breaks the rule, among the partitions from ?1 to ?2.
	find string
	// repair mends the rows in the table "faults" (part, id, a, b), or is empty. It never deletes what a user stored.
	repair string
}

// Fragments of the rules.
const (
	inScope = ` part BETWEEN ?1 AND ?2 `
	// countsAsUsed picks the application pages and the named values page.
	countsAsUsed = ` (page >= 0xF0000000 OR page % 0x30000000 BETWEEN 0x10000 AND 0x1FFFFFFF OR page = 0x20000000) `
	attrBytes    = ` (SELECT coalesce(sum(length(value)), 0) FROM attrs a INDEXED BY attrs_by_object WHERE a.part = o.part AND a.id = o.id AND` + countsAsUsed + `) `
	// pointers lists what the Collections pages say, for the collections that exist.
	pointers = ` (SELECT DISTINCT a.part, c.id AS collection, a.id FROM objects c INDEXED BY collections
		CROSS JOIN (SELECT DISTINCT part, number FROM attrs WHERE page = 4 AND` + inScope + `) slot ON slot.part = c.part
		CROSS JOIN attrs a INDEXED BY attrs_by_value ON a.number = slot.number AND a.part = c.part AND a.page = 4 AND a.value = unhex(printf('%016x', c.id))
		WHERE c.kind BETWEEN 64 AND 65 AND c.kind = 64 AND c.part BETWEEN ?1 AND ?2) `
	emptyRow = `, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0 FROM faults`
)

func missing(part, id string) string {
	return ` NOT EXISTS (SELECT 1 FROM objects o WHERE o.part = ` + part + ` AND o.id = ` + id + `) `
}

// shelvesWithRows looks in every table, since the next partition on a shelf would inherit any row that is left there.
func shelvesWithRows() string {
	var selects []string
	for _, table := range shelfTables {
		selects = append(selects, `SELECT part FROM `+table.name+` WHERE`+inScope)
	}
	return strings.Join(selects, `UNION `)
}

func dataBytes(table string) string {
	return `+ (SELECT coalesce(sum(length), 0) FROM ` + table + ` e WHERE e.part = o.part AND e.id = o.id AND +blob != 0) `
}

// counted is the rule that a column of some objects equals a count.
func counted(what, column, which, count string) Rule {
	return Rule{
		what + " is recorded as %d and is really %d",
		`SELECT * FROM (SELECT part, id, ` + column + ` AS a, ` + count + ` AS b FROM objects o WHERE` + inScope + `AND ` + which + `) WHERE a != b`,
		`UPDATE objects SET ` + column + ` = b FROM faults f WHERE objects.part = f.part AND objects.id = f.id`,
	}
}

// Rules lists the rules in an order in which a repair breaks none of the earlier ones.
func Rules() []Rule {
	return []Rule{
		{
			"the list of partitions lacks the one whose rows are stored under %#x; a repair adds it, perhaps with a new ID",
			`SELECT 0, 0, part, 0 FROM (` + shelvesWithRows() + `)
				WHERE part NOT IN (SELECT shelf FROM partitions UNION SELECT shelf FROM loose_shelves UNION SELECT 0)`,
			`INSERT OR IGNORE INTO partitions SELECT iif(a BETWEEN 0 AND 0xFFFF, a + 0x7F000000, a), a FROM faults`,
		}, {
			"it has attributes or data but no record; a repair makes one",
			`SELECT part, id, 0, 0 FROM (SELECT part, id FROM attrs WHERE` + inScope + `UNION SELECT part, id FROM uses WHERE` + inScope + `) t
				WHERE id != 0 AND` + missing("t.part", "t.id"),
			`INSERT INTO objects SELECT part, id, iif(EXISTS (SELECT 1 FROM attrs a WHERE a.part = faults.part AND a.id = faults.id
				AND page BETWEEN 0x60000000 AND 0x8FFFFFFF), 64, 128)` + emptyRow,
		}, {
			"it has contents but no record; a repair makes one",
			`SELECT part, 0, 0, 0 FROM (SELECT shelf AS part FROM partitions WHERE shelf BETWEEN ?1 AND ?2 UNION SELECT 0) t WHERE` + missing("t.part", "0"),
			`INSERT INTO objects SELECT part, 0, iif(part = 0, 1, 2)` + emptyRow,
		}, {
			"its type code %d does not go with its IDs",
			`SELECT part, id, kind, 0 FROM objects WHERE` + inScope + `AND NOT
				iif(id = 0, kind = iif(part = 0, 1, 2), part != 0 AND kind IN (64, 65, 128))`,
			"",
		}, {
			"the list of objects has a run from here to %#x, of which only %d exist",
			`SELECT * FROM (SELECT part, first, last, (SELECT count(*) FROM objects o WHERE o.part = r.part AND kind = 128
				AND o.id BETWEEN first AND last) AS found FROM runs r WHERE` + inScope + `) WHERE found != last - first + 1`,
			`DELETE FROM runs WHERE (part, last) IN (SELECT part, a FROM faults)`,
		}, {
			"it is missing from the list of objects",
			`SELECT part, id, 0, 0 FROM objects o WHERE` + inScope + `AND kind = 128 AND NOT coalesce(id >=
				(SELECT first FROM runs r WHERE r.part = o.part AND last >= o.id ORDER BY last LIMIT 1), 0)`,
			`INSERT INTO runs SELECT part, id, id FROM faults`,
		}, {
			"it lists member %#x, but one of the two does not exist",
			`SELECT part, collection, id, 0 FROM members t WHERE` + inScope + `AND (` + missing("t.part", "t.id") + `OR` + missing("t.part", "t.collection") + `)`,
			`DELETE FROM members WHERE (part, collection, id) IN (SELECT part, id, a FROM faults)`,
		}, {
			"its collection pointer %d names no linked collection",
			`SELECT part, id, number, 0 FROM attrs a WHERE` + inScope + `AND page = 4 AND (part, value) NOT IN
				(SELECT part, unhex(printf('%016x', id)) FROM objects INDEXED BY collections WHERE kind BETWEEN 64 AND 65 AND kind = 64)`,
			`DELETE FROM attrs WHERE page = 4 AND (part, id, number) IN (SELECT part, id, a FROM faults)`,
		}, {
			"object %#x points to it but is not listed as a member",
			`SELECT *, 0 FROM (SELECT * FROM` + pointers + `EXCEPT SELECT part, collection, id FROM members WHERE` + inScope + `)`,
			`INSERT INTO members SELECT part, id, a FROM faults`,
		}, {
			"it lists member %#x, which does not point to it",
			`SELECT *, 0 FROM (SELECT m.part, m.collection, m.id FROM members m JOIN objects c ON c.part = m.part AND c.id = m.collection
				WHERE c.kind = 64 AND m.part BETWEEN ?1 AND ?2 EXCEPT SELECT * FROM` + pointers + `)`,
			`DELETE FROM members WHERE (part, collection, id) IN (SELECT part, id, a FROM faults)`,
		}, {
			"two runs of its data overlap at %d",
			`SELECT part, id, start, 0 FROM extents e WHERE` + inScope + `AND start < (SELECT start + length FROM extents p
				WHERE p.part = e.part AND p.id = e.id AND p.start < e.start ORDER BY start DESC LIMIT 1)`,
			"",
		}, {
			"two runs of its records overlap in fork %d",
			`SELECT part, id, iif(fork < 0, fork & ~(1 << 63), fork | (1 << 63)), 0 FROM records r WHERE` + inScope + `AND first <= (SELECT last FROM records p
				WHERE p.part = r.part AND p.id = r.id AND p.fork = r.fork AND p.last < r.last ORDER BY last DESC LIMIT 1)`,
			"",
		}, {
			"it has %d versions, which are not all those up to its newest",
			`SELECT part, id, kept, 0 FROM (SELECT part, id, count(*) AS kept, min(version) AS oldest, max(version) AS newest
				FROM versions WHERE` + inScope + `GROUP BY part, id) v WHERE kept != newest - oldest + 1
				OR newest + 1 IS NOT (SELECT commits FROM objects o WHERE o.part = v.part AND o.id = v.id)
				UNION ALL SELECT part, id, 0, 0 FROM objects o WHERE` + inScope + `AND commits > 0
				AND NOT EXISTS (SELECT 1 FROM versions v WHERE v.part = o.part AND v.id = o.id)`,
			"",
		}, {
			"it has history for version %d, which follows none that it keeps",
			`SELECT DISTINCT part, id, version, 0 FROM history h WHERE` + inScope + `AND NOT EXISTS
				(SELECT 1 FROM versions v WHERE v.part = h.part AND v.id = h.id AND v.version = h.version - 1)`,
			"",
		}, {
			"its source is no partition",
			`SELECT part, 0, 0, 0 FROM attrs WHERE` + inScope + `AND page = 0x50000002 AND number = 2 AND value NOT IN
				(SELECT unhex(printf('%016x', id)) FROM partitions)`,
			`DELETE FROM attrs WHERE page = 0x50000002 AND number = 2 AND part IN (SELECT part FROM faults)`,
		}, {
			"function %#x has code but no description",
			`SELECT part, 0, id, 0 FROM functions f WHERE` + inScope + `AND NOT EXISTS
				(SELECT 1 FROM attrs a WHERE a.part = f.part AND a.id = 0 AND page = 0x50000001 AND number = f.slot)`,
			"",
		}, {
			"the code of function %#x is missing",
			`SELECT part, 0, id, 0 FROM functions f WHERE` + inScope + `AND NOT EXISTS (SELECT 1 FROM code c WHERE c.part = f.part AND c.id = f.id)`,
			"",
		}, {
			"its count of the bytes in use in data file %#x is not %d",
			`SELECT 0, 0, file, sum(length) FROM (SELECT file, length, 0 AS live FROM segments WHERE pack_at >= 0 UNION ALL
				SELECT file, 0, live FROM packs) WHERE 0 BETWEEN ?1 AND ?2 GROUP BY file HAVING sum(length) != sum(live)`,
			`INSERT INTO packs SELECT a, (SELECT coalesce(max(pack_at + length), 0) FROM segments WHERE file = a), b FROM faults WHERE true
				ON CONFLICT DO UPDATE SET size = max(size, excluded.size), live = excluded.live`,
		},
		counted("its length", "length", "kind = 128",
			`max(length, coalesce((SELECT start + length FROM extents e WHERE e.part = o.part AND e.id = o.id ORDER BY start DESC LIMIT 1), 0))`),
		counted("its used capacity", "used", "id != 0",
			attrBytes+dataBytes("extents")+dataBytes("history")+dataBytes("records")),
		counted("its used capacity", "used", "id = 0",
			attrBytes+`+ (SELECT coalesce(sum(used), 0) FROM objects m WHERE m.part = o.part AND m.id != 0)
			+ (SELECT coalesce(sum(length(code)), 0) FROM code f WHERE f.part = o.part)`),
		counted("its number of members", "members", "kind BETWEEN 64 AND 65",
			`(SELECT count(*) FROM members m WHERE m.part = o.part AND m.collection = o.id)`),
		counted("its number of user objects", "members", "kind = 2", `(SELECT count(*) FROM objects m WHERE m.part = o.part AND m.kind = 128)`),
		counted("its number of collections", "collections", "kind = 2",
			`(SELECT count(*) FROM objects m WHERE m.part = o.part AND m.kind BETWEEN 64 AND 65)`),
		counted("its number of partitions", "members", "kind = 1", `(SELECT count(*) FROM partitions)`),
	}
}

// CanRepair reports whether [DB.Repair] does anything for r.
func (r Rule) CanRepair() bool { return r.repair != "" }

// withFaults starts a statement that has a rule's faults as a table. A loose shelf is half full, and has none.
func (r Rule) withFaults() string {
	return `WITH found(part, id, a, b) AS (` + r.find + `),
		faults AS MATERIALIZED (SELECT * FROM found WHERE part NOT IN (SELECT shelf FROM loose_shelves)) `
}

// Check calls report for each object of a partition, or of the device, that breaks a rule.
func (db *DB) Check(r Rule, partition ID, report func(Key, string)) error {
	first, last := db.scope(partition)
	q := db.conn.Query(r.withFaults() + `SELECT *, ?1, ?2 FROM faults`).Int(first).Int(last)
	for q.Next() {
		shelf, id, numbers := Shelf(q.ReadInt()), readID(q), []any{q.ReadUint(), q.ReadUint()}
		if partition, found := db.PartitionOn(shelf); found { // the first rule reports the others
			report(Key{Partition: partition, ID: id}, fmt.Sprintf(r.fault, numbers[:strings.Count(r.fault, "%")]...))
		}
	}
	return q.Done()
}

// Repair mends everything on the device that breaks a rule. Nothing else may be using the database.
func (db *DB) Repair(r Rule) error {
	first, last := db.scope(0)
	if err := db.conn.Query(r.withFaults() + r.repair).Int(first).Int(last).Run(); err != nil {
		return err
	}
	return db.loadShelves()
}

// CheckPages calls report for each thing that SQLite finds wrong with its own file.
func (db *DB) CheckPages(report func(string)) error {
	q := db.conn.Query(`PRAGMA integrity_check`)
	for q.Next() {
		if line := string(q.ReadBlob()); line != "ok" {
			report(line)
		}
	}
	return q.Done()
}
