package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"osdtarget/internal/memory/bufpool"
	"osdtarget/osdcmd/wire"
)

// unfinishedPrefix starts the name of an object until its data is complete.
const unfinishedPrefix = ".osdtarget-unfinished/"

// Put stores all of r as an object with this name, and makes it survive a power cut.
//
// An object that has the name already is replaced, but only once the new data is
// complete. The new one has a new ID, and takes over the old one's linked
// collections and those of its attributes that attrs does not mention. Of puts
// that overlap, the last to start wins. A put that fails removes what it wrote.
//
// A versioned object is not replaced: the data becomes its next version. With
// "versioned" set to 1 in attrs, a new object is versioned, and the data is its version 1.
func (p *Partition) Put(ctx context.Context, name string, r io.Reader, attrs Attrs) (*Object, error) {
	batch := p.NewBatch()
	if err := batch.Put(ctx, name, r, attrs); err != nil {
		return nil, err
	}
	objects, err := batch.Commit(ctx)
	return objects[name], err
}

// Batch puts many objects for the cost of syncing one, and names them with a few
// commands. It has no limit, and unlike an [AtomicBatch] is not all or nothing. Put and
// PutBytes may be called from many goroutines, and Commit or Discard when those calls have returned.
type Batch struct {
	partition *Partition

	mu      sync.Mutex
	checker *schema
	uploads []*upload
}

// upload is an object that is yet to get its name.
type upload struct {
	name  string
	attrs Attrs
	// held is true while data has not been sent.
	held bool
	data []byte
	// object has the data once that is sent, under an unfinished name.
	object *Object
	// flushed is true once object survives a power cut.
	flushed bool
	// previous had the name when the upload started, or is 0.
	previous ID
	// versioned is the previous holder if the data is to be its next version.
	versioned *Object
	// set is attrs as the device got them.
	set []wire.Attr
	// named is true once the object may have replaced another, and must stay.
	named bool
	// winner has the name in the end.
	winner *Object
}

// NewBatch returns an empty batch.
func (p *Partition) NewBatch() *Batch {
	return &Batch{partition: p, checker: p.schema(wire.UserObject)}
}

// Put sends the data of one object, as [Partition.Put] does, but leaves it to
// Commit to give it its name and attributes. If it fails, the rest of the batch stands.
func (b *Batch) Put(ctx context.Context, name string, r io.Reader, attrs Attrs) error {
	if err := b.check(ctx, name, attrs); err != nil {
		return err
	}
	u := &upload{name: name, attrs: maps.Clone(attrs)}
	if err := u.start(ctx, b.partition, r); err != nil {
		return abandon(ctx, []*upload{u}, err)
	}
	b.add(u)
	return nil
}

// PutBytes is [Batch.Put] for small data, and much faster: it sends nothing, and Commit
// sends many objects with each command. So it is Commit that fails for want of room
// or for an ambiguous name, and data must stay as it is until then.
func (b *Batch) PutBytes(ctx context.Context, name string, data []byte, attrs Attrs) error {
	if err := b.check(ctx, name, attrs); err != nil {
		return err
	}
	b.add(&upload{name: name, attrs: maps.Clone(attrs), held: true, data: data})
	return nil
}

func (b *Batch) add(u *upload) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.uploads = append(b.uploads, u)
}

// check fails before any data is sent, where Commit would fail after.
func (b *Batch) check(ctx context.Context, name string, attrs Attrs) error {
	if err := checkName(name); err != nil {
		return err
	}
	if strings.HasPrefix(name, unfinishedPrefix) {
		return fmt.Errorf("names that start with %s are kept for puts in progress", unfinishedPrefix)
	}
	for key := range attrs {
		if f, ok := fixedField(wire.UserObject, key); ok && f.id == wire.UserName {
			return fmt.Errorf("%s is the built-in name of the object, which a put sets by itself; use another name", key)
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.checker.check(ctx, attrs)
}

// start notes who has the name, and sends the data.
func (u *upload) start(ctx context.Context, p *Partition, r io.Reader) error {
	if previous, err := p.Lookup(ctx, u.name); err == nil {
		u.previous = previous.object
		if newest, err := previous.newestVersion(ctx); newest != nil {
			u.versioned = previous
		} else if ignoreMissing(err) != nil {
			return err
		}
	} else if !errors.Is(err, ErrNotExist) {
		return err
	}
	return u.send(ctx, p, r)
}

// sendHeld sends the data of those uploads that still hold theirs, as Put would have.
func (p *Partition) sendHeld(ctx context.Context, uploads []*upload) error {
	return forEach(ctx, uploads, func(u *upload) error {
		if !u.held {
			return nil
		}
		u.held = false
		if err := u.start(ctx, p, bytes.NewReader(u.data)); err != nil {
			return fmt.Errorf("%s: %w", printable(u.name), err)
		}
		return nil
	})
}

// printable quotes a name only if it has what a message should not.
func printable(name string) string {
	if quoted := strconv.Quote(name); quoted[1:len(quoted)-1] != name {
		return quoted
	}
	return name
}

func (u *upload) send(ctx context.Context, p *Partition, r io.Reader) error {
	first, last, err := readChunk(r)
	defer bufpool.Put(first)
	if err != nil {
		return err
	}
	request := p.request(wire.CreateAndWrite)
	const listsLen = 64 // the get list, and the set list apart from the name
	head := first[:min(len(first), p.client.dataRoom(listsLen+len(unfinishedPrefix)+len(u.name)))]
	request.Length, request.Data = uint64(len(head)), head
	// Only the reply tells the ID, without which the object could not be removed.
	err = finish(ctx, func(ctx context.Context) (err error) {
		u.object, err = p.createObject(ctx, request, Attrs{nameKey: String(unfinishedPrefix + u.name)})
		return err
	})
	if err != nil {
		return err
	}
	if _, err = u.object.Data(ctx).WriteAt(first[len(head):], int64(len(head))); err == nil && !last {
		err = u.object.upload(ctx, r, chunkLen)
	}
	// The object is gone if a later put has overtaken this one, which Commit finds out.
	if senseOf(err).Field == wire.FieldObject {
		return nil
	}
	return err
}

// Discard removes what has been put since the last Commit, even if ctx has ended.
func (b *Batch) Discard(ctx context.Context) error { return discard(ctx, b.take()) }

func (b *Batch) take() []*upload {
	b.mu.Lock()
	defer b.mu.Unlock()
	uploads := b.uploads
	b.uploads, b.checker = nil, b.partition.schema(wire.UserObject)
	return uploads
}

func discard(ctx context.Context, uploads []*upload) error {
	unfinished := slices.DeleteFunc(slices.Clone(uploads), func(u *upload) bool { return u.object == nil || u.named })
	return forEach(context.WithoutCancel(ctx), unfinished, func(u *upload) error {
		return ignoreMissing(finish(ctx, u.object.Remove))
	})
}

// abandon discards uploads because of cause, and returns it.
func abandon(ctx context.Context, uploads []*upload, cause error) error {
	if discard(ctx, uploads) != nil {
		return fmt.Errorf("%w; the unfinished data stays under %s until the put is repeated", cause, unfinishedPrefix)
	}
	return cause
}
