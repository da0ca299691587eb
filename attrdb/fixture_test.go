package attrdb

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
)

const testPartition ID = 0x10000

// newTestDB returns a database with one empty partition, and a transaction that stays open until the test ends.
func newTestDB(t *testing.T) *DB {
	db, _, err := Open(simdisk.New(), Options{})
	require.NoError(t, err)
	require.NoError(t, errors.Join(db.Begin(false), db.CreateSchema(), db.AddPartition(testPartition)))
	t.Cleanup(func() { assert.NoError(t, errors.Join(db.Commit(), db.Close())) })
	return db
}

// must is for calls whose failure is not what the test is about.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
