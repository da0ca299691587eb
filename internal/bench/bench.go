// Package bench holds the workloads of "osdtarget bench", and what times them.
//
// A workload is a file with one function, and a line in [Workloads]. It sets up
// what it needs in its session's folder, and hands each group of rival cases to
// session.compare. That runs them in turn, again and again, so that a busy spell
// of the machine falls on all alike. It checks each answer outside the timing,
// and adds a table of medians and ratios to the report.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"time"
)

// Workload is one named experiment.
type Workload struct {
	Name, Summary string
	run           func(context.Context, *session) error
}

// Workloads lists them all.
var Workloads = []Workload{
	{"active", "selecting on the device against reading and filtering at the client", runActive},
	{"metadata", "attribute commands against the design of the Ohio paper", runMetadata},
	{"sweeps", "the same over objects, attributes, criteria and matches, for --plots", runSweeps},
	{"scale", "from 100,000 to 1,000,000 objects", runScale},
	{"creation", "objects created a second", runCreation},
	{"data", "reads and writes against tgt, bare TCP and pwrite", runData},
	{"history", "versioned against direct objects, snapshots and records", runHistory},
	{"qos", "a reader against checkpoint writers, with a reservation and without", runQoS},
}

// Options adjust a run.
type Options struct {
	// Repeat is how often each case is timed, and at least 1.
	Repeat int
	// Dir is where a scratch folder is made and removed. Empty means the system's temporary folder.
	Dir string
	// Quick shrinks every workload to seconds. The answers are checked, but the times mean little.
	Quick bool
	// Program is the osdtarget executable, for the workloads that serve from another process.
	Program string
	// OnTable, if set, gets each table as soon as it is measured.
	OnTable func(Table)
}

// Run runs the workload.
func (w Workload) Run(ctx context.Context, options Options) (Report, error) {
	scratch, err := os.MkdirTemp(options.Dir, "osdtarget-bench-")
	if err != nil {
		return Report{}, err
	}
	s := &session{Options: options, scratch: scratch, report: Report{
		Workload: w.Name, Quick: options.Quick, Notes: []string{},
		Machine: fmt.Sprintf("%s/%s, %d CPUs, %s", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version()),
	}}
	if s.Quick {
		s.note("This is the quick scale, whose times say little.")
	}
	if err := errors.Join(w.run(ctx, s), os.RemoveAll(scratch)); err != nil {
		return Report{}, fmt.Errorf("workload %s: %w", w.Name, cmp.Or(ctx.Err(), err))
	}
	return s.report, nil
}

// session is one run of a workload.
type session struct {
	Options
	scratch string
	report  Report
}

// scale returns the size that suits the run.
func (s *session) scale(full, quick int) int {
	if s.Quick {
		return quick
	}
	return full
}

// note tells the reader what the tables cannot, such as why a case is left out.
func (s *session) note(format string, args ...any) {
	s.report.Notes = append(s.report.Notes, fmt.Sprintf(format, args...))
}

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
	row.Samples = append(row.Samples, took.Seconds()*float64(share)/float64(max(1, r.count)))
	row.Case, row.Seconds, row.WireBytes = r.name, median(row.Samples), (c.wireBytes()-before)*int64(share)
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
