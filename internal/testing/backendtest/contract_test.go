package backendtest

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/attrdb"
	"osdtarget/client"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/testing/model"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

func noise(length int) []byte {
	b := make([]byte, length)
	must(rand.NewChaCha8([32]byte{byte(length), byte(length >> 8)}).Read(b))
	return b
}

func TestNames(t *testing.T) {
	onEachBackend(t, func(t *testing.T, p place) {
		p.withFiles(t, func(fsys disk.FS) {
			for _, name := range []string{"data/0/1", "data/0/10", "data/1/1"} {
				file := must(fsys.Create(name))
				must(file.WriteAt([]byte(name), 0))
				require.NoError(t, file.Close())
			}
			removed := must(fsys.Open("data/0/1"))
			require.NoError(t, fsys.Remove("data/0/1"))
			_, err := removed.Size()
			assert.ErrorIs(t, err, fs.ErrNotExist)
			assert.ErrorIs(t, fsys.Remove("data/0/1"), fs.ErrNotExist)
			require.NoError(t, removed.Close())

			_, err = p.open()
			assert.ErrorIs(t, err, disk.ErrLocked)
			assert.NotZero(t, must(fsys.Capacity()))
		})
		p.withFiles(t, func(fsys disk.FS) {
			assert.ElementsMatch(t, []string{"0", "1"}, must(fsys.List("data")))
			assert.Equal(t, []string{"10"}, must(fsys.List("data/0")))
			assert.Empty(t, must(fsys.List("nowhere")))
			_, err := fsys.Open("data/0/1")
			assert.ErrorIs(t, err, fs.ErrNotExist)
			for name, size := range map[string]int64{"data/0/1": 0, "data/0/10": 9} {
				file := must(fsys.Create(name))
				assert.Equal(t, size, must(file.Size()))
				require.NoError(t, file.Close())
			}
		})
	})
}

func TestRenameAndSetAside(t *testing.T) {
	onEachBackend(t, func(t *testing.T, p place) {
		long := slices.Concat(noise(5000), make([]byte, 8<<20), noise(7), make([]byte, 100))
		put := func(fsys disk.FS, name string, content []byte) {
			file := must(fsys.Create(name))
			must(file.WriteAt(content, 0))
			require.NoError(t, file.Close())
		}
		p.withFiles(t, func(fsys disk.FS) {
			put(fsys, "long", long)
			put(fsys, attrdb.FileName, []byte("short"))
			require.NoError(t, fsys.Rename("long", "new/folder/file"))
			assert.Equal(t, "aside/new/folder/file", must(disk.CopyAside(fsys, "new/folder/file")))
			require.NoError(t, fsys.Rename(attrdb.FileName, "new/folder/file"))
			assert.Equal(t, "aside/new/folder/file.1", must(disk.SetAside(fsys, "new/folder/file")))
			assert.ErrorIs(t, fsys.Rename("long", "other"), fs.ErrNotExist)
			assert.NoError(t, fsys.SyncDir("nowhere"))
		})
		p.withFiles(t, func(fsys disk.FS) {
			assert.Empty(t, must(fsys.List("new/folder")))
			assert.Equal(t, []string{"aside/new/folder/file", "aside/new/folder/file.1"}, must(disk.ListAside(fsys)))
			for name, want := range map[string][]byte{"aside/new/folder/file": long, "aside/new/folder/file.1": []byte("short")} {
				file := must(fsys.Open(name))
				requireContent(t, file, want)
				require.NoError(t, file.Close())
			}
		})
	})
}

// A file must be as a slice is, around the multiples of 4 MiB above all, where RADOS objects end.
func TestFilesAgainstASlice(t *testing.T) {
	onEachBackend(t, func(t *testing.T, p place) {
		random := rand.New(rand.NewPCG(1, 2))
		for _, name := range []string{"data/0/1", attrdb.FileName} {
			var want []byte
			for range 3 {
				p.withFiles(t, func(fsys disk.FS) {
					file := must(fsys.Create(name))
					for range 6 {
						requireContent(t, file, want)
						for range 4 {
							want = changeAtRandom(t, random, file, want)
						}
					}
					require.NoError(t, errors.Join(file.Sync(), file.Close()))
				})
			}
		}
	})
}

func changeAtRandom(t *testing.T, random *rand.Rand, file disk.File, content []byte) []byte {
	spot := func() int { return max(0, random.IntN(3)<<22+random.IntN(3)*(random.IntN(9000)-4500)) }
	a, b := spot(), spot()
	from, to := min(a, b), max(a, b)+1
	lengthen := func(size int) { content = append(content, make([]byte, max(0, size-len(content)))...) }
	switch random.IntN(7) {
	case 0:
		require.NoError(t, file.Truncate(int64(b)))
		lengthen(b)
		content = content[:b]
	case 1:
		require.NoError(t, file.Allocate(int64(from+1)))
		lengthen(from + 1)
	case 2: // what a discarded range then holds is up to the medium
		require.NoError(t, file.Discard(int64(from), int64(to-from)))
		if to = min(to, len(content)); from < to {
			must(file.ReadAt(content[from:to], int64(from)))
		}
	case 3:
		require.NoError(t, errors.Join(file.Reserve(int64(from), int64(to-from)), file.Lock(int64(from), 1)))
	default:
		lengthen(to)
		copy(content[from:], noise(to-from))
		must(file.WriteAt(content[from:to], int64(from)))
	}
	return content
}

func requireContent(t *testing.T, file disk.File, want []byte) {
	require.EqualValues(t, len(want), must(file.Size()))
	got := bytes.Repeat([]byte{0xFF}, len(want)+1)
	n, err := file.ReadAt(got, 0)
	require.Equal(t, io.EOF, err)
	require.True(t, bytes.Equal(want, got[:n]))
	for _, r := range must(file.Data()) {
		clear(got[r.Offset:][:r.Length])
	}
	require.Equal(t, n, bytes.Count(got[:n], []byte{0}), "all outside the ranges of data is zeros")
}

// useModel sends random commands to a target on the place, which must be as the checker left it. A nil checker starts one.
func useModel(t *testing.T, p place, checker *model.Checker, random *rand.Rand, steps int, first ...model.Command) *model.Checker {
	p.withTarget(t, func(url string) {
		session := must(iscsi.Dial(t.Context(), must(iscsi.ParseURL(url)), iscsi.DialConfig{}))
		defer func() { assert.NoError(t, session.Close()) }()
		if checker == nil {
			checker = must(model.NewChecker(t.Context(), session))
		}
		checker.Transport = session
		require.NoError(t, checker.Compare(t.Context()))
		for _, command := range first {
			must(checker.Do(t.Context(), command))
		}
		for range steps {
			if command := checker.Model.Generate(random); command.Action != wire.FormatOSD {
				must(checker.Do(t.Context(), command))
			}
		}
		require.NoError(t, checker.Compare(t.Context()))
	})
	return checker
}

func TestDeviceAgainstTheModel(t *testing.T) {
	onEachBackend(t, func(t *testing.T, p place) {
		var checker *model.Checker
		random := rand.New(rand.NewPCG(3, 4))
		for range 3 {
			checker = useModel(t, p, checker, random, 250)
		}
	})
}

// firstBlob has the first data that a new store is given.
const firstBlob = "data/0/2"

func TestLostDataIsAnError(t *testing.T) {
	onEachBackend(t, func(t *testing.T, p place) {
		p.withPartition(t, func(partition *client.Partition) {
			must(partition.Put(t.Context(), "a", bytes.NewReader(noise(9<<20)), nil))
		})
		p.withFiles(t, func(fsys disk.FS) {
			file := must(fsys.Open(firstBlob))
			require.NoError(t, errors.Join(file.Truncate(5<<20), file.Close()))
		})
		requireDamaged(t, p, "a")
	})
}

// requireDamaged also removes the object, which leaves the store sound.
func requireDamaged(t *testing.T, p place, name string) {
	require.NotEmpty(t, p.faults())
	p.withPartition(t, func(partition *client.Partition) {
		object := must(partition.Lookup(t.Context(), name))
		_, err := object.Download(t.Context(), io.Discard)
		requireSense(t, scsi.MediumError, err)
		require.NoError(t, object.Remove(t.Context()))
	})
}

func requireSense(t *testing.T, key scsi.SenseKey, err error) {
	t.Helper()
	sense, ok := errors.AsType[*wire.Error](err)
	require.True(t, ok, "%v is no refusal", err)
	require.Equal(t, key, sense.Key, err)
}
