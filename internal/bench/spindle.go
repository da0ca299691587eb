package bench

import (
	"context"
	"fmt"

	"osdtarget/internal/schedule/qos"
)

const (
	partCache   Part = "cache"
	partSpindle Part = "spindle"

	spindle = "rate=150MB,seek=8ms"
)

// interference is the experiment of the paper on lockers, on a modelled disk: a reader and more and more
// writers share it as they come, or in slots. With slots every client has reserved an equal share.
func (s *session) interference(ctx context.Context, tenants []*tenant) error {
	table := Table{Title: "All clients together on a modelled disk (" + spindle + "): 1 MiB requests at depth 4"}
	total := s.report.ratePlot("spindle-total", "All clients (modelled disk)", "writers beside one reader")
	each := s.report.ratePlot("spindle-each", "Each client (modelled disk)", "writers beside one reader")
	var cases []rival
	for _, writers := range s.writerCounts() {
		clients := tenants[:1+writers]
		for i, scheme := range []string{"no slots", "slots"} {
			if err := reserveOnly(ctx, tenants, clients, i*100/len(clients)); err != nil {
				return err
			}
			row := Row{Case: fmt.Sprintf("writers: %d, %s", writers, scheme), Bytes: largeIO}
			var reads, all int64
			for range max(1, s.Repeat) {
				moreReads, more, took, err := contend(ctx, clients, s.cycles(5))
				if err != nil {
					return fmt.Errorf("%s: %w", row.Case, err)
				}
				row.addSample(took.Seconds() / float64(more))
				row.Count, reads, all = int(more), reads+moreReads, all+more
			}
			table.Rows, cases = append(table.Rows, row), append(cases, rival{name: row.Case})
			if i > 0 {
				cases[len(cases)-1].baseline = cases[len(cases)-2].name
			}
			rate, readShare := largeIO/row.Seconds, float64(reads)/float64(all)
			total.add(scheme, Point{X: float64(writers), Rate: rate})
			each.add("reader, "+scheme, Point{X: float64(writers), Rate: rate * readShare})
			s.figure(Figure{Name: "the reader, " + row.Case, Value: rate * readShare / 1e6, Unit: "MB/s"})
			if writers > 0 {
				writerRate := rate * (1 - readShare) / float64(writers)
				each.add("a writer, "+scheme, Point{X: float64(writers), Rate: writerRate})
				s.figure(Figure{Name: "each writer, " + row.Case, Value: writerRate / 1e6, Unit: "MB/s"})
			}
		}
	}
	s.note("The disk is modelled, not real: see serve --emulate-disk. A cycle of slots takes %v.", qos.Cycle)
	return s.publish(table, cases)
}

func (s *session) writerCounts() []int {
	if s.Quick {
		return []int{0, 1}
	}
	return []int{0, 1, 2, 4, mostWriters}
}

// reserveOnly gives some of the tenants this share each, and the others none.
func reserveOnly(ctx context.Context, all, some []*tenant, share int) error {
	for _, t := range all {
		if err := t.reserve(ctx, 0); err != nil {
			return err
		}
	}
	for _, t := range some {
		if err := t.reserve(ctx, share); err != nil {
			return err
		}
	}
	return nil
}
