package sandbox

import (
	"time"

	"github.com/tetratelabs/wazero"
)

const (
	// tick is how far each of the clocks moves when it is read, so that a loop that waits for it ends.
	tick = time.Millisecond
	// maxSlept keeps the clocks from overflowing.
	maxSlept = 200 * 365 * 24 * time.Hour
)

var fakeEpoch = time.Date(2022, time.January, 1, 0, 0, 0, 0, time.UTC)

// withFakeClock makes time pass the same in every run, and a sleep end at once.
func withFakeClock(config wazero.ModuleConfig) wazero.ModuleConfig {
	var wall, monotonic, slept time.Duration
	read := func(clock *time.Duration) time.Duration {
		now := *clock + slept
		*clock += tick
		return now
	}
	return config.
		WithWalltime(func() (int64, int32) {
			now := fakeEpoch.Add(read(&wall))
			return now.Unix(), int32(now.Nanosecond())
		}, 1000).
		WithNanotime(func() int64 { return int64(read(&monotonic)) }, 1).
		WithNanosleep(func(ns int64) { slept += min(time.Duration(ns), maxSlept-slept) })
}
