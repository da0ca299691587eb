package model

import (
	"context"
	"errors"
	"fmt"
	"time"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// patience bounds the wait for an IMMED_TR command.
const patience = time.Minute

// Checker keeps a model and a device in step. It must be the device's only
// client. Either field may be replaced, as after a restart.
type Checker struct {
	Model     *Model
	Transport scsi.Transport
}

// NewChecker formats a device and returns a checker whose model agrees with it.
func NewChecker(ctx context.Context, transport scsi.Transport) (*Checker, error) {
	c := &Checker{&Model{listings: map[listKey]listing{}}, transport}
	choices := Choices{Time: Span{From: now()}}
	format := quiet(wire.FormatOSD, key{}, 0)
	if _, err := c.ask(ctx, format); err != nil {
		return nil, err
	}
	choices.Time.To = now()
	var err error
	c.Model.constants, err = c.get(ctx, key{}, everything)
	if err != nil {
		return nil, err
	}
	c.Model.Apply(format, choices)
	return c, nil
}

func now() uint64 { return uint64(time.Now().UnixMilli()) }

// Do runs a command on the device and on the model, and returns an error if they
// disagree. If the device gives no answer, the model stays as it was.
func (c *Checker) Do(ctx context.Context, cmd Command) (Reply, error) {
	reply, err := c.do(ctx, cmd)
	if err != nil {
		return reply, fmt.Errorf("%v: %w", cmd, err)
	}
	return reply, nil
}

func (c *Checker) do(ctx context.Context, cmd Command) (Reply, error) {
	// Each command that may stamp something gets milliseconds of its own, so a wrong stamp shows.
	if !cmd.KeepTimestamps || cmd.creates() {
		time.Sleep(time.Until(time.UnixMilli(int64(now()) + 1)))
	}
	choices := Choices{Time: Span{From: now()}}
	reply, err := Send(ctx, c.Transport, cmd)
	if err == nil && reply.Err == nil {
		err = c.learn(ctx, cmd, reply, &choices)
	}
	if err != nil {
		return reply, err
	}
	choices.Time.To = now()
	outcome := c.Model.Apply(cmd, choices)
	if err := outcome.Check(reply); err != nil {
		return reply, err
	}
	var late *wire.Error
	if len(choices.Sense) > 0 {
		if late, err = wire.ParseError(choices.Sense); err != nil {
			return reply, err
		}
	}
	if err := checkFaults(outcome.lateFaults, late); err != nil {
		return reply, fmt.Errorf("in the background: %w", err)
	}
	return reply, nil
}

func (c *Command) creates() bool {
	switch c.Action {
	case wire.FormatOSD, wire.CreatePartition, wire.Create, wire.CreateAndWrite, wire.CopyUserObjects, wire.CreateSnapshot, wire.CreateClone,
		wire.FindByName, wire.Batch, wire.CreateCollection, wire.CreateTrackingCollection:
		return true
	}
	return false
}

// learn finds out what the device chose in a command that has returned GOOD.
func (c *Checker) learn(ctx context.Context, cmd Command, reply Reply, choices *Choices) (err error) {
	partition := key{partition: cmd.Partition}
	switch {
	case cmd.Action == wire.List || cmd.Action == wire.ListCollection:
		if min(cmd.Length, uint64(len(reply.Data))) >= wire.ListingHeaderLen {
			choices.ListID = uint32(wire.Uint(reply.Data[16:20]))
		}
	case cmd.Action == wire.Batch:
		choices.BatchIDs = BatchIDs(cmd, reply.Data)
	case cmd.immediate() && cmd.Action == wire.Query:
		choices.Sense, err = c.await(ctx, partition.sibling(wire.ID(cmd.Address)))
	case cmd.immediate():
		choices.Sense, err = c.await(ctx, partition.sibling(cmd.Object))
	case !cmd.creates() || cmd.Object != 0 || cmd.Action == wire.FormatOSD:
	case cmd.Action == wire.FindByName && cmd.Address == uint64(wire.Collection), cmd.Action == wire.CreateCollection || cmd.Action == wire.CreateTrackingCollection:
		choices.ID, err = c.newest(ctx, wire.ListCollection, partition)
	case cmd.derives():
		choices.ID, err = c.newest(ctx, wire.List, key{})
	default:
		choices.ID, err = c.newest(ctx, wire.List, key{partition: cmd.Partition})
	}
	return err
}

// newest returns the highest ID that the device lists and the model does not know.
func (c *Checker) newest(ctx context.Context, list wire.Action, container key) (id wire.ID, err error) {
	data, err := c.ask(ctx, quiet(list, container, roomy))
	if err != nil {
		return 0, err
	}
	listing, err := wire.ParseListing(data)
	for _, o := range listing.Objects {
		k := container.sibling(o.ID)
		if o.Kind == wire.Partition {
			k = key{partition: o.ID}
		}
		if c.Model.objects[k] == nil {
			id = o.ID
		}
	}
	return id, err
}

// await returns the sense data on a collection's Command Tracking page once no command is active.
func (c *Checker) await(ctx context.Context, collection key) ([]byte, error) {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		page, err := c.get(ctx, collection, wire.TrackingActive, wire.TrackingSense)
		if err != nil || wire.Uint(page[wire.TrackingActive]) == 0 {
			return page[wire.TrackingSense], err
		}
	}
	return nil, errors.New("the command never ended in the background")
}

// ask runs a command that must succeed, without the model.
func (c *Checker) ask(ctx context.Context, cmd Command) ([]byte, error) {
	reply, err := Send(ctx, c.Transport, cmd)
	if reply.Err != nil {
		return nil, fmt.Errorf("%v: %w", cmd, reply.Err)
	}
	return reply.Data, err
}

func (c *Checker) get(ctx context.Context, k key, ids ...wire.AttrID) (map[wire.AttrID][]byte, error) {
	data, err := c.ask(ctx, quietGet(k, ids...))
	if err != nil {
		return nil, err
	}
	list, err := wire.ParseRetrieved(data)
	found := map[wire.AttrID][]byte{}
	for _, a := range list.Attrs {
		found[a.ID] = append([]byte(nil), a.Value...)
	}
	return found, err
}
