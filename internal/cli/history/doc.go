// Package history has the commands that keep what was there before. Snapshot and
// clone copy a whole partition, versions keeps the past contents of one object, and
// record reads and writes an object's records, each with a version of its own.
package history
