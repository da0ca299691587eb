package bench

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
)

// Figure is a result that is no median of timings, such as room on disk or a longest wait.
type Figure struct {
	Name  string  `json:"name"`
	Value float64 `json:"value"`
	Unit  string  `json:"unit"`
	// AtMost or AtLeast, if set, is the target.
	AtMost  float64 `json:"at_most,omitempty"`
	AtLeast float64 `json:"at_least,omitempty"`
	Missed  bool    `json:"missed,omitempty"`
}

// Figures is those of one workload.
type Figures []Figure

// figure judges a figure and adds it to the report.
func (s *session) figure(f Figure) {
	isTooHigh := f.AtMost > 0 && f.Value > f.AtMost
	f.Missed = isTooHigh || f.Value < f.AtLeast
	s.report.Figures = append(s.report.Figures, f)
}

// String lays the figures out in columns.
func (figures Figures) String() string {
	var b strings.Builder
	columns := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, "figure\tvalue\ttarget")
	for _, f := range figures {
		target := "-"
		if f.AtMost > 0 {
			target = "at most " + f.amountText(f.AtMost) + verdict(!f.Missed)
		} else if f.AtLeast > 0 {
			target = "at least " + f.amountText(f.AtLeast) + verdict(!f.Missed)
		}
		fmt.Fprintf(columns, "%s\t%s\t%s\n", f.Name, f.amountText(f.Value), target)
	}
	_ = columns.Flush() // a Builder takes everything
	return b.String()
}

func (f Figure) amountText(amount float64) string {
	if amount >= 1000 {
		return humanize.Comma(int64(amount)) + " " + f.Unit
	}
	return fmt.Sprintf("%.4g %s", amount, f.Unit)
}

func verdict(isMet bool) string {
	if isMet {
		return ": met"
	}
	return ": missed"
}
