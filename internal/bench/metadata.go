package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
)

const ours, paperDesign = "osdtarget", "the paper's design"

const (
	partCommands   Part = "commands"
	partMembers    Part = "members"
	partCollection Part = "collection"
)

// against compares the designs on one kind of trial. The baseline gets a
// slowdown-th of the commands, so that both take long enough to time.
func (d designs) against(title string, next trialMaker, count, slowdown int, target float64) comparison {
	baseline := next.rival(paperDesign, d.paper, max(1, count/slowdown))
	makeTrial := baseline.reset
	baseline.reset = func(ctx context.Context) error {
		return errors.Join(d.paper.ChoosePlan(ctx, next(1).commands[0]), makeTrial(ctx))
	}
	return comparison{title: title, cases: next.rival(ours, d.ours, count).over(baseline, target)}
}

// evenWidths returns ranges of one width that together leave about this many matches.
func (d *dataset) evenWidths(criteria, matches int) []int {
	share := math.Pow(float64(matches)/float64(d.count), 1/float64(criteria))
	return slices.Repeat([]int{max(1, min(d.count, int(share*float64(d.count))))}, criteria)
}

func runMetadata(ctx context.Context, s *session) error {
	objects, many := s.scale(10_000, 200), s.scale(10_000, 50)
	s.note("Commands are injected at the command layer, on %d objects of 10 attributes. Neither side syncs a command.", objects)
	s.note("The paper's design has exclusive locking, no transaction around a read, and for each kind of QUERY the faster of its two plans.")
	if s.wants(partCommands, partMembers) {
		err := s.withDesigns(ctx, objects, 10, func(d designs) error { return s.compareAll(ctx, s.metadataCommands(d, many)...) })
		if err != nil {
			return err
		}
	}
	if !s.wants(partCollection) {
		return nil
	}
	objects *= 10
	return s.withDesigns(ctx, objects, 10, func(d designs) error {
		title := fmt.Sprintf("QUERY on a collection of %d among %d objects", tinyLen, objects)
		return s.compareAll(ctx, d.against(title, d.queries(tinyCollection, objects/2, objects/2), many/2, 1, 1))
	})
}

func (s *session) metadataCommands(d designs, many int) (all []comparison) {
	objects, few := d.count, s.scale(20, 1)
	if s.wants(partMembers) {
		all = append(all, d.against("SET MEMBER ATTRIBUTES", d.memberSets, few, 2, 2))
	}
	if !s.wants(partCommands) {
		return all
	}
	return append(all,
		d.against("GET ATTRIBUTES", d.gets, 5*many, 2, 4),
		d.against("SET ATTRIBUTES", d.sets, many, 2, 4),
		d.against("LIST", d.lists(objects, 0), 10*few, 2, 4),
		d.against("LIST with an attribute", d.lists(objects, 1), 2*few, 4, 4),
		d.against("QUERY, about 10 matches: a wide criterion, then a narrow one", d.queries(everyObject, objects/2, 20), 50*few, 100, 100),
		d.against("QUERY, about 10 matches: a narrow criterion, then a wide one", d.queries(everyObject, 20, objects/2), 50*few, 100, 100),
		d.against("QUERY, about 10 matches: two criteria of equal width", d.queries(everyObject, d.evenWidths(2, 10)...), 50*few, 100, 100),
		d.against("QUERY that matches most", d.queries(everyObject, objects*95/100, objects*95/100), few, 2, 1),
		d.against("CREATE", d.creates, 2*many, 10, 10))
}
