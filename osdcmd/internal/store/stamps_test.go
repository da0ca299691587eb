package store

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"osdtarget/osdcmd/wire"
)

// A client that misses a crash takes a lost write for a hole.
func TestEveryCrashChangesTheStampEvenIfNothingWasKept(t *testing.T) {
	r := newRig(t, 1)
	key := r.put(r.random(100))
	r.flushAll()
	seen := map[uint64]bool{}
	for range 4 {
		var stamp wire.DataStamp
		r.change(key, func(tx *Tx, o *Object) error {
			stamp = tx.DataStamp(o)
			return nil
		})
		assert.False(t, seen[stamp.Crash])
		seen[stamp.Crash] = true
		r = r.reopen(r.rebooted())
	}
}
