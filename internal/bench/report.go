package bench

import (
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
)

// Report is what one run of a workload found.
type Report struct {
	Workload string   `json:"workload"`
	Machine  string   `json:"machine"`
	Quick    bool     `json:"quick"`
	Tables   []Table  `json:"tables"`
	Notes    []string `json:"notes"`
}

// Table compares some ways to do the same work.
type Table struct {
	Title string `json:"title"`
	Rows  []Row  `json:"rows"`
}

// Row is one case.
type Row struct {
	Case string `json:"case"`
	// Seconds is the median of Samples.
	Seconds float64   `json:"seconds"`
	Samples []float64 `json:"samples"`
	// ScaledBy, if set, says that only one part in so many was run, and the figures multiplied.
	ScaledBy int `json:"scaled_by,omitempty"`
	// WireBytes counts both directions of the last run, iSCSI headers included.
	WireBytes int64 `json:"wire_bytes,omitempty"`
	// Speedup is the median of the case Baseline over this one's.
	Baseline string  `json:"baseline,omitempty"`
	Speedup  float64 `json:"speedup,omitempty"`
	Target   *Target `json:"target,omitempty"`
}

// Target is a speedup to reach.
type Target struct {
	Speedup float64 `json:"speedup"`
	Met     bool    `json:"met"`
}

func (t Table) row(name string) (Row, bool) {
	if i := slices.IndexFunc(t.Rows, func(r Row) bool { return r.Case == name }); i >= 0 {
		return t.Rows[i], true
	}
	return Row{}, false
}

// String lays the table out in columns.
func (t Table) String() string {
	var b strings.Builder
	columns := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, "case\truns\tmedian\ton the wire\tspeedup\tover\ttarget")
	for _, r := range t.Rows {
		wire, speedup, baseline, target := "-", "-", "-", "-"
		if r.ScaledBy > 0 {
			r.Case += fmt.Sprintf(" (scaled from 1/%d)", r.ScaledBy)
		}
		if r.WireBytes > 0 {
			wire = humanize.IBytes(uint64(r.WireBytes))
		}
		if r.Baseline != "" {
			speedup, baseline = speedupText(r.Speedup), r.Baseline
		}
		if r.Target != nil && r.Target.Met {
			target = speedupText(r.Target.Speedup) + ": met"
		} else if r.Target != nil {
			target = speedupText(r.Target.Speedup) + ": missed"
		}
		fmt.Fprintf(columns, "%s\t%d\t%s\t%s\t%s\t%s\t%s\n", r.Case, len(r.Samples), secondsText(r.Seconds), wire, speedup, baseline, target)
	}
	_ = columns.Flush() // a Builder takes everything
	return t.Title + "\n" + b.String()
}

func speedupText(speedup float64) string {
	return fmt.Sprintf("%.2fx (%+.0f%% time)", speedup, 100/speedup-100)
}

func secondsText(seconds float64) string {
	value, prefix := humanize.ComputeSI(seconds)
	return fmt.Sprintf("%.4g %ss", value, prefix)
}
