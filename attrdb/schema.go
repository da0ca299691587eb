package attrdb

// IDs and other unsigned numbers are stored in two's complement, so those from 2⁶³ up are negative.
const schema = `
CREATE TABLE device (
	serial BLOB NOT NULL, capacity INTEGER NOT NULL, shared INTEGER NOT NULL,
	next_partition INTEGER NOT NULL, next_object INTEGER NOT NULL,
	unsettled_blob INTEGER NOT NULL, appendable_blob INTEGER NOT NULL,
	running INTEGER NOT NULL, boot BLOB NOT NULL
);
CREATE TABLE objects (
	part INTEGER NOT NULL, id INTEGER NOT NULL, kind INTEGER NOT NULL,
	length INTEGER NOT NULL, used INTEGER NOT NULL, home INTEGER NOT NULL,
	members INTEGER NOT NULL, collections INTEGER NOT NULL, generation INTEGER NOT NULL,
	first_private INTEGER NOT NULL, commits INTEGER NOT NULL,
	created INTEGER NOT NULL, attrs_accessed INTEGER NOT NULL, attrs_modified INTEGER NOT NULL,
	accessed INTEGER NOT NULL, modified INTEGER NOT NULL,
	PRIMARY KEY (part, id)
) WITHOUT ROWID;
CREATE INDEX partitions ON objects (part) WHERE kind = 2;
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
	UNION ALL SELECT part, id, blob, at, length FROM records;
CREATE TABLE functions (
	part INTEGER NOT NULL, id INTEGER NOT NULL, slot INTEGER NOT NULL, code BLOB NOT NULL,
	UNIQUE (part, id)
);
CREATE TABLE garbage (blob INTEGER NOT NULL, at INTEGER NOT NULL, length INTEGER NOT NULL);
CREATE TABLE unsynced (blob INTEGER PRIMARY KEY);`
