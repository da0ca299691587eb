package fn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/schedule/parallel"
)

const (
	// standInName is that of every temporary collection, and of the clone that holds those of a snapshot.
	standInName = client.UnfinishedPrefix + ".inputs"
	// standInTimeout bounds the making or removing of one, which goes on after an interrupt.
	standInTimeout = 5 * time.Minute
)

// namedInput is one input of a function.
type namedInput struct {
	runnable
	name string
	// follows is true of an object that can be in one stand-in with the input before it, as the next of their folder.
	follows bool
}

// stretch is the inputs from start up to end, of which each but the first follows.
type stretch struct {
	start, end int
	standIn    *client.Collection
}

func (s stretch) len() int { return s.end - s.start }

// chooseStretches returns, in order, the fewest stretches whose stand-ins bring the inputs down to limit.
func chooseStretches(inputs []namedInput, limit int) ([]stretch, error) {
	var all []stretch
	for i, input := range inputs {
		if !input.follows {
			all = append(all, stretch{start: i})
		}
		all[len(all)-1].end = i + 1
	}
	if len(all) > limit {
		return nil, fmt.Errorf("the arguments come to %d objects and folders, and one run takes %d", len(all), limit)
	}
	slices.SortStableFunc(all, func(a, b stretch) int { return cmp.Compare(b.len(), a.len()) })
	n := 0
	for left := len(inputs); left > limit; n++ {
		left -= all[n].len() - 1
	}
	slices.SortFunc(all[:n], func(a, b stretch) int { return cmp.Compare(a.start, b.start) })
	return all[:n], nil
}

// withinInputLimit passes run up to limit inputs that have the same objects in the same order as inputs.
// What it makes for that it removes again, even if ctx has ended.
func withinInputLimit(ctx context.Context, s *session.Session, inputs []namedInput, limit int, run func([]runnable) error) (err error) {
	if len(inputs) <= limit {
		return run(substitute(inputs, nil))
	}
	stretches, err := chooseStretches(inputs, limit)
	if err != nil {
		return err
	}
	standIns := standIns{home: s.Partition, stretches: stretches}
	defer func() { err = errors.Join(err, standIns.remove(ctx)) }()
	if err := standIns.make(ctx, inputs); err != nil {
		return fmt.Errorf("more than %d inputs need temporary collections: %w", limit, err)
	}
	// An object that is removed or replaced leaves its collection without a word.
	if err := standIns.check(ctx); err != nil {
		return err
	}
	if err := run(substitute(inputs, stretches)); err != nil {
		return err
	}
	return standIns.check(ctx)
}

// substitute returns inputs with each stretch's stand-in in its place.
func substitute(inputs []namedInput, stretches []stretch) (fewer []runnable) {
	for i := 0; i < len(inputs); {
		if len(stretches) > 0 && stretches[0].start == i {
			fewer = append(fewer, stretches[0].standIn)
			i, stretches = stretches[0].end, stretches[1:]
		} else {
			fewer = append(fewer, inputs[i].runnable)
			i++
		}
	}
	return fewer
}

// standIns is the temporary collections of one run.
type standIns struct {
	// home has them. Since a snapshot cannot, that is then a temporary clone of it.
	home      *client.Partition
	isClone   bool
	stretches []stretch
}

func (s *standIns) make(ctx context.Context, inputs []namedInput) error {
	err := s.fill(ctx, inputs)
	if !errors.Is(err, client.ErrReadOnly) {
		return err
	}
	err = uninterrupted(ctx, func(ctx context.Context) error {
		clone, err := s.home.Clone(ctx, client.AnyID, client.Attrs{"name": client.String(standInName)})
		if err == nil {
			s.home, s.isClone = clone, true
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("for a snapshot they go in a temporary clone: %w", err)
	}
	return s.fill(ctx, inputs)
}

func (s *standIns) fill(ctx context.Context, inputs []namedInput) error {
	attrs := client.Attrs{"name": client.String(standInName), "run-by-name": client.Uint(1)}
	return parallel.Count(ctx, bulk.AtOnce, len(s.stretches), func(ctx context.Context, i int) error {
		stretch := &s.stretches[i]
		// Only the reply tells the ID, without which the collection could not be removed.
		err := uninterrupted(ctx, func(ctx context.Context) (err error) {
			stretch.standIn, err = s.home.CreateTrackingCollection(ctx, client.AnyID, 0, attrs)
			return err
		})
		if err != nil {
			return err
		}
		first, last := inputs[stretch.start], inputs[stretch.end-1]
		query := client.Query{Where: []client.Condition{
			client.Between("name", client.String(first.name), client.String(last.name)),
		}}
		// A collection cannot be removed while a command fills it.
		return uninterrupted(ctx, func(ctx context.Context) error { return stretch.standIn.Fill(ctx, query) })
	})
}

// check fails unless each collection has as many members as its stretch has objects.
func (s *standIns) check(ctx context.Context) error {
	return parallel.Count(ctx, bulk.AtOnce, len(s.stretches), func(ctx context.Context, i int) error {
		attrs, err := s.stretches[i].standIn.Get(ctx, "members")
		if err == nil && attrs["members"].Int() != int64(s.stretches[i].len()) {
			err = errors.New("objects of the folder were removed, replaced or renamed meanwhile, so any output may lack them; run it again")
		}
		return err
	})
}

func (s *standIns) remove(ctx context.Context) (err error) {
	if s.isClone {
		err = uninterrupted(ctx, s.home.ForceRemove)
	} else {
		err = parallel.Count(context.WithoutCancel(ctx), bulk.AtOnce, len(s.stretches), func(ctx context.Context, i int) error {
			if s.stretches[i].standIn == nil {
				return nil
			}
			if err := uninterrupted(ctx, s.stretches[i].standIn.ForceRemove); !errors.Is(err, client.ErrNotExist) {
				return err
			}
			return nil
		})
	}
	if err != nil {
		return fmt.Errorf("%s is left on the device: %w", standInName, err)
	}
	return nil
}

// uninterrupted runs a step that would leave debris if the end of ctx cut it short.
func uninterrupted(ctx context.Context, step func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), standInTimeout)
	defer cancel()
	return step(ctx)
}
