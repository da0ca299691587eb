package bench

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"
)

// comparison is some ways to do the same work.
type comparison struct {
	title string
	cases []rival
	// reset, if set, runs before each timing. check runs after it, and judges the answer.
	reset func(context.Context) error
	check func(context.Context) error
	// wireBytes, if set, is a running count of bytes on the wire.
	wireBytes func() int64
}

// rival is one case of a comparison.
type rival struct {
	name string
	run  func(context.Context) error
	// ownTime, if set, is for a case that times itself. It returns the latest run's time for one operation.
	ownTime func() time.Duration
	// reset and check, if set, stand in for the comparison's.
	reset, check func(context.Context) error
	// count is how many operations one run has, if more than one, and bytes how much each moves.
	count, bytes int
	// targetRate is a number of operations a second to reach.
	targetRate float64
	// baseline names the case to compare with, and target is the speedup over it to reach. Both are optional.
	baseline string
	target   float64
	// slow cases are timed in every third round only.
	slow bool
	// share, if set, says that the case does only 1/share of the work. Its figures are multiplied by that.
	share int
}

// over returns a baseline and r, which is to reach this speedup over it.
func (r rival) over(baseline rival, target float64) []rival {
	r.baseline, r.target = baseline.name, target
	return []rival{baseline, r}
}

// lessTime returns the speedup that saves this percentage of the time.
func lessTime(percent float64) float64 { return 100 / (100 - percent) }

// compare times the cases, and adds their table to the report.
func (s *session) compare(ctx context.Context, c comparison) (Table, error) {
	table := Table{Title: c.title, Rows: make([]Row, len(c.cases))}
	for round := range max(1, s.Repeat) {
		for i, r := range c.cases {
			if r.slow && round%3 != 0 {
				continue
			}
			if err := c.measure(ctx, r, &table.Rows[i]); err != nil {
				return Table{}, fmt.Errorf("%s: %s: %w", c.title, r.name, err)
			}
		}
	}
	return table, s.publish(table, c.cases)
}

// publish fills in the ratios and targets of a measured table, and adds it to the report.
func (s *session) publish(table Table, cases []rival) error {
	for i, r := range cases {
		if r.targetRate > 0 {
			table.Rows[i].Target = &Target{PerSecond: r.targetRate, Met: 1/table.Rows[i].Seconds >= r.targetRate}
		}
		if r.baseline == "" {
			continue
		}
		baseline, ok := table.row(r.baseline)
		if !ok {
			return fmt.Errorf("%s: no case is named %q", table.Title, r.baseline)
		}
		row := &table.Rows[i]
		row.Baseline, row.Speedup = r.baseline, baseline.Seconds/row.Seconds
		if r.target > 0 {
			row.Target = &Target{Speedup: r.target, Met: row.Speedup >= r.target}
		}
	}
	s.report.Tables = append(s.report.Tables, table)
	if s.OnTable != nil {
		s.OnTable(table)
	}
	return nil
}

func (s *session) compareAll(ctx context.Context, comparisons ...comparison) error {
	for _, c := range comparisons {
		if _, err := s.compare(ctx, c); err != nil {
			return err
		}
	}
	return nil
}

// measure adds one timing to a row.
func (c comparison) measure(ctx context.Context, r rival, row *Row) error {
	if r.reset != nil {
		c.reset = r.reset
	}
	if r.check != nil {
		c.check = r.check
	}
	if c.reset != nil {
		if err := c.reset(ctx); err != nil {
			return err
		}
	}
	if c.wireBytes == nil {
		c.wireBytes = func() int64 { return 0 }
	}
	runtime.GC() // so that no case pays for the garbage of the one before
	before, started := c.wireBytes(), time.Now()
	if err := r.run(ctx); err != nil {
		return err
	}
	took, share := time.Since(started), max(1, r.share)
	seconds := took.Seconds() * float64(share) / float64(max(1, r.count))
	if r.ownTime != nil {
		seconds = r.ownTime().Seconds()
	}
	row.addSample(seconds)
	row.Case, row.WireBytes = r.name, (c.wireBytes()-before)*int64(share)
	row.Count, row.Bytes, row.ScaledBy = r.count, r.bytes, r.share
	if c.check == nil {
		return nil // the run has checked as it went
	}
	return c.check(ctx)
}

func median(samples []float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
