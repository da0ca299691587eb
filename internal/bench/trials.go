package bench

import (
	"context"
	"fmt"
	"slices"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// trial is some commands to time, and how to judge them once they have run on a unit.
type trial struct {
	commands []*scsi.Command
	check    func(context.Context, unit) error
}

// A trialMaker makes a fresh trial for each timing.
type trialMaker func(count int) trial

// rival times the trials that next makes on a unit. Each has count commands.
func (next trialMaker) rival(name string, u unit, count int) rival {
	var t trial
	return rival{
		name: name, count: count,
		reset: func(context.Context) error { t = next(count); return nil },
		run:   func(ctx context.Context) error { return execute(ctx, u, t.commands...) },
		check: func(ctx context.Context) error { return t.check(ctx, u) },
	}
}

func expect[T comparable](what string, got, want T) error {
	if got != want {
		return fmt.Errorf("%s is %v, not %v", what, got, want)
	}
	return nil
}

func (d *dataset) creates(count int) (t trial) {
	for range count {
		t.commands = append(t.commands, getting(request(wire.Create, 0), wire.CurrentObject))
	}
	t.check = func(ctx context.Context, u unit) error {
		first, last := gotten(t.commands[0]), gotten(t.commands[count-1])
		if err := execute(ctx, u, getting(request(wire.GetAttributes, wire.ID(last)), attrID(0))); err != nil {
			return err
		}
		return expect("the number of new IDs", int(last-first+1), count)
	}
	return t
}

// gets reads one attribute each of objects picked at random.
func (d *dataset) gets(count int) (t trial) {
	var wanted []int
	for range count {
		i, k := d.random.IntN(d.count), d.random.IntN(d.stable())
		t.commands = append(t.commands, getting(request(wire.GetAttributes, firstObject+wire.ID(i)), attrID(k)))
		wanted = append(wanted, d.values[k][i])
	}
	t.check = func(context.Context, unit) error { return expectValues(t.commands, wanted) }
	return t
}

func expectValues(gets []*scsi.Command, wanted []int) error {
	for i, cmd := range gets {
		if err := expect("an attribute", gotten(cmd), uint64(wanted[i])); err != nil {
			return err
		}
	}
	return nil
}

// stable is how many attributes keep their values. The one after them is for the trials that set.
func (d *dataset) stable() int { return len(d.values) - 1 }

func (d *dataset) checkSet(latest map[int]int) func(context.Context, unit) error {
	return func(ctx context.Context, u unit) error {
		var gets []*scsi.Command
		var wanted []int
		for i, n := range latest {
			gets, wanted = append(gets, getting(request(wire.GetAttributes, firstObject+wire.ID(i)), attrID(d.stable()))), append(wanted, n)
		}
		if err := execute(ctx, u, gets...); err != nil {
			return err
		}
		return expectValues(gets, wanted)
	}
}

// sets gives objects picked at random a new value of an attribute that they have.
func (d *dataset) sets(count int) (t trial) {
	latest := map[int]int{}
	for range count {
		i, n := d.random.IntN(d.count), d.random.IntN(d.count)
		set := request(wire.SetAttributes, firstObject+wire.ID(i))
		set.Set, latest[i] = []wire.Attr{{ID: attrID(d.stable()), Value: value(n)}}, n
		t.commands = append(t.commands, command(set, 0))
	}
	t.check = d.checkSet(latest)
	return t
}

func (d *dataset) memberSets(count int) (t trial) {
	var n int
	for range count {
		n = d.random.Int()
		set := request(wire.SetMemberAttributes, everyObject)
		set.Set = []wire.Attr{{ID: attrID(d.stable()), Value: value(n)}}
		t.commands = append(t.commands, command(set, 0))
	}
	t.check = d.checkSet(map[int]int{0: n, d.count / 2: n, d.count - 1: n})
	return t
}

func listRequest(objects, attrs int) wire.Request {
	list := request(wire.List, 0)
	list.Length = uint64(wire.ListingHeaderLen + 8*objects)
	for k := range attrs {
		list.Options, list.Get = wire.ListAttr, append(list.Get, attrID(k))
		list.Length = uint64(wire.ListingHeaderLen + (16+24*attrs)*objects)
	}
	return list
}

// lists gets the first objects, with some of their attributes.
func (d *dataset) lists(objects, attrs int) trialMaker {
	list := listRequest(objects, attrs)
	cmd := command(list, int(list.Length))
	return func(count int) trial {
		clear(cmd.DataIn)
		return trial{slices.Repeat([]*scsi.Command{cmd}, count), func(context.Context, unit) error {
			return d.checkListing(cmd.DataIn, 0, objects, attrs)
		}}
	}
}

func (d *dataset) checkListing(reply []byte, first, objects, attrs int) error {
	listing, err := wire.ParseListing(reply)
	if err != nil {
		return err
	}
	for i, o := range listing.Objects {
		right := o.ID == firstObject+wire.ID(first+i) && len(o.Attrs) == attrs
		for _, a := range o.Attrs {
			right = right && wire.Uint(a.Value) == uint64(d.values[a.ID.Number-1][first+i])
		}
		if !right {
			return fmt.Errorf("entry %d of the listing is wrong: %v", i, o)
		}
	}
	return expect("the number of listed objects", len(listing.Objects), objects)
}

// queries searches a collection for the objects whose first attributes are all
// in ranges of these widths. Each query has other ranges.
func (d *dataset) queries(collection wire.ID, widths ...int) trialMaker {
	return func(count int) (t trial) {
		var starts [][]int
		for range count {
			query, lows := request(wire.Query, collection), make([]int, len(widths))
			query.Query, query.Length = &wire.QueryList{All: true}, uint64(wire.MatchesHeaderLen+8*slices.Min(widths))
			for k, width := range widths {
				lows[k] = d.random.IntN(d.count - width + 1)
				query.Query.Criteria = append(query.Query.Criteria, wire.Criterion{ID: attrID(k), Min: value(lows[k]), Max: value(lows[k] + width - 1)})
			}
			if collection == tinyCollection {
				query.Length = wire.MatchesHeaderLen + 8*2*tinyLen
			}
			t.commands, starts = append(t.commands, command(query, int(query.Length))), append(starts, lows)
		}
		t.check = func(context.Context, unit) error {
			for _, n := range []int{0, count / 2, count - 1} {
				got, _, err := wire.ParseMatches(t.commands[n].DataIn)
				if want := d.matches(collection, starts[n], widths); err != nil || !slices.Equal(got, want) {
					return fmt.Errorf("the %d matches are not the right %d", len(got), len(want))
				}
			}
			return nil
		}
		return t
	}
}

func (d *dataset) matches(collection wire.ID, lows, widths []int) (ids []wire.ID) {
	for i := range d.count {
		isMatch := collection == everyObject || d.isTiny(i)
		for k, low := range lows {
			isMatch = isMatch && d.values[k][i] >= low && d.values[k][i] < low+widths[k]
		}
		if isMatch {
			ids = append(ids, firstObject+wire.ID(i))
		}
	}
	return ids
}
