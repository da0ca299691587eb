package bench

import (
	"context"
	"fmt"
)

// point measures one place on a plot.
func (s *session) point(ctx context.Context, name, title, axis string, x int, c comparison) error {
	c.title = fmt.Sprintf("%s: %d %s", title, x, axis)
	table, err := s.compare(ctx, c)
	for _, row := range table.Rows {
		s.report.plot(name, title, axis).add(row.Case, Point{X: float64(x), Seconds: row.Seconds})
	}
	return err
}

// runSweeps repeats the paper's sweeps: over objects, attributes, criteria and matches.
func runSweeps(ctx context.Context, s *session) error {
	sizes, usual, many := []int{100, 1000, 10_000, 100_000}, 10_000, 2000
	if s.Quick {
		sizes, usual, many = []int{50, 100}, 100, 10
	}
	for _, objects := range sizes {
		err := s.withDesigns(ctx, objects, 10, func(d designs) error { return s.sweepObjects(ctx, d, many) })
		if err != nil {
			return err
		}
	}
	for _, attrs := range []int{3, 10, 30, 100}[:s.scale(4, 2)] {
		err := s.withDesigns(ctx, usual, attrs, func(d designs) error {
			query := d.against("", d.queries(everyObject, d.evenWidths(2, 10)...), many/10, 50, 0)
			if err := s.point(ctx, "query-attributes", "QUERY, 2 criteria, 10 matches", "attributes", attrs, query); err != nil || attrs != 10 {
				return err
			}
			return s.sweepQueries(ctx, d)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *session) sweepObjects(ctx context.Context, d designs, many int) error {
	few := max(1, 10*many/d.count)
	for _, sweep := range []struct {
		name, title string
		next        trialMaker
		count       int
	}{
		{"get", "GET ATTRIBUTES", d.gets, 5 * many},
		{"set", "SET ATTRIBUTES", d.sets, many},
		{"list", "LIST", d.lists(d.count, 0), 5 * few},
		{"list-attribute", "LIST with an attribute", d.lists(d.count, 1), few},
		{"query", "QUERY, 2 criteria, 10 matches", d.queries(everyObject, d.evenWidths(2, 10)...), 5 * few},
		{"set-member", "SET MEMBER ATTRIBUTES", d.memberSets, few},
		{"create", "CREATE", d.creates, many},
	} {
		if err := s.point(ctx, sweep.name+"-objects", sweep.title, "objects", d.count, d.against("", sweep.next, sweep.count, 4, 0)); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) sweepQueries(ctx context.Context, d designs) error {
	for _, criteria := range []int{1, 2, 4, 8} {
		c := d.against("", d.queries(everyObject, d.evenWidths(criteria, 10)...), 20, 5, 0)
		if err := s.point(ctx, "query-criteria", "QUERY, 10 matches", "criteria", criteria, c); err != nil {
			return err
		}
	}
	for matches := 1; matches <= d.count; matches *= 10 {
		c := d.against("", d.queries(everyObject, d.evenWidths(2, matches)...), 20, 5, 0)
		if err := s.point(ctx, "query-matches", "QUERY, 2 criteria", "matches", matches, c); err != nil {
			return err
		}
	}
	return nil
}
