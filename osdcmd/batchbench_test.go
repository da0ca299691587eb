package osdcmd_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// The benchmarks work on many small objects, and report the time and the CPU time for each.
const smallObjects, smallLen = 100_000, 1024

// smallRig holds commands that are encoded already, so that only the device is measured.
type smallRig struct {
	*rig
	b         *testing.B
	in        []byte
	wall, cpu time.Duration
	objects   int
}

func newSmallRig(b *testing.B) *smallRig {
	r := &smallRig{rig: newRig(b), b: b, in: make([]byte, 2<<20)}
	r.damaged = true // the check at the end would take most of a profile
	return r
}

func (r *smallRig) encode(request wire.Request) *scsi.Command {
	cdb, out, err := request.Encode()
	require.NoError(r, err)
	return &scsi.Command{CDB: cdb, DataOut: out, DataIn: r.in}
}

// batches returns commands with one operation for each object.
func (r *smallRig) batches(op func(i int) wire.BatchOp) (commands []*scsi.Command) {
	ops := make([]wire.BatchOp, smallObjects)
	for i := range ops {
		ops[i] = op(i)
	}
	for some := range slices.Chunk(ops, 1000) {
		commands = append(commands, r.encode(batchOf(len(r.in), some...)))
	}
	return commands
}

func (r *smallRig) run(commands []*scsi.Command) {
	for _, command := range commands {
		if result := r.device.Execute(r.Context(), command); result.Status != scsi.Good {
			r.Fatal(wire.ParseError(result.Sense))
		}
	}
}

func (r *smallRig) puts() []*scsi.Command {
	data := make([]byte, smallLen)
	return r.batches(func(i int) wire.BatchOp {
		return wire.BatchOp{Code: wire.BatchReplace, Condition: wire.OrCreate, By: wire.ByName, Name: fmt.Sprintf("tree/%03d/%06d.dat", i/1000, i), Data: data}
	})
}

// filled returns the ID of the first of the objects, which it makes. It starts the device afresh.
func (r *smallRig) filled() wire.ID {
	r.run(r.puts())
	r.restart()
	return r.batch(wire.BatchOp{Code: wire.BatchFind, By: wire.ByName, Name: "tree/000/000000.dat"})[0].Object
}

func (r *smallRig) restart() {
	r.close()
	r.open()
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for a bad argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func (r *smallRig) measure(work func()) {
	start, cpu := time.Now(), cpuTime()
	work()
	r.wall, r.cpu, r.objects = r.wall+time.Since(start), r.cpu+cpuTime()-cpu, r.objects+smallObjects
	r.b.ReportMetric(0, "ns/op")
	r.b.ReportMetric(float64(r.wall)/float64(r.objects), "ns/object")
	r.b.ReportMetric(float64(r.cpu)/float64(r.objects), "cpu-ns/object")
}

func BenchmarkBatchCreate(b *testing.B) {
	r := newSmallRig(b)
	puts := append(r.puts(), r.encode(on(wire.FlushOSD, 0)))
	for b.Loop() {
		r.do(on(wire.FormatOSD, 0), 0)
		r.do(on(wire.CreatePartition, 0), 0)
		r.measure(func() { r.run(puts) })
	}
}

func BenchmarkBatchReplace(b *testing.B) {
	r := newSmallRig(b)
	r.filled()
	puts := append(r.puts(), r.encode(on(wire.FlushOSD, 0)))
	for b.Loop() {
		r.measure(func() { r.run(puts) })
	}
}

// BenchmarkBatchRead includes the saving of the access times.
func BenchmarkBatchRead(b *testing.B) {
	r := newSmallRig(b)
	first := r.filled()
	reads := r.batches(func(i int) wire.BatchOp { return wire.BatchOp{Code: wire.BatchRead, Object: first + wire.ID(i)} })
	for b.Loop() {
		r.measure(func() {
			r.run(reads)
			r.restart()
		})
	}
}

// BenchmarkBatchRemove includes the freeing of the space.
func BenchmarkBatchRemove(b *testing.B) {
	r := newSmallRig(b)
	for b.Loop() {
		first := r.filled()
		removals := r.batches(func(i int) wire.BatchOp { return wire.BatchOp{Code: wire.BatchRemove, Object: first + wire.ID(i)} })
		r.measure(func() {
			r.run(removals)
			require.Eventually(b, func() bool {
				files, err := filepath.Glob(filepath.Join(r.dir, "data", "*", "*"))
				return err == nil && len(files) == 0
			}, time.Minute, 5*time.Millisecond)
		})
	}
}

func BenchmarkSmallRead(b *testing.B) {
	order := rand.New(rand.NewPCG(1, 1)).Perm(smallObjects)
	b.Run("objects", func(b *testing.B) {
		r := newSmallRig(b)
		first := r.filled()
		reads := make([]*scsi.Command, smallObjects)
		for i, n := range order {
			reads[i] = r.encode(at(wire.Read, first+wire.ID(n), 0, smallLen))
		}
		r.run(reads)
		for b.Loop() {
			r.measure(func() { r.run(reads) })
		}
	})
	b.Run("files", func(b *testing.B) {
		r, paths := newSmallRig(b), make([]string, smallObjects)
		dir := b.TempDir()
		for i, n := range order {
			paths[i] = filepath.Join(dir, fmt.Sprint(n))
			require.NoError(b, os.WriteFile(paths[i], r.in[:smallLen], 0o600))
		}
		for b.Loop() {
			r.measure(func() {
				for _, path := range paths {
					fd, err := syscall.Open(path, syscall.O_RDONLY, 0)
					if n, _ := syscall.Pread(fd, r.in[:smallLen], 0); n != smallLen || syscall.Close(fd) != nil {
						b.Fatal(path, err)
					}
				}
			})
		}
	})
}

func BenchmarkFunctionOverSmallObjects(b *testing.B) {
	r := newSmallRig(b)
	first, collection := r.filled(), r.create(wire.CreateCollection)
	joining := []wire.Attr{uintAttr(wire.AttrID{Page: wire.UserCollectionsPage, Number: 1}, uint64(collection))}
	r.run(r.batches(func(i int) wire.BatchOp {
		return wire.BatchOp{Code: wire.BatchFind, Object: first + wire.ID(i), Set: joining}
	}))
	request := extended(wire.Read, wire.DiskToNetwork, collection, wire.Active{Function: 1, Args: []string{"1", "50"}})
	request.Length = uint64(len(r.in))
	run := []*scsi.Command{r.encode(request)}
	for b.Loop() {
		r.measure(func() { r.run(run) })
	}
}
