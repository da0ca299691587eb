package attrdb

// IDs and other unsigned numbers are stored in two's complement, so those from 2⁶³ up are negative.
//
// No table has row IDs. They would be given out in the order in which SQLite
// happens to produce rows, and a replay of the journal must not depend on that.
const schema = objectTables + partitionTables + deviceTable + securityTables + functionTables + dataTables

const securityTables = `
CREATE TABLE secrets (
	partition INTEGER NOT NULL, slot INTEGER NOT NULL, identifier BLOB NOT NULL, authentication BLOB NOT NULL, generation BLOB NOT NULL,
	PRIMARY KEY (partition, slot)
) WITHOUT ROWID;
CREATE TABLE security (
	one INTEGER PRIMARY KEY, boot_epoch INTEGER NOT NULL, nonce_bound INTEGER NOT NULL, clock_offset INTEGER NOT NULL
) WITHOUT ROWID;`

const deviceTable = `
CREATE TABLE device (
	one INTEGER PRIMARY KEY, serial BLOB NOT NULL, capacity INTEGER NOT NULL, shared INTEGER NOT NULL,
	next_partition INTEGER NOT NULL, next_object INTEGER NOT NULL,
	next_blob INTEGER NOT NULL, appendable_blob INTEGER NOT NULL, unsettled_file INTEGER NOT NULL,
	running INTEGER NOT NULL, boot BLOB NOT NULL
) WITHOUT ROWID;`

// The column "part" of the other tables is a shelf.
const partitionTables = `
CREATE TABLE partitions (id INTEGER PRIMARY KEY, shelf INTEGER NOT NULL) WITHOUT ROWID;
CREATE UNIQUE INDEX partitions_by_shelf ON partitions (shelf);
CREATE TABLE loose_shelves (shelf INTEGER PRIMARY KEY, held INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE jobs (
	partition INTEGER PRIMARY KEY, next INTEGER NOT NULL, total INTEGER NOT NULL, command BLOB NOT NULL
) WITHOUT ROWID;`

const objectTables = `
CREATE TABLE objects (
	part INTEGER NOT NULL, id INTEGER NOT NULL, kind INTEGER NOT NULL,
	length INTEGER NOT NULL, used INTEGER NOT NULL, home INTEGER NOT NULL,
	members INTEGER NOT NULL, collections INTEGER NOT NULL, generation INTEGER NOT NULL,
	first_private INTEGER NOT NULL, commits INTEGER NOT NULL,
	created INTEGER NOT NULL, attrs_accessed INTEGER NOT NULL, attrs_modified INTEGER NOT NULL,
	accessed INTEGER NOT NULL, modified INTEGER NOT NULL,
	PRIMARY KEY (part, id)
) WITHOUT ROWID;
CREATE INDEX collections ON objects (part, id) WHERE kind BETWEEN 64 AND 65;
CREATE TABLE runs (
	part INTEGER NOT NULL, last INTEGER NOT NULL, first INTEGER NOT NULL,
	PRIMARY KEY (part, last)
) WITHOUT ROWID;
CREATE TABLE attrs (
	part INTEGER NOT NULL, id INTEGER NOT NULL, page INTEGER NOT NULL, number INTEGER NOT NULL,
	value BLOB NOT NULL,
	PRIMARY KEY (part, page, number, id)
) WITHOUT ROWID;
CREATE INDEX attrs_by_object ON attrs (part, id, page, number);
CREATE INDEX attrs_by_value ON attrs (part, page, number, value);
CREATE TABLE members (
	part INTEGER NOT NULL, collection INTEGER NOT NULL, id INTEGER NOT NULL,
	PRIMARY KEY (part, collection, id)
) WITHOUT ROWID;
CREATE INDEX members_by_object ON members (part, id);
CREATE TABLE extents (
	part INTEGER NOT NULL, id INTEGER NOT NULL, start INTEGER NOT NULL,
	length INTEGER NOT NULL, blob INTEGER NOT NULL, at INTEGER NOT NULL,
	PRIMARY KEY (part, id, start)
) WITHOUT ROWID;
CREATE INDEX extents_by_blob ON extents (blob, at);
CREATE TABLE versions (
	part INTEGER NOT NULL, id INTEGER NOT NULL, version INTEGER NOT NULL, time INTEGER NOT NULL, length INTEGER NOT NULL,
	PRIMARY KEY (part, id, version)
) WITHOUT ROWID;
CREATE TABLE history (
	part INTEGER NOT NULL, id INTEGER NOT NULL, version INTEGER NOT NULL, step INTEGER NOT NULL,
	inserts INTEGER NOT NULL, start INTEGER NOT NULL, blob INTEGER NOT NULL, at INTEGER NOT NULL, length INTEGER NOT NULL,
	PRIMARY KEY (part, id, version, step)
) WITHOUT ROWID;
CREATE INDEX history_by_blob ON history (blob, at, length);
CREATE TABLE records (
	part INTEGER NOT NULL, id INTEGER NOT NULL, fork INTEGER NOT NULL, last INTEGER NOT NULL, first INTEGER NOT NULL,
	version INTEGER NOT NULL, blob INTEGER NOT NULL, at INTEGER NOT NULL, length INTEGER NOT NULL,
	PRIMARY KEY (part, id, fork, last)
) WITHOUT ROWID;
CREATE INDEX records_by_blob ON records (blob, at, length);
CREATE VIEW uses AS SELECT part, id, blob, at, length FROM extents
	UNION ALL SELECT part, id, blob, at, length FROM history
	UNION ALL SELECT part, id, blob, at, length FROM records;`

// The code has a table of its own because SQLite reads a whole row to compare its key.
const functionTables = `
CREATE TABLE functions (
	part INTEGER NOT NULL, id INTEGER NOT NULL, slot INTEGER NOT NULL,
	PRIMARY KEY (part, id)
) WITHOUT ROWID;
CREATE TABLE code (
	part INTEGER NOT NULL, id INTEGER NOT NULL, code BLOB NOT NULL,
	PRIMARY KEY (part, id)
) WITHOUT ROWID;`

// A segment's pack_at is -1 unless its file is a pack.
const dataTables = `
CREATE TABLE segments (
	blob INTEGER NOT NULL, at INTEGER NOT NULL, length INTEGER NOT NULL,
	file INTEGER NOT NULL, pack_at INTEGER NOT NULL, sums BLOB NOT NULL,
	PRIMARY KEY (blob, at)
) WITHOUT ROWID;
CREATE INDEX segments_by_file ON segments (file);
CREATE TABLE packs (file INTEGER PRIMARY KEY, size INTEGER NOT NULL, live INTEGER NOT NULL) WITHOUT ROWID;
CREATE INDEX thin_packs ON packs (file) WHERE live * 4 < size * 3;
CREATE TABLE placed_files (
	file INTEGER PRIMARY KEY, pool BLOB NOT NULL, stripe_unit INTEGER NOT NULL, stripe_count INTEGER NOT NULL
) WITHOUT ROWID;
CREATE TABLE unsynced (
	blob INTEGER NOT NULL, change INTEGER NOT NULL, end INTEGER NOT NULL, at INTEGER NOT NULL, file INTEGER NOT NULL,
	PRIMARY KEY (blob, change, end)
) WITHOUT ROWID;
CREATE TABLE last_overwrites (
	blob INTEGER PRIMARY KEY, end INTEGER NOT NULL, at INTEGER NOT NULL, file INTEGER NOT NULL
) WITHOUT ROWID;
CREATE TABLE unsummed (blob INTEGER PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE garbage (
	blob INTEGER NOT NULL, at INTEGER NOT NULL, length INTEGER NOT NULL,
	PRIMARY KEY (blob, at)
) WITHOUT ROWID;
CREATE TABLE discards (
	file INTEGER NOT NULL, at INTEGER NOT NULL, length INTEGER NOT NULL,
	PRIMARY KEY (file, at)
) WITHOUT ROWID;`
