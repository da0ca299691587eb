package store

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
)

func TestCopiedRecordsGoToTheirPartitionsPool(t *testing.T) {
	for _, length := range []int{100, 3 << 20} {
		r := newPooledRig(t)
		data := r.random(length)
		source, err := r.Data(r.putIn(scratchPartition, []byte("data")))
		require.NoError(t, err)
		w := r.NewRecordsWrite(source)
		place, err := w.Stash(data)
		require.NoError(t, err)
		require.NoError(t, r.Update(func(tx *Tx) error {
			return errors.Join(tx.Write(w), tx.PutRecords(source, Records{Version: 1, Place: place}))
		}))
		w.Close()

		copied := NewUserObject(false)
		w = r.NewSyncedWrite(testPartition)
		records := NewRecordsCopy(source.Key, w)
		require.NoError(t, records.Stage(t.Context(), make([]byte, 1<<20)))
		require.NoError(t, r.Update(func(tx *Tx) error {
			return errors.Join(tx.Create(copied, Key{Partition: testPartition}), tx.PutRecordsCopy(copied, records))
		}))
		w.Close()
		require.Empty(t, r.faults())

		cutOff(r.disk)
		got := make([]byte, length)
		read := func(key Key) error {
			return r.View(func(tx *Tx) error {
				var place extent.Place
				err := tx.EachRecords(key, AllRecords, func(found Records) bool {
					place = found.Place
					return false
				})
				return errors.Join(err, tx.ReadPlace(got, place))
			})
		}
		assert.ErrorIs(t, read(source.Key), disk.ErrUnreachable)
		require.NoError(t, read(copied.Key))
		assert.Equal(t, data, got)
		r.disk.SetHook(nil)
	}
}
