package client

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Partition holds objects and collections, and the names of their attributes.
type Partition struct{ handle }

// ID returns the partition's ID.
func (p *Partition) ID() ID { return p.partition }

// Object addresses the object with this ID.
func (p *Partition) Object(id ID) *Object {
	return &Object{handle{p.client, wire.UserObject, p.partition, id}}
}

// Collection addresses the collection with this ID.
func (p *Partition) Collection(id ID) *Collection {
	return &Collection{handle: handle{p.client, wire.Collection, p.partition, id}}
}

// Objects lists the objects in ID order, with the attributes of these keys.
func (p *Partition) Objects(ctx context.Context, keys ...string) iter.Seq2[Entry, error] {
	return p.list(ctx, wire.List, wire.UserObject, keys)
}

// Collections lists the collections in ID order, with the attributes of these keys.
func (p *Partition) Collections(ctx context.Context, keys ...string) iter.Seq2[Entry, error] {
	return p.list(ctx, wire.ListCollection, wire.Collection, keys)
}

// Create creates an empty object with this ID, or with [AnyID].
func (p *Partition) Create(ctx context.Context, id ID, attrs Attrs) (*Object, error) {
	return p.createObject(ctx, p.Object(id).request(wire.Create), attrs)
}

// CreateMany creates up to 65,535 empty objects in one command. Their IDs run on from first.
func (p *Partition) CreateMany(ctx context.Context, count int) (first ID, err error) {
	if count < 1 || count > math.MaxUint16 {
		return 0, fmt.Errorf("one command creates 1 to %d objects, not %d", math.MaxUint16, count)
	}
	request := p.request(wire.Create)
	request.SetCreateCount(uint16(count))
	last, err := p.createObject(ctx, request, nil)
	if err != nil {
		return 0, err
	}
	return last.object - ID(count-1), nil
}

// Source is what [Partition.Copy] takes from one object.
type Source struct {
	Object *Object
	// WithAttrs copies the attributes that clients define as well.
	WithAttrs bool
	// Ranges are the parts to copy. With none, the whole object goes to the end of the copy.
	Ranges []wire.CopyRange
}

// Copy creates an object with this ID, or with [AnyID], from the bytes of
// others. They do not leave the device.
//
// A copy of one source without Ranges has its records too, with their forks, keys and versions.
// A copy of ranges, or of several sources, has no records.
func (p *Partition) Copy(ctx context.Context, id ID, attrs Attrs, sources ...Source) (*Object, error) {
	object, err := p.createObject(ctx, p.Object(id).copyRequest(wire.CopyUserObjects, sources), attrs)
	return object, blameMissing(ctx, err, sourceObjects(sources))
}

func (o *Object) copyRequest(action wire.Action, sources []Source) *wire.Request {
	request := o.request(action)
	for _, s := range sources {
		request.Sources = append(request.Sources, wire.CopySource{
			Partition: s.Object.partition, Object: s.Object.object, WithAttrs: s.WithAttrs, Ranges: s.Ranges,
		})
	}
	return request
}

func sourceObjects(sources []Source) (objects []*Object) {
	for _, s := range sources {
		objects = append(objects, s.Object)
	}
	return objects
}

// blameMissing returns [ErrNotExist] for err if that is the cause. Sense data does
// not tell a missing object in Data-Out from other mistakes there.
func blameMissing(ctx context.Context, err error, objects []*Object) error {
	if senseOf(err).Code != scsi.InvalidFieldInList {
		return err
	}
	for _, o := range objects {
		if _, missing := o.get(ctx); errors.Is(missing, ErrNotExist) {
			return missing
		}
	}
	return err
}

// CreateCollection creates a linked collection with this ID, or with [AnyID].
// Objects join it by [Collection.Add].
func (p *Partition) CreateCollection(ctx context.Context, id ID, attrs Attrs) (*Collection, error) {
	return p.createCollection(ctx, p.Collection(id).request(wire.CreateCollection), attrs)
}

// CreateTrackingCollection creates a collection that the device fills: at once
// with the members of collection source, unless that is 0, and later by [Collection.Fill].
func (p *Partition) CreateTrackingCollection(ctx context.Context, id, source ID, attrs Attrs) (*Collection, error) {
	request := p.Collection(id).request(wire.CreateTrackingCollection)
	request.Address = uint64(source)
	return p.createCollection(ctx, request, attrs)
}

func (p *Partition) createCollection(ctx context.Context, request *wire.Request, attrs Attrs) (*Collection, error) {
	id, err := p.create(ctx, request, p.schema(wire.Collection), attrs)
	if err != nil {
		return nil, err
	}
	return p.Collection(id), nil
}

func (p *Partition) createObject(ctx context.Context, request *wire.Request, attrs Attrs) (*Object, error) {
	schema := p.schema(wire.UserObject)
	id, err := p.create(ctx, request, schema, attrs)
	if err != nil {
		return nil, err
	}
	if _, err := schema.confirm(ctx); err != nil {
		return nil, errors.Join(err, finish(ctx, p.Object(id).Remove))
	}
	return p.Object(id), nil
}

// create sends a command that creates something, making the default partition if need be.
func (p *Partition) create(ctx context.Context, request *wire.Request, schema *schema, attrs Attrs) (ID, error) {
	var id uint64
	err := p.makingDefault(ctx, func() (err error) {
		if request.Set, err = schema.encode(ctx, attrs); err == nil {
			id, err = p.client.sendFor(ctx, request, wire.CurrentObject)
		}
		return err
	})
	return ID(id), err
}

// Remove removes the partition if it is empty, and otherwise fails with [ErrNotEmpty].
func (p *Partition) Remove(ctx context.Context) error {
	return p.client.send(ctx, p.request(wire.RemovePartition))
}

// ForceRemove removes the partition with all its objects and collections.
func (p *Partition) ForceRemove(ctx context.Context) error {
	request := p.request(wire.RemovePartition)
	request.Options = wire.RemoveNonEmpty
	return p.client.send(ctx, request)
}
