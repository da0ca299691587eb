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
	Figures  Figures  `json:"figures,omitempty"`
	Plots    []*Plot  `json:"plots,omitempty"`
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
	// Count is how many operations a run has, and Bytes how much each moves.
	Count int `json:"count,omitempty"`
	Bytes int `json:"bytes,omitempty"`
	// Seconds is the median of Samples, which are for one operation.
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

// Target is a speedup or a rate to reach.
type Target struct {
	Speedup   float64 `json:"speedup,omitempty"`
	PerSecond float64 `json:"per_second,omitempty"`
	Met       bool    `json:"met"`
}

func (t Table) row(name string) (Row, bool) {
	if i := slices.IndexFunc(t.Rows, func(r Row) bool { return r.Case == name }); i >= 0 {
		return t.Rows[i], true
	}
	return Row{}, false
}

// speedup returns how many times faster one case was than another.
func (t Table) speedup(name, baseline string) float64 {
	row, _ := t.row(name)
	other, _ := t.row(baseline)
	return other.Seconds / row.Seconds
}

func (r *Row) addSample(seconds float64) {
	r.Samples = append(r.Samples, seconds)
	r.Seconds = median(r.Samples)
}

// String lays the table out in columns.
func (t Table) String() string {
	var b strings.Builder
	columns := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	rows := [][]string{{"case", "runs", "median", "rate", "on the wire", "speedup", "over", "target"}}
	for _, r := range t.Rows {
		rows = append(rows, r.cells())
	}
	for column := len(rows[0]) - 1; column >= 0; column-- {
		if slices.ContainsFunc(rows[1:], func(cells []string) bool { return cells[column] != "-" }) {
			continue
		}
		for i := range rows {
			rows[i] = slices.Delete(rows[i], column, column+1)
		}
	}
	for _, cells := range rows {
		fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	_ = columns.Flush() // a Builder takes everything
	return t.Title + "\n" + b.String()
}

func (r Row) cells() []string {
	rate, wire, speedup, baseline, target := "-", "-", "-", "-", "-"
	if r.ScaledBy > 0 {
		r.Case += fmt.Sprintf(" (scaled from 1/%d)", r.ScaledBy)
	}
	if r.Bytes >= largeIO {
		rate = humanize.SIWithDigits(float64(r.Bytes)/r.Seconds, 2, "B/s")
	} else if r.Count > 1 || r.Bytes > 0 {
		rate = rateText(1 / r.Seconds)
	}
	if r.WireBytes > 0 {
		wire = humanize.IBytes(uint64(r.WireBytes))
	}
	if r.Baseline != "" {
		speedup, baseline = speedupText(r.Speedup), r.Baseline
	}
	if r.Target != nil {
		target = rateText(r.Target.PerSecond)
		if r.Target.Speedup > 0 {
			target = speedupText(r.Target.Speedup)
		}
		target += verdict(r.Target.Met)
	}
	return []string{r.Case, fmt.Sprint(len(r.Samples)), secondsText(r.Seconds), rate, wire, speedup, baseline, target}
}

func rateText(perSecond float64) string { return humanize.Comma(int64(perSecond)) + "/s" }

func speedupText(speedup float64) string {
	return fmt.Sprintf("%.2fx (%+.0f%% time)", speedup, 100/speedup-100)
}

func secondsText(seconds float64) string {
	value, prefix := humanize.ComputeSI(seconds)
	return fmt.Sprintf("%.4g %ss", value, prefix)
}
