//go:build rados

package backendtest

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/server/migrate"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/rados"
	"osdtarget/internal/testing/cephtest"
	"osdtarget/osdcmd"
	"osdtarget/scsi"
)

// patience is far beyond the lease and Ceph's timeouts. Only a hang reaches it.
const patience = 2 * time.Minute

var programDir string

func TestMain(m *testing.M) {
	backends["rados"] = newPool
	programDir = must(os.MkdirTemp("", "osdtarget-"))
	defer func() { _ = os.RemoveAll(programDir) }()
	cephtest.Main(m)
}

func newPool(t testing.TB) place {
	return place{t.TempDir(), rados.Config{Pool: cephtest.NewPool(), ConfFile: cephtest.Shared(t).Conf}}
}

var program = sync.OnceValue(func() string {
	if output, err := exec.Command("go", "build", "-tags", "rados", "-o", programDir, "osdtarget/cmd/osdtarget").CombinedOutput(); err != nil {
		panic(string(output))
	}
	return filepath.Join(programDir, "osdtarget")
})

// server is "osdtarget serve" on a pool, with an empty folder of its own, and a client of it.
type server struct {
	*exec.Cmd
	*client.Partition
	device *client.Client
}

func serve(t testing.TB, p place) server {
	command := exec.Command(program(), "serve", "--dir", t.TempDir(), "--listen", "127.0.0.1:0", "--json", "--rados-pool", p.pool.Pool)
	for _, pool := range p.pool.DataPools {
		command.Args = append(command.Args, "--rados-data-pool", pool)
	}
	command.Env, command.Stderr = append(os.Environ(), "CEPH_CONF="+p.pool.ConfFile), t.Output()
	stdout := must(command.StdoutPipe())
	require.NoError(t, command.Start())
	t.Cleanup(server{Cmd: command}.kill)
	var banner struct{ URL string }
	require.NoError(t, json.NewDecoder(stdout).Decode(&banner))
	osd := must(client.Dial(t.Context(), banner.URL))
	t.Cleanup(func() { _ = osd.Close() }) // its target may be dead
	return server{command, osd.Partition(client.DefaultPartition), osd}
}

func (s server) kill() { _, _ = s.Process.Kill(), s.Wait() }

func (s server) stop(t testing.TB) {
	require.NoError(t, s.Process.Signal(os.Interrupt))
	require.NoError(t, s.Wait())
}

func (s server) read(ctx context.Context, name string) (string, error) {
	var b strings.Builder
	object, err := s.Lookup(ctx, name)
	if err == nil {
		_, err = object.Download(ctx, &b)
	}
	return b.String(), err
}

func (s server) awaitService(t *testing.T, name, content string) {
	require.Eventually(t, func() bool {
		got, err := s.read(t.Context(), name)
		return err == nil && got == content
	}, patience, 200*time.Millisecond)
}

// Every command that returned is there, flushed or not, also with writers at work when the target dies.
func TestFailover(t *testing.T) {
	t.Parallel()
	ctx, p, big := t.Context(), newPool(t), noise(9<<20)
	first := serve(t, p)
	must(first.Put(ctx, "big", bytes.NewReader(big), client.Attrs{"temperature": client.Float(372.5)}))
	var writers sync.WaitGroup
	logs, acknowledged, busy := make([]*client.Object, 4), make([]string, 4), make(chan struct{}, 4)
	for i := range logs {
		logs[i] = must(first.Create(ctx, client.AnyID, client.Attrs{"name": client.String(fmt.Sprint(i)), "versioned": client.Int(int64(i % 2))}))
		writers.Go(func() {
			for n := 0; ; n++ {
				line := fmt.Sprintln(n)
				if _, err := logs[i].Append(ctx, []byte(line)); err != nil {
					return
				}
				if acknowledged[i] += line; n == 50 {
					busy <- struct{}{}
				}
			}
		})
	}
	for range logs {
		<-busy
	}
	first.kill()
	writers.Wait()

	second := serve(t, p)
	assert.True(t, must(second.read(ctx, "big")) == string(big))
	assert.Equal(t, 372.5, must(must(second.Lookup(ctx, "big")).Get(ctx, "temperature"))["temperature"].Float())
	for i, want := range acknowledged {
		assert.Regexp(t, "^"+want+`(\d+\n)?$`, must(second.read(ctx, fmt.Sprint(i))))
	}
	second.stop(t)
	assert.Empty(t, p.faults())
}

func TestAPausedTargetThatWakesCannotWrite(t *testing.T) {
	t.Parallel()
	ctx, p := t.Context(), newPool(t)
	first := serve(t, p)
	old := must(first.Put(ctx, "a", strings.NewReader("first"), nil))
	require.NoError(t, first.Process.Signal(syscall.SIGSTOP))
	second := serve(t, p)
	must(second.Object(old.ID()).Data(ctx).WriteAt([]byte("second"), 0))

	require.NoError(t, first.Process.Signal(syscall.SIGCONT))
	require.Eventually(t, func() bool { // past the loss of its connection, if the pause cost it that
		_, err := old.Data(ctx).WriteAt([]byte("zombie"), 0)
		return err == nil || strings.Contains(err.Error(), rados.ErrLost.Error())
	}, patience, 100*time.Millisecond)
	_, err := first.read(ctx, "a")
	requireSense(t, scsi.NotReady, err)
	assert.Equal(t, "second", must(second.read(ctx, "a")))

	second.stop(t)
	first.awaitService(t, "a", "second")
	first.stop(t)
	assert.Empty(t, p.faults())
}

// Safety must not rest on clocks. Here the first holder believes in its lease, and only Ceph can stop it.
func TestFencingNeedsNoClock(t *testing.T) {
	t.Parallel()
	for _, length := range []int{5, 1 << 20} { // each has a connection of its own
		fenceAWriteOf(t, length)
	}
}

func fenceAWriteOf(t *testing.T, length int) {
	p, cluster := newPool(t), cephtest.Shared(t)
	first := must(p.open())
	file := must(first.Create("data/0/1"))
	must(file.WriteAt([]byte("first"), 0))
	pool, namespace := p.pool.Split()
	lock := func(args ...string) string {
		return must(cluster.Run("rados", append([]string{"-p", pool, "-N", namespace, "lock"}, args...)...))
	}
	lock("break", "lease", "osdtarget", regexp.MustCompile(`client\.\d+`).FindString(lock("info", "lease", "osdtarget")))

	second := must(p.open())
	_, err := file.WriteAt(noise(length), 0)
	require.ErrorIs(t, err, rados.ErrLost)
	address := regexp.MustCompile(`[\d.]+:0/\d+`)
	assert.NotEmpty(t, address.FindString(must(cluster.Run("ceph", "osd", "blocklist", "ls"))))
	requireContent(t, must(second.Open("data/0/1")), []byte("first"))
	assert.NoError(t, second.Close())
	assert.NoError(t, first.Close())
}

func TestALostRADOSObjectIsAnError(t *testing.T) {
	t.Parallel()
	p := newPool(t)
	p.withPartition(t, func(partition *client.Partition) {
		must(partition.Put(t.Context(), "a", bytes.NewReader(noise(9<<20)), nil))
	})
	pool, namespace := p.pool.Split()
	must(cephtest.Shared(t).Run("rados", "-p", pool, "-N", namespace, "rm", "stripe:"+firstBlob+":1"))

	var faults []string
	rescue := backends["folder"](t)
	must(copyStore(t.Context(), t, p, rescue, migrate.Observer{Fault: func(f osdcmd.Fault) { faults = append(faults, f.Text) }}))
	require.Len(t, faults, 2)
	assert.Contains(t, faults[0], "4194304 bytes at 4194304 could not be read")
	requireDamaged(t, rescue, "a")

	p.withFiles(t, func(fsys disk.FS) { // a rename must not turn the loss into zeros
		require.NoError(t, fsys.Rename(must(disk.SetAside(fsys, firstBlob)), firstBlob))
		file := must(fsys.Open(firstBlob))
		assert.ErrorIs(t, file.Audit(), fs.ErrNotExist)
		require.NoError(t, file.Close())
	})
	requireDamaged(t, p, "a")
}

// This one pauses the cluster, so it runs alone.
func TestServiceResumesAfterAnOutage(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	p, cluster := newPool(t), cephtest.Shared(t)
	target := serve(t, p)
	object := must(target.Put(ctx, "a", strings.NewReader("kept"), nil))
	signal := func(s os.Signal) {
		assert.NoError(t, cluster.OSDs[0].Signal(s))
		assert.NoError(t, cluster.Monitor.Signal(s))
	}
	signal(syscall.SIGSTOP)
	defer signal(syscall.SIGCONT)
	_, err := target.read(ctx, "a")
	requireSense(t, scsi.NotReady, err)
	requireSense(t, scsi.NotReady, object.Remove(ctx))

	signal(syscall.SIGCONT)
	target.awaitService(t, "a", "kept")
	must(target.Put(ctx, "b", strings.NewReader("new"), nil))
	target.stop(t)
	assert.Empty(t, p.faults())
}

// The page's own lines, on the test's pool and a free port.
func TestTheCephPage(t *testing.T) {
	t.Parallel()
	p, dir := newPool(t), t.TempDir()
	script := `set -e; trap 'kill $(jobs -p) 2>/dev/null || true' EXIT; go() { :; }` + "\n"
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(must(os.ReadFile("../../../docs/ceph.md")), -1) {
		script += string(block[1])
	}
	address := must(cephtest.FreeAddress())
	script = strings.NewReplacer("osd/lab", p.pool.Pool, "osdtarget serve", "osdtarget serve --listen "+address).Replace(script)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-c", script)
	shell.Dir, shell.WaitDelay = dir, time.Second
	shell.Env = append(os.Environ(), "CEPH_CONF="+p.pool.ConfFile, "OSDTARGET_URL=iscsi://"+address, "PATH="+filepath.Dir(program())+":"+os.Getenv("PATH"))
	output, err := shell.CombinedOutput()
	require.NoError(t, err, string(output))
	place{dir: filepath.Join(dir, "backup")}.withPartition(t, func(backup *client.Partition) {
		assert.Equal(t, "minute,yield\n", must(server{Partition: backup}.read(ctx, "run7.dat")))
	})
}
