package bench

import (
	"context"
	"fmt"
	"math"
	"slices"
)

const ours, paperDesign = "osdtarget", "the paper's design"

// against compares the designs on one kind of trial. The baseline gets a
// slowdown-th of the commands, so that both take long enough to time.
func (d designs) against(title string, next trialMaker, count, slowdown int, target float64) comparison {
	device := next.rival(ours, d.ours, count)
	device.baseline, device.target = paperDesign, target
	return comparison{title: title, cases: []rival{next.rival(paperDesign, d.paper, max(1, count/slowdown)), device}}
}

// evenWidths returns ranges of one width that together leave about this many matches.
func (d *dataset) evenWidths(criteria, matches int) []int {
	share := math.Pow(float64(matches)/float64(d.count), 1/float64(criteria))
	return slices.Repeat([]int{max(1, min(d.count, int(share*float64(d.count))))}, criteria)
}

func runMetadata(ctx context.Context, s *session) error {
	objects, many := s.scale(10_000, 200), s.scale(20_000, 50)
	few := max(1, many/1000)
	s.note("Commands are injected at the command layer, on %d objects of 10 attributes. Neither side syncs a command.", objects)
	err := s.withDesigns(ctx, objects, 10, func(d designs) error {
		return s.compareAll(ctx,
			d.against("GET ATTRIBUTES", d.gets, 5*many, 5, 4),
			d.against("SET ATTRIBUTES", d.sets, many, 4, 4),
			d.against("LIST", d.lists(objects, 0), 10*few, 2, 4),
			d.against("LIST with an attribute", d.lists(objects, 1), 2*few, 2, 4),
			d.against("QUERY, about 10 matches: a wide criterion, then a narrow one", d.queries(everyObject, objects/2, 20), 50*few, 100, 100),
			d.against("QUERY, about 10 matches: a narrow criterion, then a wide one", d.queries(everyObject, 20, objects/2), 50*few, 100, 100),
			d.against("QUERY, about 10 matches: two criteria of equal width", d.queries(everyObject, d.evenWidths(2, 10)...), 50*few, 100, 100),
			d.against("QUERY that matches most", d.queries(everyObject, objects*95/100, objects*95/100), few, 2, 1),
			d.against("SET MEMBER ATTRIBUTES", d.memberSets, few, 2, 2),
			d.against("CREATE", d.creates, many, 10, 10))
	})
	if err != nil {
		return err
	}
	objects *= 10
	return s.withDesigns(ctx, objects, 10, func(d designs) error {
		title := fmt.Sprintf("QUERY on a collection of %d among %d objects", tinyLen, objects)
		return s.compareAll(ctx, d.against(title, d.queries(tinyCollection, objects/2, objects/2), many/4, 1, 1))
	})
}
