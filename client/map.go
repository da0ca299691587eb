package client

import (
	"context"
	"iter"
	"slices"

	"osdtarget/osdcmd/wire"
)

const mapKey = "map"

// Map is a named set of named collections: those whose "map" attribute has its
// name. It exists for as long as one of them does.
type Map struct {
	partition *Partition
	name      string
}

// Map addresses the map with this name. The empty name stands for the collections that are in none.
func (p *Partition) Map(name string) *Map { return &Map{p, name} }

// Ensure is [Client.EnsurePartition] for a linked collection of the map.
func (m *Map) Ensure(ctx context.Context, name string, attrs Attrs) (c *Collection, created bool, err error) {
	found, err := m.partition.ensure(ctx, wire.Collection, name, m.name, attrs)
	if err != nil {
		return nil, false, err
	}
	return m.partition.Collection(found.ID), found.Created, nil
}

// Lookup finds the map's one collection with this name.
func (m *Map) Lookup(ctx context.Context, name string) (*Collection, error) {
	named, err := m.partition.client.entriesNamed(m.Collections(ctx, nameKey), name)
	if err != nil {
		return nil, err
	}
	id, err := onlyEntry(named, "collection", name)
	if err != nil {
		return nil, err
	}
	return m.partition.Collection(id), nil
}

// Collections lists the map's collections in ID order, with the attributes of these keys and "map".
func (m *Map) Collections(ctx context.Context, keys ...string) iter.Seq2[Entry, error] {
	if !slices.Contains(keys, mapKey) {
		keys = append(slices.Clip(keys), mapKey)
	}
	return entries(func(emit func(Entry) bool) error {
		name, err := m.storedName(ctx)
		if err != nil {
			return err
		}
		for entry, err := range m.partition.Collections(ctx, keys...) {
			if err != nil || entry.Attrs[mapKey].String() == name && !emit(entry) {
				return err
			}
		}
		return nil
	})
}

// storedName returns the form that the map's name stands for.
func (m *Map) storedName(ctx context.Context) (string, error) {
	stored := storedForms{}
	if m.partition.client.triesForms(m.name) {
		for entry, err := range m.partition.Collections(ctx, mapKey) {
			if err != nil {
				return "", err
			}
			stored.add(entry.Attrs[mapKey].String())
		}
	}
	return stored.choose(m.name)
}

// Remove removes the map's collections one by one, and counts them. Their members stay.
// If the map has none, the error is [ErrNotExist].
func (m *Map) Remove(ctx context.Context) (removed int, err error) {
	if m.name == "" {
		return 0, fail(ErrNotExist, "no map has an empty name")
	}
	for entry, err := range m.Collections(ctx) {
		if err == nil {
			err = ignoreMissing(m.partition.Collection(entry.ID).ForceRemove(ctx))
		}
		if err != nil {
			return removed, err
		}
		removed++
	}
	if removed == 0 {
		return 0, fail(ErrNotExist, "no map is named %q", m.name)
	}
	return removed, nil
}
