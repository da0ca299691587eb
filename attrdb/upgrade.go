package attrdb

// upgradeFrom1 turns the tables of format 1 into today's.
//
// There a partition's ID was its shelf, and each blob was a file of the same number, without checksums. So each run of
// bytes that is used, or is waiting to be freed, gets a segment in each chunk.
const upgradeFrom1 = `
ALTER TABLE device RENAME TO old_device;
ALTER TABLE functions RENAME TO old_functions;
ALTER TABLE garbage RENAME TO old_garbage;
ALTER TABLE unsynced RENAME TO old_unsynced;
DROP INDEX partitions;
` + partitionTables + deviceTable + securityTables + functionTables + dataTables + `
INSERT INTO partitions SELECT part, part FROM objects WHERE kind = 2;
INSERT INTO device SELECT 1, serial, capacity, shared, next_partition, next_object, unsettled_blob, appendable_blob, unsettled_blob,
	running, boot FROM old_device;
INSERT INTO functions SELECT part, id, slot FROM old_functions;
INSERT INTO code SELECT part, id, code FROM old_functions;
INSERT INTO garbage SELECT blob, at, max(length) FROM old_garbage GROUP BY blob, at;

WITH RECURSIVE
	places AS (SELECT blob, at, at + length AS end FROM uses WHERE blob != 0 AND length > 0 UNION SELECT blob, at, at + length FROM garbage),
	starts AS (SELECT *, at > coalesce(max(end) OVER (PARTITION BY blob ORDER BY at, end ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), -1)
		AS starts_run FROM places),
	numbered AS (SELECT *, sum(starts_run) OVER (PARTITION BY blob ORDER BY at, end) AS run FROM starts),
	pieces(blob, at, end) AS (SELECT blob, min(at), max(end) FROM numbered GROUP BY blob, run
		UNION ALL SELECT blob, (at / 524288 + 1) * 524288, end FROM pieces WHERE (at / 524288 + 1) * 524288 < end)
INSERT INTO segments SELECT blob, at, min(end, (at / 524288 + 1) * 524288) - at, blob, -1, x'' FROM pieces;
INSERT INTO unsummed SELECT DISTINCT blob FROM segments;
INSERT INTO unsynced SELECT blob, 0, max(at + length), 0, blob FROM uses WHERE blob IN old_unsynced GROUP BY blob;

DROP TABLE old_device;
DROP TABLE old_functions;
DROP TABLE old_garbage;
DROP TABLE old_unsynced;`
