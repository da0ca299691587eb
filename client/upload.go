package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"

	"golang.org/x/sync/errgroup"

	"osdtarget/internal/memory/bufpool"
	"osdtarget/internal/tools/sparse"
	"osdtarget/internal/tools/steady"
	"osdtarget/osdcmd/wire"
)

// upload is data on its way to the object with a name.
type upload struct {
	name  string
	attrs Attrs
	// held is true while data has not been sent.
	held bool
	data []byte

	// holder had the name when sending started.
	holder holder
	// isNameTaken says that there was none, and that there is one now.
	isNameTaken bool
	// unfinished has the data that was sent, and stamp is what it was made with.
	unfinished *Object
	stamp      wire.DataStamp
	// leftovers are the unfinished objects of earlier puts of the name. Their
	// process was killed, or else they would lose to this one in any case.
	leftovers []ID
	// set is attrs as the device gets them.
	set []wire.Attr

	// In the end winner has the name, or refusal says why the data is not stored.
	winner  *Object
	refusal error
}

// holder is the object that has a name. Its ID is 0 if none has.
type holder struct {
	id ID
	dataState
}

func (p *Partition) holderOf(ctx context.Context, name string) (holder, error) {
	object, err := p.Lookup(ctx, name)
	if err != nil {
		return holder{}, ignoreMissing(err)
	}
	state, err := object.dataState(ctx)
	if err != nil {
		return holder{}, ignoreMissing(err)
	}
	return holder{id: object.object, dataState: state}, nil
}

// send puts all of r in an unfinished object.
func (u *upload) send(ctx context.Context, p *Partition, r io.Reader) (err error) {
	if u.holder, err = p.holderOf(ctx, u.name); errors.Is(err, ErrAmbiguous) {
		return &PutError{Name: u.name, Err: err}
	} else if err != nil {
		return err
	}
	file, isFile := r.(steady.File)
	var before fs.FileInfo
	if isFile {
		if before, err = steady.Stat(file); err != nil {
			return err
		}
	}
	source := sparse.NewReader(r)
	err = u.copyFrom(ctx, p, source)
	switch {
	case errors.Is(err, ErrNotExist) && u.isGone(ctx):
		return nil // a later put has overtaken this one, which Commit makes sure of
	case err != nil:
		return u.blameLength(ctx, p, err, uint64(source.Offset()))
	case isFile:
		return steady.Check(file, before)
	}
	return nil
}

func (u *upload) isGone(ctx context.Context) bool {
	if u.unfinished == nil {
		return false
	}
	_, err := u.unfinished.get(ctx)
	return errors.Is(err, ErrNotExist)
}

func (u *upload) copyFrom(ctx context.Context, p *Partition, r *sparse.Reader) error {
	buffer := bufpool.Get(chunkLen)
	defer bufpool.Put(buffer)
	offset, n, err := r.Next(buffer)
	if err != nil {
		return err
	}
	sent, err := u.create(ctx, p, buffer[:n], offset)
	if err != nil {
		return err
	}
	if _, err := u.unfinished.Data(ctx).WriteAt(buffer[sent:n], offset+int64(sent)); err != nil {
		return err
	}
	return u.unfinished.writeRest(ctx, r)
}

// writeRest copies what is left of r with pipelined writes.
func (o *Object) writeRest(ctx context.Context, r *sparse.Reader) error {
	writes, failed := errgroup.WithContext(ctx)
	writes.SetLimit(streamWindow)
	var readErr error
	for !r.Done() && readErr == nil && failed.Err() == nil {
		buffer := bufpool.Get(chunkLen)
		offset, n, err := r.Next(buffer)
		readErr = err
		writes.Go(func() error {
			defer bufpool.Put(buffer)
			_, err := o.Data(ctx).WriteAt(buffer[:n], offset)
			return err
		})
	}
	err := cmp.Or(readErr, writes.Wait(), ctx.Err())
	if err == nil && r.EndsWithHole() {
		err = o.Truncate(ctx, r.Offset())
	}
	return err
}

// create makes the unfinished object with as much of the first chunk as the command carries.
func (u *upload) create(ctx context.Context, p *Partition, chunk []byte, offset int64) (sent int, err error) {
	const listsLen, replyLen = 128, 128 // the name apart
	request := p.request(wire.CreateAndWrite)
	request.Get = []wire.AttrID{wire.CurrentObject, wire.UserDataStamp}
	request.Set = []wire.Attr{{ID: wire.UserName, Value: []byte(UnfinishedPrefix + u.name)}}
	if u.holder.id != 0 {
		// The limit that counts is the holder's, which is set only after the command's own data.
		request.Set = append(request.Set, wire.Attr{ID: wire.UserMaxLength, Value: wire.UintValue(u.holder.maxLength, 8)})
		chunk = nil
	}
	sent = min(len(chunk), p.client.dataRoom(listsLen+len(UnfinishedPrefix)+len(u.name)))
	if sent > 0 {
		request.Address, request.Length, request.Data = uint64(offset), uint64(sent), chunk[:sent]
	}
	// Only the reply tells the ID, without which the object could not be removed.
	return sent, finish(ctx, func(ctx context.Context) error {
		return p.makingDefault(ctx, func() error {
			list, err := p.client.retrieve(ctx, request, replyLen)
			if err != nil {
				return err
			}
			if len(list.Attrs) != len(request.Get) {
				return fmt.Errorf("%v did not return attribute %v", request.Action, wire.CurrentObject)
			}
			u.unfinished = p.Object(ID(wire.Uint(list.Attrs[0].Value)))
			u.stamp, _ = wire.ParseDataStamp(list.Attrs[1].Value)
			return nil
		})
	})
}

// blameLength makes err a PutError if data of this length passes the object's own limit, which others do not share.
func (u *upload) blameLength(ctx context.Context, p *Partition, err error, length uint64) error {
	if errors.Is(err, ErrNoSpace) && length > p.lengthLimit(ctx, u.name) {
		return &PutError{Name: u.name, Err: err}
	}
	return err
}

// lengthLimit returns how long the object with this name may be, as far as that can be found out.
func (p *Partition) lengthLimit(ctx context.Context, name string) uint64 {
	if holder, _ := p.holderOf(ctx, name); holder.id != 0 {
		return holder.maxLength
	}
	if attrs, _ := p.get(ctx, wire.PartitionMaxLength); len(attrs) == 1 {
		return wire.Uint(attrs[0].Value)
	}
	return math.MaxUint64
}

// verify makes sure, after a flush, that no crash of the device has come since the data was sent.
func (u *upload) verify(ctx context.Context) error {
	state, err := u.unfinished.dataState(ctx)
	if err == nil && state.stamp.Crash != u.stamp.Crash {
		return fmt.Errorf("the device crashed while %q was being put, and may have lost some of it; put it again", u.name)
	}
	return ignoreMissing(err) // which publishing finds out
}

// concede settles an upload whose unfinished object has gone. That is no fault if a later put has won the name.
func (u *upload) concede(ctx context.Context, p *Partition) error {
	now, err := p.holderOf(ctx, u.name)
	if err != nil {
		return err
	}
	isReplaced := now.id != u.holder.id || !now.keeps(u.holder.dataState)
	if now.id == 0 || now.stamp.Crash != u.stamp.Crash || !isReplaced {
		return &PutError{Name: u.name, Err: u.removed()}
	}
	u.winner, u.unfinished = p.Object(now.id), nil
	return ignoreMissing(u.winner.Flush(ctx))
}

func (u *upload) removed() error {
	return fail(ErrNotExist, "somebody removed %q while it was being put", u.name)
}
