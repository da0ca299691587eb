package objstore

import (
	"bytes"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/simdisk"
)

func put(t *testing.T, s *Store, id extent.File, data []byte) {
	require.NoError(t, s.Create(id))
	require.NoError(t, s.Fill(id, data, 0))
}

func TestReadVerifiesExactlyTheBlocksThatItTouches(t *testing.T) {
	// The blob's bytes from 4,000 to 13,000 are at the start of a pack.
	const first, end, bad = 4000, 13_000, 9000
	sim := simdisk.New()
	s, data := New(sim), bytes.Repeat([]byte("0123456789"), (end-first)/10)
	put(t, s, 1, data)
	whole := extent.Segment{At: first, Length: end - first, File: 1, Packed: true, Sums: extent.AppendSums(nil, data, first)}
	segments := extent.Segments{whole.Blocks(0, 8192), whole.Blocks(8192, end)}
	sim.FlipBit(Name(1), bad-first, 0)

	edges := []uint64{first, first + 1, 4095, 4096, 4097, 8191, 8192, 8193, 12_287, 12_288, 12_289, end - 1, end}
	for i, from := range edges {
		for _, to := range edges[i+1:] {
			p := make([]byte, to-from)
			err := s.Read(segments, p, from)
			if from < 12_288 && to > 8192 {
				require.EqualError(t, err, "object data is damaged: the block at byte 4192 of data/0/1 does not match its checksum")
				continue
			}
			require.NoError(t, err)
			require.Equal(t, data[from-first:to-first], p)
		}
	}
	assert.ErrorIs(t, s.Read(segments, make([]byte, 2), first-1), ErrUnplaced)
	assert.ErrorIs(t, s.Read(segments, make([]byte, 2), end-1), ErrUnplaced)
}

func TestMissingBytesAreNeverZeros(t *testing.T) {
	s := New(simdisk.New())
	put(t, s, 1, []byte("data"))
	assert.EqualError(t, s.ReadAt(1, make([]byte, 5), 0), "object data is damaged: data/0/1 is shorter than 5 bytes")
	assert.EqualError(t, s.WriteAt(2, []byte("x"), 0), "object data is damaged: data/0/2 is missing")
	assert.ErrorIs(t, s.CheckSize(1, 5), ErrDamaged)
}

func TestNoFileIsClosedBeforeItsSync(t *testing.T) {
	sim := simdisk.New()
	s := New(sim)
	s.maxOpen = 4
	for id := range extent.File(20) {
		put(t, s, id<<folderBits+1, []byte("data"))
		require.LessOrEqual(t, len(s.open), s.maxOpen)
	}
	after := New(sim.PowerLoss(rand.New(rand.NewPCG(1, 0))))
	for id := range extent.File(20) {
		if file := id<<folderBits + 1; s.open[file] == nil {
			assert.NoError(t, after.CheckSize(file, 4))
		}
	}
}

func TestAnErrorOfTheSyncBeforeACloseIsNotLost(t *testing.T) {
	sim := simdisk.New()
	s := New(disk.FailStop(sim))
	put(t, s, 1, []byte("other"))
	require.NoError(t, s.SyncAll())
	s.Close()
	s.maxOpen = 1
	put(t, s, 2, []byte("data"))
	sim.SetHook(func(op simdisk.Op, _ string) error {
		if op == simdisk.Sync {
			sim.SetHook(nil) // the kernel tells it once
			return syscall.EIO
		}
		return nil
	})
	require.NoError(t, s.ReadAt(1, make([]byte, 5), 0), "reading goes on")
	assert.ErrorIs(t, s.Sync(2), disk.ErrSyncFailed)
}

func TestWalkListsOnlyOurFilesInOrder(t *testing.T) {
	sim := simdisk.New()
	for _, name := range []string{"data/0/a", "data/0/2", "data/1/1000", "data/0/1", "data/0/notes", "data/0/0B", "data/0/1001"} {
		_, err := sim.Create(name)
		require.NoError(t, err)
	}
	var found []extent.File
	require.NoError(t, New(sim).Walk(2, func(id extent.File) error {
		found = append(found, id)
		return nil
	}))
	assert.Equal(t, []extent.File{2, 0xA, 0x1000}, found)
}

func TestIdleFilesAreClosedOnceTheyAreSynced(t *testing.T) {
	sim := simdisk.New()
	s := New(sim)
	put(t, s, 1, []byte("synced"))
	put(t, s, 2, []byte("unsynced"))
	require.NoError(t, s.Sync(1))
	s.CloseIdle()
	assert.Len(t, s.open, 2)
	s.CloseIdle()
	assert.Len(t, s.open, 1)
	sim.Drop(Name(1))
	assert.ErrorIs(t, s.ReadAt(1, make([]byte, 1), 0), ErrDamaged)
}
