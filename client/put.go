package client

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"osdtarget/osdcmd/wire"
)

// UnfinishedPrefix starts the name of an object until its data is complete.
const UnfinishedPrefix = ".osdtarget-unfinished/"

func isUnfinished(name string) bool { return strings.HasPrefix(name, UnfinishedPrefix) }

// Put stores all of r as an object with this name, and makes it survive a power cut.
//
// An object that has the name already gets the new data in one step, once that is complete. It keeps its
// ID, creation time, records, collections and limits, and those of its attributes that attrs does not mention.
// Of puts that overlap, the last to start wins. A put that fails leaves all as it was.
//
// If r is a regular file, such as an [os.File], its holes stay holes, and the put
// fails with [ErrChanged] if the file changes meanwhile.
//
// For a versioned object the data becomes its next version. With "versioned" set to 1
// in attrs, any other object becomes versioned, and the data is its version 1.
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

// PutError is the refusal of one object of a [Batch], which does not keep the others from being stored.
type PutError struct {
	Name string
	Err  error
}

func (e *PutError) Error() string { return printable(e.Name) + ": " + e.Err.Error() }
func (e *PutError) Unwrap() error { return e.Err }

// NewBatch returns an empty batch.
func (p *Partition) NewBatch() *Batch {
	return &Batch{partition: p.WithExactNames(), checker: p.schema(wire.UserObject)}
}

// Put sends the data of one object, as [Partition.Put] does, but leaves it to
// Commit to give it its name and attributes. If it fails, the rest of the batch stands,
// and a [*PutError] says that the fault lies with this object alone.
func (b *Batch) Put(ctx context.Context, name string, r io.Reader, attrs Attrs) error {
	if err := b.check(ctx, name, attrs); err != nil {
		return err
	}
	u := &upload{name: name, attrs: maps.Clone(attrs)}
	if err := u.send(ctx, b.partition, r); err != nil {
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
	if isUnfinished(name) {
		return fmt.Errorf("names that start with %s are kept for puts in progress", UnfinishedPrefix)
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

// printable quotes a name only if it has what a message should not.
func printable(name string) string {
	if quoted := strconv.Quote(name); quoted[1:len(quoted)-1] != name {
		return quoted
	}
	return name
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
	sent := slices.DeleteFunc(slices.Clone(uploads), func(u *upload) bool { return u.unfinished == nil })
	return forEach(context.WithoutCancel(ctx), sent, func(u *upload) error {
		return ignoreMissing(finish(ctx, u.unfinished.Remove))
	})
}

// abandon discards uploads because of cause, and returns it.
func abandon(ctx context.Context, uploads []*upload, cause error) error {
	if discard(ctx, uploads) != nil {
		return fmt.Errorf("%w; the unfinished data stays under %s until the put is repeated", cause, UnfinishedPrefix)
	}
	return cause
}
