package iscsi

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"osdtarget/scsi"
)

// BenchmarkRoundTrip measures both ends over loopback, with a unit that does nothing.
func BenchmarkRoundTrip(b *testing.B) { roundTrips(b, false) }

// BenchmarkDigests is the same with both digests.
func BenchmarkDigests(b *testing.B) { roundTrips(b, true) }

func roundTrips(b *testing.B, digests bool) {
	for _, load := range []struct{ size, depth int }{{4 << 10, 1}, {4 << 10, 32}, {1 << 20, 1}, {1 << 20, 8}} {
		for _, direction := range []string{"read", "write"} {
			b.Run(fmt.Sprintf("%s/%dKiB/depth%d", direction, load.size>>10, load.depth), func(b *testing.B) {
				f := serveTCP(b)
				f.cfg.HeaderDigest, f.cfg.DataDigest = digests, digests
				s := f.dial()
				b.SetBytes(int64(load.size))
				b.ReportAllocs()
				b.ResetTimer()
				var started atomic.Int64
				var callers sync.WaitGroup
				for range load.depth {
					cmd := &scsi.Command{CDB: []byte{0: opNothing, 235: 0}, DataIn: make([]byte, load.size)}
					if direction == "write" {
						cmd.DataOut, cmd.DataIn = cmd.DataIn, nil
					}
					callers.Go(func() {
						for started.Add(1) <= int64(b.N) {
							if result, err := s.Do(b.Context(), cmd); err != nil || result.Status != scsi.Good {
								b.Error(result.Status, err)
								return
							}
						}
					})
				}
				callers.Wait()
			})
		}
	}
}
