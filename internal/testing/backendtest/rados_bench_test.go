//go:build rados

package backendtest

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"osdtarget/client"
	"osdtarget/internal/storage/rados"
	"osdtarget/internal/testing/cephtest"
)

// As "rados bench" does by default, there are 16 transfers of 4 MiB in flight.
const transferLen, inFlight, transfers = 4 << 20, 16, 128

// onEachCluster runs a benchmark where Ceph costs least, and where it works as it does in earnest.
func onEachCluster(b *testing.B, benchmark func(*testing.B, *cephtest.Cluster, server)) {
	run := func(b *testing.B, cluster *cephtest.Cluster) {
		target := serve(b, place{pool: rados.Config{Pool: cephtest.NewPool(), ConfFile: cluster.Conf}})
		benchmark(b, cluster, target)
		target.stop(b)
	}
	b.Run("one-in-memory", func(b *testing.B) { run(b, cephtest.Shared(b)) })
	b.Run("three-on-disk", func(b *testing.B) { run(b, cephtest.Start(b, 3)) })
}

// BenchmarkAgainstRadosBench writes 512 MiB of new data and reads it back, in both ways in turn. It reports medians.
//
//	go test -tags rados ./internal/testing/backendtest -run '^$' -bench Rados -benchtime 5x
func BenchmarkAgainstRadosBench(b *testing.B) {
	onEachCluster(b, func(b *testing.B, cluster *cephtest.Cluster, target server) {
		samples := map[string][]float64{}
		note := func(who string, write, read float64) {
			samples[who+"-write"], samples[who+"-read"] = append(samples[who+"-write"], write), append(samples[who+"-read"], read)
		}
		for b.Loop() {
			write, read := radosBench(cluster)
			note("rados-bench", write, read)
			write, read = transfer(b, target.Partition)
			note("iscsi", write, read)
		}
		reportMedians(b, samples, "MiB/s")
	})
}

func radosBench(cluster *cephtest.Cluster) (write, read float64) {
	pool := []string{"-p", cephtest.Pool, "-N", "bench"}
	rate := func(args ...string) float64 {
		return bandwidth(must(cluster.Run("rados", slices.Concat(pool, []string{"bench", "60", "-t", fmt.Sprint(inFlight)}, args)...)))
	}
	write, read = rate("write", "--no-cleanup", "--max-objects", fmt.Sprint(transfers)), rate("seq", "--no-verify")
	must(cluster.Run("rados", append(pool, "cleanup")...))
	return write, read
}

// transfer gives each lane an object of its own.
func transfer(b *testing.B, p *client.Partition) (write, read float64) {
	ctx, data := b.Context(), noise(transferLen)
	first, buffers := must(p.CreateMany(ctx, inFlight)), make([][]byte, inFlight)
	rate := func(move func(d client.Data, buffer []byte, offset int64) (int, error)) float64 {
		var lanes errgroup.Group
		started := time.Now()
		for lane, buffer := range buffers {
			lanes.Go(func() (err error) {
				for i := int64(0); i < transfers/inFlight && err == nil; i++ {
					_, err = move(p.Object(first+client.ID(lane)).Data(ctx), buffer, i*transferLen)
				}
				return err
			})
		}
		require.NoError(b, lanes.Wait())
		return transfers * transferLen >> 20 / time.Since(started).Seconds()
	}
	for lane := range buffers {
		buffers[lane] = bytes.Clone(data)
	}
	write = rate(client.Data.WriteAt)
	for _, buffer := range buffers {
		clear(buffer)
	}
	read = rate(client.Data.ReadAt)
	for lane, buffer := range buffers {
		require.True(b, bytes.Equal(data, buffer))
		require.NoError(b, p.Object(first+client.ID(lane)).Remove(ctx))
	}
	time.Sleep(time.Second) // for the target to free them
	return write, read
}

const smallLen, smallObjects, batchLen = 4 << 10, 3200, 100

// BenchmarkCreationAgainstRadosBench makes named objects of 4 KiB, with 16 commands in flight. Each is durable when
// its command returns. Only "iscsi" is like for like, with one command an object. It reports medians.
func BenchmarkCreationAgainstRadosBench(b *testing.B) {
	onEachCluster(b, func(b *testing.B, cluster *cephtest.Cluster, target server) {
		samples := map[string][]float64{}
		for b.Loop() {
			samples["rados-bench"] = append(samples["rados-bench"], radosBenchCreation(cluster))
			samples["iscsi"] = append(samples["iscsi"], creation(b, target.Partition, 1))
			samples["iscsi-batched"] = append(samples["iscsi-batched"], creation(b, target.Partition, batchLen))
		}
		reportMedians(b, samples, "objects/s")
	})
}

func reportMedians(b *testing.B, samples map[string][]float64, unit string) {
	for name, rates := range samples {
		b.ReportMetric(slices.Sorted(slices.Values(rates))[len(rates)/2], name+"-"+unit)
	}
}

func radosBenchCreation(cluster *cephtest.Cluster) float64 {
	output := must(cluster.Run("rados", "-p", cephtest.Pool, "-N", rand.Text(), "bench", "60", "write",
		"-t", fmt.Sprint(inFlight), "-b", fmt.Sprint(smallLen), "--no-cleanup", "--max-objects", fmt.Sprint(smallObjects)))
	return bandwidth(output) * (1 << 20) / smallLen
}

// bandwidth finds the MiB/s in the output of "rados bench".
func bandwidth(output string) float64 {
	return must(strconv.ParseFloat(regexp.MustCompile(`Bandwidth \(MB/sec\): +(\S+)`).FindStringSubmatch(output)[1], 64))
}

func creation(b *testing.B, p *client.Partition, perCommand int) float64 {
	p, data := p.WithExactNames(), noise(smallLen)
	var lanes errgroup.Group
	started := time.Now()
	for range inFlight {
		lanes.Go(func() (err error) {
			for made := 0; made < smallObjects/inFlight && err == nil; made += perCommand {
				batch := p.NewAtomicBatch()
				for range perCommand {
					batch.Create(rand.Text(), data, nil)
				}
				_, err = batch.Commit(b.Context())
			}
			return err
		})
	}
	require.NoError(b, lanes.Wait())
	return smallObjects / time.Since(started).Seconds()
}
