package osdcmd_test

import (
	"archive/zip"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/attrdb"
	"osdtarget/client"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// oldStore is one of the samples that testdata/stores/write-v1-samples has written with a program of format 1.
type oldStore struct {
	isKilled bool
	// hasRebooted is set if the host has started again since then.
	hasRebooted bool
}

var oldStores = map[string]oldStore{
	"stopped":              {},
	"killed":               {isKilled: true},
	"killed, and rebooted": {isKilled: true, hasRebooted: true},
}

// oldGarbageFile has the object that was removed just before the kill.
const oldGarbageFile = "data/0/b"

// load returns the sample on a disk, and the boot under which it was written.
func (s oldStore) load(t *testing.T) (d *simdisk.Disk, boot string) {
	archive, err := zip.OpenReader(map[bool]string{false: "../testdata/stores/v1-stopped.zip", true: "../testdata/stores/v1-killed.zip"}[s.isKilled])
	require.NoError(t, err)
	defer func() { assert.NoError(t, archive.Close()) }()
	d = simdisk.New()
	for _, entry := range archive.File {
		if entry.FileInfo().IsDir() {
			continue
		}
		content, err := fs.ReadFile(archive, entry.Name)
		require.NoError(t, err)
		require.NoError(t, writeSparse(d, entry.Name, content))
		if entry.Name == attrdb.FileName && !s.hasRebooted {
			boot = string(regexp.MustCompile(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`).Find(content))
			require.NotEmpty(t, boot)
		}
	}
	require.NoError(t, d.SyncAll())
	return d, boot
}

func writeSparse(d *simdisk.Disk, name string, content []byte) error {
	file, err := d.Create(name)
	for at := 0; at < len(content) && err == nil; at += extent.BlockLen {
		if block := content[at:min(len(content), at+extent.BlockLen)]; !isZero(block) {
			_, err = file.WriteAt(block, int64(at))
		}
	}
	if err != nil {
		return err
	}
	return file.Truncate(int64(len(content)))
}

// bootedAs gives a disk's boot a name, until it loses power.
type bootedAs struct {
	*simdisk.Disk
	boot string
}

func (d bootedAs) Boot() string {
	if d.boot == "" || d.Disk.Boot() != simdisk.New().Boot() {
		return d.Disk.Boot()
	}
	return d.boot
}

func openRigOn(t *testing.T, fsys disk.FS) *rig {
	device, err := osdcmd.OpenFS(fsys, t.TempDir(), osdcmd.Options{})
	require.NoError(t, err)
	r := &rig{TB: t, device: device}
	t.Cleanup(r.close)
	return r
}

// repeated is what the script's function "text" prints.
func repeated(word string, length int) string {
	return strings.Repeat(word+"\n", length/len(word)+1)[:length]
}

func (s oldStore) checkContent(t *testing.T, r *rig) {
	ctx, osd := t.Context(), client.New(scsi.NewTarget(r.device, nil).Connect(scsi.Initiator{}))
	current := osd.Partition(client.DefaultPartition)
	snapshot, err := osd.LookupPartition(ctx, "before")
	require.NoError(t, err)
	lookup := func(p *client.Partition, name string) *client.Object {
		o, err := p.Lookup(ctx, name)
		require.NoError(t, err)
		return o
	}
	large := repeated("large", 1_200_000)
	contents := map[string]string{
		"small":  repeated("small", 100),
		"large":  large[:600_000] + string(make([]byte, 5000)) + large[605_000:],
		"sparse": repeated("start", 5000) + string(make([]byte, 1_995_000)) + repeated("end", 5000),
		"notes":  repeated("second", 300),
	}
	checkContents := func(p *client.Partition, colour, record string) {
		for name, want := range contents {
			var got strings.Builder
			_, err := lookup(p, name).Download(ctx, &got)
			require.NoError(t, err)
			assert.True(t, want == got.String(), name)
		}
		var first strings.Builder
		_, err := lookup(p, "notes").DownloadVersion(ctx, 1, &first)
		require.NoError(t, err)
		assert.True(t, repeated("first", 70_000) == first.String())
		attrs, err := lookup(p, "small").Get(ctx, "colour")
		require.NoError(t, err)
		assert.Equal(t, client.String(colour), attrs["colour"])
		records, err := lookup(p, "small").Fork(0).Read(client.Keys{First: 7, Count: 1}).Do(ctx)
		require.NoError(t, err)
		assert.Equal(t, record, string(records.Entries[0].Data))
		set, err := p.LookupCollection(ctx, "set")
		require.NoError(t, err)
		members, err := set.GetMembers(ctx, "name")
		require.NoError(t, err)
		assert.Len(t, members, 1)
	}
	checkContents(snapshot, "red", "record")
	contents["small"] += repeated("more", 10)
	if s.isKilled {
		late := repeated("late", 600_000)
		contents["notes"], contents["late"] = repeated("third", 300), late[:10]+late[1010:]
		checkContents(current, "blue", "RECORD")
	} else {
		checkContents(current, "red", "record")
	}
	assert.EqualValues(t, len(contents)+1, r.number(0, wire.PartitionObjects), "and the collection")
	function, err := current.LookupFunction(ctx, "copy")
	require.NoError(t, err)
	assert.Equal(t, contents["small"], r.output(lookup(current, "small").ID(), wire.Active{Function: function.ID()}))
}

func TestStoresOfFormat1OpenWhole(t *testing.T) {
	for name, sample := range oldStores {
		t.Run(name, func(t *testing.T) {
			d, boot := sample.load(t)
			require.Equal(t, sample.isKilled, sizeOf(d, oldGarbageFile) > 0)
			for range 2 {
				r := openRigOn(t, bootedAs{Disk: d, boot: boot})
				sample.checkContent(t, r)
				r.close()
			}
			assert.Negative(t, sizeOf(d, oldGarbageFile))
			aside, err := disk.ListAside(d)
			require.NoError(t, err)
			assert.Empty(t, aside)
		})
	}
}

// The crashes are before each call that changes the disk, from the upgrade to the first stop.
func TestUpgradeSurvivesACrashAtAnyStep(t *testing.T) {
	if testing.Short() {
		t.Skip("upgrades a store for each of hundreds of crashes")
	}
	for name, sample := range oldStores {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d, boot := sample.load(t)
				stopTaking := takeEveryCrash(d)
				r := openRigOn(t, bootedAs{Disk: d, boot: boot})
				want, err := takeDump(r.device)
				require.NoError(t, err)
				time.Sleep(markTime) // for the checksums
				r.close()
				crashes := stopTaking()
				require.Greater(t, len(crashes), 50)
				for _, c := range crashes {
					device, err := osdcmd.OpenFS(bootedAs{Disk: c.disk, boot: boot}, t.TempDir(), osdcmd.Options{})
					require.NoError(t, err, c)
					got, err := takeDump(device)
					require.NoError(t, errors.Join(err, checkStructure(device), device.Close()), c)
					require.True(t, got.equal(want), "%v: %s", c, got.difference(want))
				}
				t.Logf("%d crashes", len(crashes))
			})
		})
	}
}

func takeEveryCrash(d *simdisk.Disk) (stop func() []crash) {
	var mu sync.Mutex
	var crashes []crash
	rng := rand.New(rand.NewPCG(1, 0))
	d.SetHook(func(op simdisk.Op, name string) error {
		mu.Lock()
		defer mu.Unlock()
		if where := fmt.Sprintf("before %s %s", op, name); op != simdisk.Read {
			crashes = append(crashes, crash{disk: d.Kill(), isKill: true, where: where}, crash{disk: d.PowerLoss(rng), where: where})
		}
		return nil
	})
	return func() []crash {
		d.SetHook(nil)
		return crashes
	}
}

func TestDataOfFormat1GetsChecksumsInTheBackground(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, _ := oldStore{}.load(t)
		r := openRigOn(t, d)
		time.Sleep(markTime)
		r.close()
		for _, f := range d.Files() {
			if !isData(f.Name) {
				continue
			}
			damaged := d.Kill()
			damaged.FlipBit(f.Name, f.Size-1, 0)
			device, err := osdcmd.OpenFS(damaged, t.TempDir(), osdcmd.Options{})
			require.NoError(t, err)
			found, err := takeDamagedDump(device)
			require.NoError(t, errors.Join(err, device.Close()))
			assert.NotEmpty(t, found.failures, f.Name)
		}
	})
}

// The background is held up just as it starts on the object.
func TestDataOfFormat1CanBeOverwrittenWhileItGetsChecksums(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, _ := oldStore{isKilled: true}.load(t)
		const late, lateFile = wire.ID(0x10009), "data/0/c"
		reading, resume := make(chan struct{}), make(chan struct{})
		var isHeld atomic.Bool
		d.SetHook(func(op simdisk.Op, name string) error {
			if op == simdisk.Read && name == lateFile && !isHeld.Swap(true) {
				close(reading)
				<-resume
			}
			return nil
		})
		r := openRigOn(t, d)
		<-reading
		want := []byte(r.content(late))
		for _, offset := range []int{3, 5000, extent.ChunkLen - 3000, len(want) - 2000} {
			data := strings.Repeat("new", 2000)
			r.do(writing(late, uint64(offset), data), 0)
			want = slices.Concat(want[:offset], []byte(data), want[min(len(want), offset+len(data)):])
		}
		close(resume)
		time.Sleep(settleTime + markTime) // what met a write is tried again
		assert.True(t, string(want) == r.content(late))
		r.close()

		for _, offset := range []int64{3, 100_000, extent.ChunkLen, 590_000} {
			damaged := d.Kill()
			damaged.FlipBit(lateFile, offset, 0)
			r := openRigOn(t, damaged)
			r.refused(at(wire.Read, late, 0, uint64(len(want))), scsi.MediumError, scsi.UnrecoveredReadError)
			r.damaged = true
		}
	})
}
