package iscsi_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// recorder remembers the latest CDB.
type recorder struct {
	scsi.Transport
	cdb []byte
}

func (r *recorder) Do(ctx context.Context, cmd *scsi.Command) (scsi.Result, error) {
	r.cdb = bytes.Clone(cmd.CDB)
	return r.Transport.Do(ctx, cmd)
}

func serveBinary(b *testing.B) (addr iscsi.Address, pid int) {
	binary := filepath.Join(b.TempDir(), "osdtarget")
	output, err := exec.Command("go", "build", "-o", binary, "osdtarget/cmd/osdtarget").CombinedOutput()
	require.NoError(b, err, "%s", output)
	serve := exec.CommandContext(b.Context(), binary, "serve", "--dir", filepath.Join(b.TempDir(), "store"), "--listen", "127.0.0.1:0")
	stdout, err := serve.StdoutPipe()
	require.NoError(b, err)
	require.NoError(b, serve.Start())
	b.Cleanup(func() { _ = serve.Wait() }) // its context has killed it
	line, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(b, err)
	addr, err = iscsi.ParseURL(strings.TrimSpace(line[strings.LastIndex(line, " "):]))
	require.NoError(b, err)
	return addr, serve.Process.Pid
}

func peakMiB(b *testing.B, pid int) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	require.NoError(b, err)
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	var kib float64
	_, err = fmt.Sscan(peak, &kib)
	require.NoError(b, err)
	return kib / 1024
}

// BenchmarkCrowd runs the real binary with 500 stalled connections. Beside them, one
// client writes and reads for 20 seconds. It reports the target's peak resident
// memory, and the client's longest wait for each size.
func BenchmarkCrowd(b *testing.B) {
	addr, pid := serveBinary(b)
	session, err := iscsi.Dial(b.Context(), addr, iscsi.DialConfig{})
	require.NoError(b, err)
	transport := &recorder{Transport: session}
	osd := client.New(transport)
	defer func() { require.NoError(b, osd.Close()) }()
	partition, err := osd.CreatePartition(b.Context(), client.AnyID, nil)
	require.NoError(b, err)
	object, err := partition.Create(b.Context(), client.AnyID, nil)
	require.NoError(b, err)

	data, back := bytes.Repeat([]byte("crowded!"), 8<<20), make([]byte, 64<<20)
	slowest := map[int]time.Duration{}
	move := func(size int) {
		for _, step := range []struct {
			request wire.Request
			in      []byte
		}{
			{wire.Request{CDB: wire.CDB{Action: wire.Write}, Data: data[:size]}, nil},
			{wire.Request{CDB: wire.CDB{Action: wire.Read}}, back[:size]},
		} {
			step.request.Partition, step.request.Object, step.request.Length = partition.ID(), object.ID(), uint64(size)
			clear(step.in)
			start := time.Now()
			_, err := osd.Do(b.Context(), &step.request, step.in)
			require.NoError(b, err)
			slowest[size] = max(slowest[size], time.Since(start))
		}
		require.True(b, bytes.Equal(data[:size], back[:size]))
	}
	move(len(data))
	readCDB := transport.cdb
	clear(slowest)
	for b.Loop() {
		iscsi.Crowd(b, addr.Host, 500, readCDB)
		for start := time.Now(); time.Since(start) < 20*time.Second; {
			for _, size := range []int{4 << 10, 1 << 20, 64 << 20} {
				move(size)
			}
		}
	}
	for size, wait := range slowest {
		b.ReportMetric(wait.Seconds(), fmt.Sprintf("worst-s/%dKiB", size>>10))
	}
	b.ReportMetric(peakMiB(b, pid), "peak-RSS-MiB")
	require.Less(b, peakMiB(b, pid), 512.0)
}
