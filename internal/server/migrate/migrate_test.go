package migrate_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/server/migrate"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd"
	"osdtarget/scsi"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// objectLen is enough for each object to have a file of its own.
const objectLen = 1 << 20

var names = []string{"a", "b", "c"}

func dataOf(name string) []byte { return bytes.Repeat([]byte(name), objectLen) }

func withPartition(t *testing.T, d *simdisk.Disk, use func(*client.Partition)) {
	device, err := osdcmd.OpenOn(d, t.TempDir(), osdcmd.Options{})
	require.NoError(t, err)
	osd := client.New(scsi.NewTarget(device, nil).Connect(scsi.Initiator{}))
	use(osd.Partition(client.DefaultPartition))
	require.NoError(t, errors.Join(osd.Close(), device.Close()))
}

// newStore returns a store with three objects, once stopped and once killed.
func newStore(t *testing.T) (stopped, killed *simdisk.Disk) {
	stopped = simdisk.New()
	withPartition(t, stopped, func(p *client.Partition) {
		for _, name := range names {
			must(p.Put(t.Context(), name, bytes.NewReader(dataOf(name)), nil))
		}
		killed = stopped.Kill()
	})
	return stopped, killed
}

// fileOf returns the name of the file that has an object's data.
func fileOf(d *simdisk.Disk, name string) string {
	files := d.Files()
	return files[slices.IndexFunc(files, func(file simdisk.FileInfo) bool {
		return bytes.HasPrefix(content(d, file.Name), dataOf(name))
	})].Name
}

func content(d *simdisk.Disk, name string) []byte {
	return must(io.ReadAll(io.NewSectionReader(must(d.Open(name)), 0, 1<<30)))
}

func contents(d *simdisk.Disk) map[string]string {
	all := map[string]string{}
	for _, file := range d.Files() {
		all[file.Name] = string(content(d, file.Name))
	}
	return all
}

// readable lists the objects that read right. The others must give an error.
func readable(t *testing.T, d *simdisk.Disk) (good []string) {
	withPartition(t, d, func(p *client.Partition) {
		for _, name := range names {
			var data bytes.Buffer
			if _, err := must(p.Lookup(t.Context(), name)).Download(t.Context(), &data); err == nil {
				require.True(t, bytes.Equal(dataOf(name), data.Bytes()), name)
				good = append(good, name)
			}
		}
	})
	return good
}

// copyStore returns a line for each fault.
func copyStore(t *testing.T, from, to disk.FS) (string, error) {
	source, err := migrate.Stopped(from)
	if err != nil {
		return "", err
	}
	var faults strings.Builder
	result, err := source.CopyTo(t.Context(), to, migrate.Observer{Fault: func(f osdcmd.Fault) { faults.WriteString(f.Text + "\n") }})
	assert.Equal(t, strings.Count(faults.String(), "\n"), result.Faults)
	return faults.String(), err
}

func TestACopyHasEveryByteAndTheSourceIsOnlyRead(t *testing.T) {
	stopped, killed := newStore(t)
	for _, from := range []*simdisk.Disk{stopped, killed} {
		must(disk.CopyAside(from, fileOf(from, "a")))
		from.SetHook(func(op simdisk.Op, name string) error {
			assert.Equal(t, simdisk.Read, op, name)
			return nil
		})
		to := simdisk.New()
		assert.Empty(t, must(copyStore(t, from, to)))
		to = to.PowerLoss(rand.New(rand.NewPCG(1, 2)))
		assert.True(t, assert.ObjectsAreEqual(contents(from), contents(to)))
		assert.Equal(t, names, readable(t, to))
	}
}

func TestACopyIsWholeOrDoesNotOpen(t *testing.T) {
	from, _ := newStore(t)
	to := simdisk.New()
	var crashes []*simdisk.Disk
	var mu sync.Mutex
	random := rand.New(rand.NewPCG(3, 4))
	to.SetHook(func(op simdisk.Op, _ string) error {
		mu.Lock()
		defer mu.Unlock()
		if op != simdisk.Read && op != simdisk.Write {
			crashes = append(crashes, to.PowerLoss(random))
		}
		return nil
	})
	must(copyStore(t, from, to))
	unfinished := 0
	for _, crashed := range crashes {
		if disk.CheckFinished(crashed) != nil {
			unfinished++
			_, err := copyStore(t, crashed, simdisk.New())
			assert.ErrorIs(t, err, disk.ErrUnfinished)
		}
		if disk.CheckFinished(crashed) != nil || len(crashed.Files()) == 0 {
			assert.Empty(t, must(copyStore(t, from, crashed)))
		}
		assert.Equal(t, names, readable(t, crashed))
	}
	assert.Greater(t, unfinished, 5)
}

func TestDamageIsCopiedAndReported(t *testing.T) {
	stopped, killed := newStore(t)
	for _, from := range []*simdisk.Disk{stopped, killed} {
		from.FlipBit(fileOf(from, "a"), objectLen-1, 0)
		from.Cut(fileOf(from, "b"), 100)
		to := simdisk.New()
		assert.Regexp(t, `^object "a".*\nobject "b".*\n$`, must(copyStore(t, from, to)))
		assert.NoError(t, disk.CheckFinished(to))
		assert.True(t, assert.ObjectsAreEqual(contents(from), contents(to)))
	}
}

func TestAKillIsNotTakenForPowerLoss(t *testing.T) {
	var from *simdisk.Disk
	served := simdisk.New()
	withPartition(t, served, func(p *client.Partition) {
		unflushed := must(p.Create(t.Context(), client.AnyID, client.Attrs{"name": client.String("a")}))
		must(unflushed.Data(t.Context()).WriteAt(dataOf("a"), 0))
		from = served.Kill()
	})
	from.Cut(fileOf(from, "a"), 100)
	underAnotherBoot := simdisk.New().PowerLoss(rand.New(rand.NewPCG(1, 2)))
	assert.Contains(t, must(copyStore(t, from, underAnotherBoot)), `object "a"`)
}

func TestAStoreThatRefusesToOpenIsCopiedToo(t *testing.T) {
	from, _ := newStore(t)
	from.Drop("attrs.db")
	to := simdisk.New()
	assert.Contains(t, must(copyStore(t, from, to)), "the store does not open")
	assert.True(t, assert.ObjectsAreEqual(contents(from), contents(to)))
}

func TestTheCheckReadsTheCopy(t *testing.T) {
	from, _ := newStore(t)
	to := simdisk.New()
	to.SetHook(func(op simdisk.Op, _ string) error {
		if op == simdisk.SyncAll {
			to.Cut(fileOf(from, "c"), 9)
		}
		return nil
	})
	assert.Contains(t, must(copyStore(t, from, to)), `object "c"`)
}

// failingDisk cannot open one file, or list one folder.
type failingDisk struct {
	disk.FS
	name string
	err  error
}

func (d failingDisk) Open(name string) (disk.File, error) {
	if name == d.name {
		return nil, d.err
	}
	return d.FS.Open(name)
}

func (d failingDisk) List(dir string) ([]string, error) {
	names, err := d.FS.List(dir)
	if dir == d.name {
		return names[:len(names)-1], d.err
	}
	return names, err
}

func TestWhatCannotBeReadStopsNothingElse(t *testing.T) {
	from, _ := newStore(t)
	last := fileOf(from, "c")
	for name, want := range map[string]string{last: last + " could not be read", path.Dir(last): "the folder data/0 could not be read"} {
		to := simdisk.New()
		assert.Contains(t, must(copyStore(t, failingDisk{FS: from, name: name, err: syscall.EIO}, to)), want)
		assert.Equal(t, []string{"a", "b"}, readable(t, to))
	}

	to := simdisk.New()
	_, err := copyStore(t, failingDisk{FS: from, name: last, err: syscall.EACCES}, to)
	assert.ErrorIs(t, err, syscall.EACCES, "that is no loss, and can be put right")
	assert.ErrorIs(t, disk.CheckFinished(to), disk.ErrUnfinished)

	from.SetHook(func(_ simdisk.Op, name string) error { return map[string]error{last: syscall.EIO}[name] })
	faults := must(copyStore(t, from, to))
	assert.Contains(t, faults, last+": 1048576 bytes at 0 could not be read")
	assert.Contains(t, faults, `object "c"`)
	assert.Equal(t, []string{"a", "b"}, readable(t, to))
}

func TestRefusals(t *testing.T) {
	from, other := newStore(t)
	_, err := copyStore(t, simdisk.New(), simdisk.New())
	assert.ErrorIs(t, err, migrate.ErrNoStore)
	before := contents(other)
	_, err = copyStore(t, from, other)
	assert.ErrorIs(t, err, migrate.ErrHasStore)
	assert.True(t, assert.ObjectsAreEqual(before, contents(other)))

	small := simdisk.New()
	small.SetFree(objectLen)
	_, err = copyStore(t, from, small)
	assert.True(t, disk.IsFull(err), err)
	assert.ErrorIs(t, disk.CheckFinished(small), disk.ErrUnfinished)
}
