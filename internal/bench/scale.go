package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const (
	// allowedGrowth is how much longer a command may take on ten times the objects.
	allowedGrowth = 1.5
	pageLen       = 1000
)

const (
	partGrowth Part = "growth"
	partStalls Part = "stalls"
)

// sized is a store that can be closed and opened again.
type sized struct {
	*dataset
	*osdcmd.Device
	name, dir string
}

func (z *sized) reopen() (err error) {
	z.Device, err = osdcmd.Open(z.dir, osdcmd.Options{})
	return err
}

func (z *sized) close() (err error) {
	if z.Device != nil {
		err, z.Device = z.Close(), nil
	}
	return err
}

// alone gives a rival the process to itself, and an untimed run first. Open stores
// would share SQLite's cache, and each one's background work would slow the other.
func (z *sized) alone(r rival, other *sized) rival {
	reset := r.reset
	if reset == nil {
		reset = func(context.Context) error { return nil }
	}
	r.reset = func(ctx context.Context) error {
		if err := errors.Join(other.close(), z.close(), z.reopen()); err != nil {
			return err
		}
		if err := reset(ctx); err != nil {
			return err
		}
		return errors.Join(r.run(ctx), reset(ctx))
	}
	return r
}

func runScale(ctx context.Context, s *session) error {
	s.note("Each object has 3 attributes and is in a collection.")
	large, err := s.newSized(ctx, s.scale(1_000_000, 2*pageLen))
	if err != nil {
		return err
	}
	if s.wants(partGrowth) {
		if err := s.growth(ctx, large); err != nil {
			return err
		}
	}
	if s.wants(partStalls) {
		return s.stalls(ctx, large)
	}
	return nil
}

// newSized makes a store of so many objects, and leaves it closed.
func (s *session) newSized(ctx context.Context, objects int) (*sized, error) {
	dir, err := os.MkdirTemp(s.scratch, "store-")
	if err != nil {
		return nil, err
	}
	z := &sized{dataset: newDataset(objects, 3), name: fmt.Sprint(objects, " objects"), dir: dir}
	if err := z.reopen(); err != nil {
		return nil, err
	}
	return z, errors.Join(z.load(ctx, z), z.close())
}

// growth compares a store with one of a tenth of its objects.
func (s *session) growth(ctx context.Context, large *sized) (err error) {
	s.note("For growth, commands go to objects picked at random, at the command layer. One store is open at a time, and each timing " +
		"follows an untimed run. The first LIST with an attribute walks the whole list once to learn its length.")
	small, err := s.newSized(ctx, s.scale(100_000, pageLen))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, small.close(), large.close()) }()
	growth := func(title string, of func(*sized) rival) comparison {
		return comparison{title: title, cases: large.alone(of(large), small).over(small.alone(of(small), large), 1/allowedGrowth)}
	}
	trials := func(title string, count int, next func(*sized) trialMaker) comparison {
		return growth(title, func(z *sized) rival { return next(z).rival(z.name, z, count) })
	}
	many := s.scale(20_000, 20)
	err = s.compareAll(ctx,
		trials("GET ATTRIBUTES", many, func(z *sized) trialMaker { return z.gets }),
		trials("SET ATTRIBUTES", many, func(z *sized) trialMaker { return z.sets }),
		trials("The first page of a LIST", many/10, func(z *sized) trialMaker { return z.lists(pageLen, 0) }),
		trials("The first page of a LIST with an attribute", many/20, func(z *sized) trialMaker { return z.lists(pageLen, 1) }),
		growth("Each page of a whole LIST", func(z *sized) rival { return z.paging(0) }),
		growth("Each page of a whole LIST with an attribute", func(z *sized) rival { return z.paging(1) }),
		trials("QUERY, about 10 matches", many/10, func(z *sized) trialMaker { return z.queries(everyObject, z.count/2, 20) }))
	if err != nil {
		return err
	}
	if err := s.duringQuery(ctx, large); err != nil {
		return err
	}
	return s.compareAll(ctx,
		trials("CREATE", many, func(z *sized) trialMaker { return z.creates }),
		growth("Start-up", func(z *sized) rival {
			return rival{
				name: z.name, reset: func(context.Context) error { return z.close() }, run: func(context.Context) error { return z.reopen() },
				check: func(ctx context.Context) error { return z.gets(10).run(ctx, z) },
			}
		}))
}

func (t trial) run(ctx context.Context, u unit) error {
	if err := execute(ctx, u, t.commands...); err != nil {
		return err
	}
	return t.check(ctx, u)
}

func (z *sized) paging(attrs int) rival {
	var last *scsi.Command
	return rival{
		name: z.name, count: z.count / pageLen,
		run: func(ctx context.Context) error {
			list := listRequest(pageLen, attrs)
			buffer := make([]byte, list.Length)
			for range z.count / pageLen {
				last = command(list, 0)
				last.DataIn = buffer
				if err := execute(ctx, z, last); err != nil {
					return err
				}
				header, err := wire.ParseListing(last.DataIn[:wire.ListingHeaderLen])
				list.Address, list.ListID = uint64(header.Next), header.ListID
				if err != nil {
					return err
				}
			}
			return nil
		},
		check: func(context.Context) error { return z.checkListing(last.DataIn, z.count-pageLen, pageLen, attrs) },
	}
}

// duringQuery notes how long another client waits while a QUERY matches nearly everything.
func (s *session) duringQuery(ctx context.Context, z *sized) error {
	query, sets := z.queries(everyObject, z.count*95/100, z.count*95/100)(1), z.sets(1000)
	var waits []time.Duration
	var took time.Duration
	var done atomic.Bool
	err := together(ctx, 2, func(ctx context.Context, client int) error {
		if started := time.Now(); client == 0 {
			defer done.Store(true)
			defer func() { took = time.Since(started) }()
			return execute(ctx, z, query.commands...)
		}
		for i := 0; i == 0 || !done.Load(); i++ {
			started := time.Now()
			if err := execute(ctx, z, sets.commands[i%len(sets.commands)]); err != nil {
				return err
			}
			waits = append(waits, time.Since(started))
		}
		return nil
	})
	if err != nil {
		return err
	}
	slices.Sort(waits)
	s.note("During one QUERY of %v on %s, another client ran %d SET ATTRIBUTES. 99%% took up to %v, and the longest %v.",
		took.Round(time.Millisecond), z.name, len(waits), waits[len(waits)*99/100].Round(time.Microsecond), waits[len(waits)-1].Round(time.Microsecond))
	return query.check(ctx, z)
}
