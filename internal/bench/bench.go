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
	"strings"
)

// Workload is one named experiment.
type Workload struct {
	Name, Summary string
	// Parts is those of its parts that will run. A workload that is not divided has none.
	Parts []Part
	run   func(context.Context, *session) error
}

// Part names a part of a workload that can run without the others.
type Part string

// Workloads lists them all.
var Workloads = []Workload{
	{
		Name: "files", Summary: "put, get, sync and rm of small files against cp, rsync and rm; room, reads and memory",
		Parts: []Part{partCopy, partSync, partRoom, partRead, partMemory}, run: runFiles,
	},
	{
		Name: "active", Summary: "selecting on the device against reading and filtering at the client",
		Parts: []Part{partLarge, partSmall}, run: runActive,
	},
	{
		Name: "metadata", Summary: "attribute commands against the design of the Ohio paper",
		Parts: []Part{partMembers, partCommands, partCollection}, run: runMetadata,
	},
	{Name: "sweeps", Summary: "the same over objects, attributes, criteria and matches, for --plots", run: runSweeps},
	{
		Name: "scale", Summary: "from 100,000 to 1,000,000 objects, and how long commands stall others",
		Parts: []Part{partGrowth, partStalls}, run: runScale,
	},
	{Name: "import", Summary: "attr import of 100,000 rows against the sqlite3 shell", run: runImport},
	{Name: "creation", Summary: "objects created a second", run: runCreation},
	{
		Name: "data", Summary: "reads and writes against bare TCP, tgt and pwrite, and under each security method",
		Parts: []Part{partTCP, partLoads, partTgt, partFUA, partSecurity, partPwrite}, run: runData,
	},
	{Name: "history", Summary: "versioned against direct objects, snapshots and records", run: runHistory},
	{
		Name: "qos", Summary: "a reader against checkpoint writers, with slots and without, in the page cache and on a modelled disk",
		Parts: []Part{partSpindle, partCache}, run: runQoS,
	},
}

// Find returns the workload that is written NAME, or NAME:PART,PART for only those parts.
func Find(text string) (Workload, error) {
	name, parts, hasParts := strings.Cut(text, ":")
	i := slices.IndexFunc(Workloads, func(w Workload) bool { return w.Name == name })
	if i < 0 {
		return Workload{}, fmt.Errorf("unknown workload %q", name)
	}
	found := Workloads[i]
	if !hasParts {
		return found, nil
	}
	found.Parts = nil
	for part := range strings.SplitSeq(parts, ",") {
		if !slices.Contains(Workloads[i].Parts, Part(part)) {
			return Workload{}, fmt.Errorf("the workload %s has no part %q", name, part)
		}
		found.Parts = append(found.Parts, Part(part))
	}
	return found, nil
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
	// OtherProgram, if set, is another build, whose target the data workload times beside Program's.
	OtherProgram string
	// OnTable, if set, gets each table as soon as it is measured.
	OnTable func(Table)
}

// Run runs the workload.
func (w Workload) Run(ctx context.Context, options Options) (Report, error) {
	scratch, err := os.MkdirTemp(options.Dir, "osdtarget-bench-")
	if err != nil {
		return Report{}, err
	}
	s := &session{Options: options, parts: w.Parts, scratch: scratch, report: Report{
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
	parts   []Part
	scratch string
	report  Report
}

// wants reports whether any of these parts is to run.
func (s *session) wants(parts ...Part) bool {
	return slices.ContainsFunc(parts, func(p Part) bool { return slices.Contains(s.parts, p) })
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
