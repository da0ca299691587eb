package session

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/syntax"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const DefaultPartitionName = "default"

// Attributed is anything that has attributes.
type Attributed interface {
	Get(ctx context.Context, keys ...string) (client.Attrs, error)
	Set(ctx context.Context, attrs client.Attrs) error
}

// Addressed is a partition, a collection or an object.
type Addressed interface {
	Attributed
	ID() client.ID
}

// MissingError says that an argument names nothing.
type MissingError struct{ Kind, Ref string }

func (e MissingError) Error() string {
	return fmt.Sprintf("no such %s: %s", e.Kind, output.Quote(e.Ref))
}

func (MissingError) Is(target error) bool { return target == client.ErrNotExist }

// SplitRef returns what an argument may be: a name, an ID or both.
func SplitRef(ref string) (name string, id client.ID) {
	if name, ok := strings.CutPrefix(ref, "name:"); ok {
		return name, 0
	}
	digits, onlyID := strings.CutPrefix(ref, "id:")
	n, err := syntax.Uint(digits)
	switch {
	case err != nil || client.ID(n) < wire.FirstID:
		return ref, 0
	case onlyID:
		return "", client.ID(n)
	}
	return ref, client.ID(n)
}

// find resolves a name or ID. It never guesses where one thing has the name and another the ID.
func find[T Addressed](ctx context.Context, kind, ref string, byID func(client.ID) T, byName func(context.Context, string) (T, error)) (found T, err error) {
	name, id := SplitRef(ref)
	err = client.ErrNotExist
	if name != "" {
		if found, err = byName(ctx, name); err != nil && !errors.Is(err, client.ErrNotExist) {
			return found, err
		}
	}
	if id != 0 {
		// Objects and collections share their IDs, but each has "id" on a page that the other refuses.
		_, idErr := byID(id).Get(ctx, "id")
		sense, refused := errors.AsType[*wire.Error](idErr)
		switch {
		case err != nil && errors.Is(idErr, client.ErrUnsigned), idErr != nil && (!refused || sense.Key != scsi.IllegalRequest):
			return found, idErr
		case idErr == nil && err == nil && found.ID() != id:
			return found, fmt.Errorf("%s is the name of one %s and the ID of another; write name:%[1]s or id:%[1]s", ref, kind)
		case idErr == nil:
			return byID(id), nil
		}
	}
	if err != nil {
		err = MissingError{Kind: kind, Ref: ref}
	}
	return found, err
}

func (s *Session) FindObject(ctx context.Context, ref string) (*client.Object, error) {
	return s.findObject(ctx, s.Partition, ref)
}

// FindExactObject is FindObject for the very bytes of a name, with no other Unicode form.
func (s *Session) FindExactObject(ctx context.Context, ref string) (*client.Object, error) {
	return s.findObject(ctx, s.Partition.WithExactNames(), ref)
}

func (s *Session) findObject(ctx context.Context, in *client.Partition, ref string) (*client.Object, error) {
	if s.IsGranted(ref) {
		return in.Object(s.Grant.Object()), nil
	}
	return find(ctx, "object", ref, in.Object, in.Lookup)
}

func (s *Session) FindPartition(ctx context.Context, ref string) (*client.Partition, error) {
	if ref == DefaultPartitionName {
		return s.OSD.Partition(client.DefaultPartition), nil
	}
	if _, id := SplitRef(ref); s.Grant != nil && id == s.Grant.Partition() {
		return s.OSD.Partition(id), nil
	}
	return find(ctx, "partition", ref, s.OSD.Partition, s.OSD.LookupPartition)
}

const ThingHelp = "In place of an OBJECT, write collection:NAME, partition:NAME or device: for those."

// FindThing resolves an object, or with a prefix anything else that has attributes.
func (s *Session) FindThing(ctx context.Context, ref string) (thing Attributed, kind wire.Kind, err error) {
	if rest, ok := strings.CutPrefix(ref, "collection:"); ok {
		thing, err = s.FindCollection(ctx, rest)
		return thing, wire.Collection, err
	}
	if rest, ok := strings.CutPrefix(ref, "partition:"); ok {
		thing, err = s.FindPartition(ctx, rest)
		return thing, wire.Partition, err
	}
	if ref == "device:" {
		return s.OSD, wire.Root, nil
	}
	thing, err = s.FindObject(ctx, ref)
	return thing, wire.UserObject, err
}

func Collect[T any](items iter.Seq2[T, error]) (all []T, err error) {
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}
