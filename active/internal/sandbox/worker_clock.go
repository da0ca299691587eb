package sandbox

import (
	"time"

	"github.com/tetratelabs/wazero"
)

const (
	// tick is how far the clock moves when it is read, so that a loop that waits for it ends. It is
	// about what the reading costs: with more, timeouts would fire in programs that read it often, as Go's do.
	tick = 100 * time.Nanosecond
	// maxSlept keeps the clocks from overflowing.
	maxSlept = 200 * 365 * 24 * time.Hour
)

var fakeEpoch = time.Date(2022, time.January, 1, 0, 0, 0, 0, time.UTC)

// withFakeClock makes time pass the same in every run, and a sleep end at once.
func withFakeClock(config wazero.ModuleConfig) wazero.ModuleConfig {
	var ticked, slept time.Duration
	read := func() time.Duration {
		ticked += tick
		return ticked + slept
	}
	return config.
		WithWalltime(func() (int64, int32) {
			now := fakeEpoch.Add(read())
			return now.Unix(), int32(now.Nanosecond())
		}, 1000).
		WithNanotime(func() int64 { return int64(read()) }, 1).
		WithNanosleep(func(ns int64) { slept += min(time.Duration(ns), maxSlept-slept) })
}
