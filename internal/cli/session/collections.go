package session

import (
	"context"
	"errors"
	"fmt"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/tools/nameform"
	"osdtarget/osdcmd/wire"
)

// FindLinked resolves a collection that objects can join and leave.
func (s *Session) FindLinked(ctx context.Context, ref string) (*client.Collection, error) {
	collection, err := s.FindCollection(ctx, ref)
	if errors.Is(err, client.ErrNotExist) {
		return nil, fmt.Errorf("%w; make it with 'osdtarget collection create'", err)
	} else if err != nil {
		return nil, err
	}
	tracking, err := IsTracking(ctx, collection)
	if tracking {
		err = fmt.Errorf("%s is a tracking collection, whose members only 'osdtarget query --save' changes", output.Quote(ref))
	}
	return collection, err
}

func IsTracking(ctx context.Context, collection *client.Collection) (bool, error) {
	attrs, err := collection.Get(ctx, "tracking")
	return attrs["tracking"].Int() == int64(wire.Tracking), err
}

// Collections returns the map in which names of collections are looked up.
func (s *Session) Collections() *client.Map { return s.Partition.Map(s.MapName) }

// LookupExactCollection is for what replaces or creates, which tries no other Unicode form of a name.
func (s *Session) LookupExactCollection(ctx context.Context, name string) (*client.Collection, error) {
	return s.Partition.WithExactNames().Map(s.MapName).Lookup(ctx, name)
}

// CollectionAttrs returns what names a new collection.
func (s *Session) CollectionAttrs(name string) client.Attrs {
	return client.Attrs{"name": client.String(name), "map": client.String(s.MapName)}
}

func (s *Session) FindCollection(ctx context.Context, ref string) (*client.Collection, error) {
	collection, err := find(ctx, "collection", ref, s.Partition.Collection, s.Collections().Lookup)
	if !errors.Is(err, client.ErrNotExist) {
		return collection, err
	}
	others, _ := Collect(s.Partition.Collections(ctx, "name", "map")) // only for advice
	for _, other := range others {
		hasName := nameform.Key(other.Attrs["name"].String()) == nameform.Key(ref)
		if inMap := other.Attrs["map"].String(); hasName && inMap != "" && s.MapName == "" {
			return nil, fmt.Errorf("collection %s is in a map; add --map %s", output.Quote(ref), output.Escape(syntax.ShellQuote(inMap)))
		}
	}
	return nil, err
}

// FindScope returns the ID for a --collection flag, which is 0 where it was not given.
func (s *Session) FindScope(ctx context.Context, ref string) (client.ID, error) {
	if ref == "" {
		return 0, nil
	}
	collection, err := s.FindCollection(ctx, ref)
	if err != nil {
		return 0, err
	}
	return collection.ID(), nil
}
