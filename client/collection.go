package client

import (
	"context"
	"fmt"
	"iter"
	"time"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Collection is a set of objects of one partition.
type Collection struct {
	handle
	report func(done, total int64)
}

// ID returns the collection's ID.
func (c *Collection) ID() ID { return c.object }

// Add makes an object a member of a linked collection, unless it is one.
func (c *Collection) Add(ctx context.Context, member ID) error {
	object := c.parent().Object(member)
	links, err := object.links(ctx)
	if err != nil {
		return err
	}
	for _, id := range links {
		if id == c.object {
			return nil
		}
	}
	// A slot that follows from the ID keeps racing clients out of each other's slots.
	slot := uint32((c.object-wire.FirstID)%wire.MaxCollectionSlot) + 1
	for links[slot] != 0 {
		slot = slot%wire.MaxCollectionSlot + 1
	}
	return object.set(ctx, wire.Attr{ID: linkAt(slot), Value: wire.AppendID(nil, c.object)})
}

// Drop takes an object out of a linked collection, if it is in it. The object stays.
func (c *Collection) Drop(ctx context.Context, member ID) error {
	object := c.parent().Object(member)
	links, err := object.links(ctx)
	for slot, id := range links {
		if id == c.object {
			return object.set(ctx, wire.Attr{ID: linkAt(slot)})
		}
	}
	return err
}

func linkAt(slot uint32) wire.AttrID {
	return wire.AttrID{Page: wire.UserCollectionsPage, Number: slot}
}

// Members lists the members in ID order, with the attributes of these keys.
func (c *Collection) Members(ctx context.Context, keys ...string) iter.Seq2[Entry, error] {
	return c.list(ctx, wire.ListCollection, wire.UserObject, keys)
}

// GetMembers returns up to 64 MiB of the members' attributes. Unlike
// [Collection.Members] it reads them all with one command.
func (c *Collection) GetMembers(ctx context.Context, key string, more ...string) ([]Entry, error) {
	view, err := c.schema(wire.UserObject).view(ctx, append([]string{key}, more...))
	if err != nil {
		return nil, err
	}
	request := c.request(wire.GetMemberAttributes)
	request.Get = view.ids
	list, err := c.client.retrieveAll(ctx, request)
	if err != nil {
		return nil, err
	}
	var members []Entry
	for _, o := range list.Objects {
		if o.Kind == wire.UserObject {
			members = append(members, Entry{o.ID, view.decode(o.Attrs)})
		}
	}
	return members, nil
}

// SetMembers sets attrs on every member with one command.
func (c *Collection) SetMembers(ctx context.Context, attrs Attrs) error {
	return c.schema(wire.UserObject).apply(ctx, attrs, func(ctx context.Context, set ...wire.Attr) error {
		request := c.request(wire.SetMemberAttributes)
		request.Set = set
		return c.bulk(ctx, request)
	})
}

// RemoveMembers removes the member objects themselves, with one command. The collection stays.
func (c *Collection) RemoveMembers(ctx context.Context) error {
	return c.bulk(ctx, c.request(wire.RemoveMemberObjects))
}

// Fill replaces the members of a tracking collection with the matches of a query.
func (c *Collection) Fill(ctx context.Context, query Query) (err error) {
	request := c.parent().Collection(query.In).request(wire.Query)
	request.Address = uint64(c.object)
	if request.Query, err = query.encode(ctx, c.parent(), c.schema(wire.UserObject)); err != nil {
		return err
	}
	return adviseOnOldDevice(c.bulk(ctx, request))
}

// Remove removes the collection if it is empty, and otherwise fails with [ErrNotEmpty].
func (c *Collection) Remove(ctx context.Context) error {
	return c.client.send(ctx, c.request(wire.RemoveCollection))
}

// ForceRemove removes the collection even if it has members. They stay.
func (c *Collection) ForceRemove(ctx context.Context) error {
	request := c.request(wire.RemoveCollection)
	request.Options = wire.RemoveNonEmpty
	return c.client.send(ctx, request)
}

// WithProgress returns the same collection, whose SetMembers, RemoveMembers and
// Fill call report with counts of objects while they wait. The device runs those
// commands in the background (IMMED_TR), so they go on if the context ends.
func (c *Collection) WithProgress(report func(done, total int64)) *Collection {
	return &Collection{c.handle, report}
}

func (c *Collection) bulk(ctx context.Context, request *wire.Request) error {
	if c.report == nil {
		return c.client.send(ctx, request)
	}
	request.Options |= wire.Immediate
	if err := c.client.send(ctx, request); err != nil {
		return err
	}
	const longestPause = 100 * time.Millisecond
	for pause := time.Millisecond; ; pause = min(2*pause, longestPause) {
		state, err := c.Get(ctx, "processed", "members", "active-command", "ended-status", "ended-sense")
		if err != nil {
			return err
		}
		c.report(state["processed"].Int(), state["members"].Int())
		if state["active-command"].Uint() == 0 {
			return outcome(request, state["ended-status"].Uint(), state["ended-sense"].Bytes())
		}
		if err := sleep(ctx, pause); err != nil {
			return err
		}
	}
}

// outcome returns the error of a command that has ended in the background.
func outcome(request *wire.Request, status uint64, senseData []byte) error {
	if status == uint64(scsi.Good) {
		return nil
	}
	if sense, err := wire.ParseError(senseData); err == nil {
		return classify(request, sense)
	}
	return fmt.Errorf("%v ended in the background with %v", request.Action, scsi.Status(status))
}
