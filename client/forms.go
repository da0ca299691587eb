package client

import (
	"context"
	"slices"
	"strconv"

	"osdtarget/internal/tools/nameform"
	"osdtarget/osdcmd/wire"
)

// WithExactNames returns the same connection, on which a name finds only what has its very bytes.
//
// Otherwise a name that nothing has finds what has it in another Unicode normal form, and if
// several other forms exist the error is [ErrAmbiguous]. What creates always takes the exact bytes.
func (c *Client) WithExactNames() *Client {
	exact := *c
	exact.client, exact.exactNames = &exact, true
	return &exact
}

// WithExactNames is [Client.WithExactNames] for the same partition.
func (p *Partition) WithExactNames() *Partition {
	return p.client.WithExactNames().Partition(p.partition)
}

// triesForms reports whether name may stand for another form of itself.
func (c *Client) triesForms(name string) bool { return !c.exactNames && nameform.Varies(name) }

// chooseForm returns the form that name stands for, given those of its forms that exist:
// itself if it is among them or there are none, and otherwise the only one.
func chooseForm(name string, existing []string) (string, error) {
	existing = slices.Compact(slices.Sorted(slices.Values(existing)))
	switch {
	case len(existing) == 0 || slices.Contains(existing, name):
		return name, nil
	case len(existing) == 1:
		return existing[0], nil
	}
	for i, form := range existing {
		existing[i] = strconv.QuoteToASCII(form)
	}
	return name, fail(ErrAmbiguous, "%+q is stored only in %d other Unicode forms; give one exactly, or use an ID: %s",
		name, len(existing), sample(existing))
}

// withName returns the items that have the form which name stands for among them.
func withName[T any](c *Client, items []T, name string, nameOf func(T) string) ([]T, error) {
	var existing []string
	if c.triesForms(name) {
		key := nameform.Key(name)
		for _, item := range items {
			if nameform.Key(nameOf(item)) == key {
				existing = append(existing, nameOf(item))
			}
		}
	}
	form, err := chooseForm(name, existing)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return nameOf(item) != form }), nil
}

// storedForms holds forms that objects have as their names, by [nameform.Key].
type storedForms map[string][]string

func (s storedForms) add(form string) {
	if nameform.Varies(form) {
		key := nameform.Key(form)
		s[key] = append(s[key], form)
	}
}

func (s storedForms) of(name string) []string {
	if len(s) == 0 {
		return nil
	}
	return s[nameform.Key(name)]
}

// choose returns the form that name stands for. With an error that is name itself.
func (s storedForms) choose(name string) (string, error) { return chooseForm(name, s.of(name)) }

// findForms asks which of these names objects have, and then about the other
// forms of the rest. It asks nothing about a name that has no other form.
func (p *Partition) findForms(ctx context.Context, names ...string) (storedForms, error) {
	var varying, others []string
	for _, name := range names {
		if p.client.triesForms(name) {
			varying = append(varying, name)
		}
	}
	stored := storedForms{}
	if err := p.noteStored(ctx, stored, varying); err != nil {
		return nil, err
	}
	missing := slices.DeleteFunc(varying, func(name string) bool { return slices.Contains(stored.of(name), name) })
	for _, name := range missing {
		others = append(others, nameform.Others(name)...)
		if len(others) >= wire.MaxBatchOps {
			if err := p.noteStored(ctx, stored, others); err != nil {
				return nil, err
			}
			others = nil
		}
	}
	return stored, p.noteStored(ctx, stored, others)
}

// noteStored adds to stored those of the names that an object has.
func (p *Partition) noteStored(ctx context.Context, stored storedForms, names []string) error {
	var ops []wire.BatchOp
	for _, name := range names {
		if op, err := Name(name).address(p); err == nil { // a form can be too long to be a name
			op.Code, op.Condition = wire.BatchFind, wire.OrSkip
			ops = append(ops, op)
		}
	}
	asking := inspection[bool]{
		ops: ops, keepTimestamps: true,
		answer: func(_ int, result *wire.BatchResult) (bool, bool) { return result.Status != wire.BatchSkipped, true },
		singly: func(i int) (bool, error) {
			holders, err := p.named(ctx, ops[i].Name)
			return len(holders) > 0, err
		},
	}
	next := 0
	for isStored, err := range asking.run(ctx, p) {
		if err != nil {
			return err
		}
		if isStored {
			stored.add(ops[next].Name)
		}
		next++
	}
	return nil
}

// storedName returns the form that one name stands for among the partition's objects.
func (p *Partition) storedName(ctx context.Context, name string) (string, error) {
	stored, err := p.findForms(ctx, name)
	if err != nil {
		return "", err
	}
	return stored.choose(name)
}

// storedPrefix is storedName for the start of names.
func (p *Partition) storedPrefix(ctx context.Context, name field, prefix string) (string, error) {
	if !p.client.triesForms(prefix) {
		return prefix, nil
	}
	var existing []string
	for _, form := range append([]string{prefix}, nameform.Others(prefix)...) {
		criterion, err := HasPrefix(nameKey, String(form)).criterion(name)
		if err != nil {
			return "", err
		}
		_, total, err := p.firstMatches(ctx, 0, &wire.QueryList{All: true, Criteria: []wire.Criterion{criterion}}, 0)
		switch {
		case err != nil:
			return "", err
		case total > 0 && form == prefix:
			return prefix, nil
		case total > 0:
			existing = append(existing, form)
		}
	}
	return chooseForm(prefix, existing)
}
