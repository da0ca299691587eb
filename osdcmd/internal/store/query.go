package store

import (
	"cmp"
	"context"
	"errors"
	"regexp"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/wire"
)

// Query selects user objects by their attributes.
type Query struct {
	// Scope is a collection, or a partition for all its user objects.
	Scope Key
	// All asks for objects that meet every criterion, rather than any. With no
	// criteria, every object in scope matches.
	All      bool
	Criteria []Criterion
	// Progress, if set, hears how far the query has come, from 0 to 1.
	Progress func(done float64)
}

// Criterion tests one attribute against a range of values.
type Criterion struct {
	ID       wire.AttrID
	Min, Max []byte
	Test     wire.CriterionTest
	// Pattern goes with the test wire.Matching.
	Pattern *regexp.Regexp
	// Computed gives the value of an attribute that is not simply stored, and so has no index.
	Computed func(*Tx, *Object) ([]byte, error)
}

const (
	// indexStep is scanStep for the cheaper rows of an index.
	indexStep = 2048
	// lookupCost is about how many index rows can be scanned in the time of one lookup.
	lookupCost = 6
	// maxRaced bounds the IDs that the planner holds while it compares criteria.
	maxRaced = 1 << 19
)

// Query returns the matching IDs in order. Other commands run meanwhile: an
// object that they change is judged as it was at one moment during the query.
func (s *Store) Query(ctx context.Context, q Query) ([]attrdb.ID, error) {
	r := &queryRun{ctx: ctx, s: s, Query: q, changed: &watcher{partition: q.Scope.Partition}}
	defer s.unwatch(r.changed)
	if err := s.View(r.start); err != nil {
		return nil, err
	}
	groups := [][]Criterion{q.Criteria}
	if !q.All && len(q.Criteria) > 1 {
		groups = slices.Collect(slices.Chunk(q.Criteria, 1))
	}
	var matches []attrdb.ID
	for i, group := range groups {
		r.groupsDone, r.groups = i, len(groups)
		ids, err := r.intersect(group)
		if err != nil {
			return nil, err
		}
		matches = union(matches, ids)
	}
	// An index scan misses an object whose value moves behind it, so those that changed get a second look.
	s.unwatch(r.changed)
	changed := r.changed.sorted()
	if len(changed) == 0 {
		return matches, nil
	}
	matches = slices.DeleteFunc(matches, func(id attrdb.ID) bool { return contains(changed, id) })
	r.Progress = nil
	changed, err := r.filter(changed, r.matchesNow)
	return union(matches, changed), err
}

type queryRun struct {
	ctx context.Context
	s   *Store
	Query
	changed            *watcher
	scopeSize          int
	partitionSize      int
	groups, groupsDone int
}

func (r *queryRun) start(tx *Tx) error {
	scope, err := tx.Object(r.Scope)
	if err != nil {
		return err
	}
	partition, err := tx.Object(Key{Partition: r.Scope.Partition})
	if err != nil {
		return err
	}
	r.scopeSize, r.partitionSize = int(scope.Members), int(partition.Members)
	r.s.watchers[r.changed] = struct{}{}
	return nil
}

// source is a criterion, or the scope, as a way to list or to test objects.
type source struct {
	criterion *Criterion // nil for the scope
	// size is how many objects it lists, or an upper bound.
	size int
	// An indexed criterion is listed by scan, which has found ids so far.
	scan *attrdb.RangeScan
	ids  []attrdb.ID
}

func (r *queryRun) valueRange(c *Criterion) attrdb.ValueRange {
	return attrdb.ValueRange{Partition: r.Scope.Partition, Attr: dbAttr(c.ID), Min: c.Min, Max: c.Max}
}

// meets reports whether a value, which is empty if there is none, meets a criterion.
func (r *queryRun) meets(c *Criterion, value []byte) bool {
	within := r.valueRange(c).Holds(value)
	switch c.Test {
	case wire.Outside:
		return len(value) > 0 && !within
	case wire.Absent:
		return len(value) == 0
	case wire.Matching:
		return within && c.Pattern.Match(value)
	}
	return within
}

// intersect lists the smallest source, and narrows that down by each of the others.
func (r *queryRun) intersect(criteria []Criterion) ([]attrdb.ID, error) {
	sources, err := r.plan(criteria)
	if err != nil {
		return nil, err
	}
	ids, err := r.list(sources[0])
	for _, src := range sources[1:] {
		switch {
		case err != nil || len(ids) == 0:
			return nil, err
		case src.criterion != nil && src.scan == nil, src.size-len(src.ids) > lookupCost*len(ids):
			ids, err = r.filter(ids, func(tx *Tx, id attrdb.ID) (bool, error) { return r.test(tx, src.criterion, id) })
		default:
			var listed []attrdb.ID
			listed, err = r.list(src)
			ids = intersection(ids, listed)
		}
	}
	return ids, err
}

// plan orders the sources, smallest first, and last those that must be tested object by object.
// A pattern is among both: the index finds what lies within its bounds.
func (r *queryRun) plan(criteria []Criterion) ([]source, error) {
	var indexed, tested []source
	// A collection of every object narrows nothing.
	needsScope := r.scopeSize < r.partitionSize
	for i := range criteria {
		c := &criteria[i]
		if c.Computed != nil || c.Test != wire.Within {
			tested = append(tested, source{criterion: c})
		}
		if c.Computed != nil || c.Test == wire.Outside || c.Test == wire.Absent {
			continue
		}
		indexed = append(indexed, source{criterion: c, size: r.partitionSize, scan: attrdb.NewRangeScan(r.valueRange(c))})
		// Only a page that suits any kind can put other objects than user objects in the index.
		needsScope = needsScope || c.ID.Page >= wire.AnyKindPages
	}
	if err := r.race(indexed); err != nil {
		return nil, err
	}
	if needsScope || len(indexed) == 0 {
		indexed = append(indexed, source{size: r.scopeSize})
	}
	slices.SortStableFunc(indexed, func(a, b source) int { return cmp.Compare(a.size, b.size) })
	return append(indexed, tested...), nil
}

// race scans the criteria side by side, in growing steps, until one ends or all
// have passed the size of the scope. Nothing scanned is wasted if it is used
// later, and otherwise planning costs about as much as the best plan does.
func (r *queryRun) race(sources []source) error {
	const firstStep = 32
	ended, scanned := len(sources) == 0, 0
	isWorthGoingOn := func() bool { return scanned+firstStep < r.scopeSize && scanned*len(sources) < maxRaced }
	for !ended && isWorthGoingOn() {
		step := min(firstStep+scanned/2, indexStep)
		for i := range sources {
			src := &sources[i]
			if err := r.s.View(src.step(step)); err != nil {
				return err
			}
			if src.scan.Done() {
				src.size, ended = len(src.ids), true
			}
		}
		scanned += step
		if r.ctx.Err() != nil {
			return r.ctx.Err()
		}
	}
	// Criteria of about equal width are common, and scanning a little further is cheaper than lookups.
	mayEndSoon := ended && scanned > firstStep
	for i := range sources {
		if src := &sources[i]; mayEndSoon && !src.scan.Done() {
			if err := r.s.View(src.step(min(scanned, indexStep))); err != nil {
				return err
			}
			if src.scan.Done() {
				src.size = len(src.ids)
			}
		}
	}
	return nil
}

func (src *source) step(limit int) func(*Tx) error {
	return func(tx *Tx) (err error) {
		src.ids, err = src.scan.Step(tx.s.db, src.ids, limit)
		return err
	}
}

// list returns a source's objects in order.
func (r *queryRun) list(src source) (ids []attrdb.ID, err error) {
	if src.criterion == nil {
		walk := Walk{Set: attrdb.Set{Of: r.Scope}}
		err = r.s.Steps(r.ctx, walk.Done, func(tx *Tx) error {
			more, err := walk.Step(tx, indexStep)
			ids = append(ids, more...)
			return err
		})
		return ids, err
	}
	err = r.s.Steps(r.ctx, src.scan.Done, src.step(indexStep))
	slices.Sort(src.ids)
	return slices.Compact(src.ids), err
}

// filter keeps the IDs that pass a test, in place.
func (r *queryRun) filter(ids []attrdb.ID, keep func(*Tx, attrdb.ID) (bool, error)) ([]attrdb.ID, error) {
	kept, rest := ids[:0], ids
	err := r.s.Steps(r.ctx, func() bool { return len(rest) == 0 }, func(tx *Tx) error {
		step := rest[:min(len(rest), scanStep)]
		for _, id := range step {
			ok, err := keep(tx, id)
			if err != nil && !errors.Is(err, ErrNoObject) {
				return err
			}
			if ok {
				kept = append(kept, id)
			}
		}
		rest = rest[len(step):]
		if r.Progress != nil {
			r.Progress((float64(r.groupsDone+1) - float64(len(rest))/float64(len(ids))) / float64(r.groups))
		}
		return nil
	})
	return kept, err
}

// test reports whether one object meets a criterion, or is in scope if there is none.
func (r *queryRun) test(tx *Tx, c *Criterion, id attrdb.ID) (bool, error) {
	key := Key{Partition: r.Scope.Partition, ID: id}
	switch {
	case c == nil && r.Scope.ID != 0:
		return tx.s.db.IsMember(r.Scope, id)
	case c != nil && c.Computed == nil:
		value, err := tx.s.db.Attr(key, dbAttr(c.ID))
		return err == nil && r.meets(c, value), err
	case id == 0:
		return false, nil
	}
	o, err := tx.Object(key)
	if err != nil || c == nil {
		return err == nil && o.Kind == attrdb.UserObject, err
	}
	value, err := c.Computed(tx, o)
	return err == nil && r.meets(c, value), err
}

// matchesNow judges one object by the whole query.
func (r *queryRun) matchesNow(tx *Tx, id attrdb.ID) (bool, error) {
	if inScope, err := r.test(tx, nil, id); !inScope {
		return false, err
	}
	for i := range r.Criteria {
		if ok, err := r.test(tx, &r.Criteria[i], id); err != nil || ok != r.All {
			return ok, err
		}
	}
	return r.All || len(r.Criteria) == 0, nil
}
