package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"

	"osdtarget/internal/bench/paper"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const (
	partitionID = wire.FirstID
	// The first two IDs of a dataset are collections: of every object, and of tinyLen of them.
	everyObject, tinyCollection = wire.FirstID, wire.FirstID + 1
	firstObject                 = wire.FirstID + 2
	tinyLen                     = 10
)

// unit takes commands at the command layer, with no transport.
type unit interface {
	Execute(context.Context, *scsi.Command) scsi.Result
}

// command encodes a request in the benchmarks' partition. They are all valid.
func command(r wire.Request, inLen int) *scsi.Command {
	r.Partition = partitionID
	cdb, out, err := r.Encode()
	if err != nil {
		panic(err)
	}
	return &scsi.Command{CDB: cdb, DataOut: out, DataIn: make([]byte, inLen)}
}

func request(action wire.Action, id wire.ID) wire.Request {
	return wire.Request{CDB: wire.CDB{Action: action, Object: id}}
}

// getting returns a command whose reply is one attribute of 8 bytes, for [gotten].
func getting(r wire.Request, id wire.AttrID) *scsi.Command {
	r.Get = []wire.AttrID{id}
	return command(r, r.RetrieveAfter(0, 32))
}

func gotten(cmd *scsi.Command) uint64 { return wire.Uint(cmd.DataIn[24:]) }

func refusal(result scsi.Result) error {
	if result.Status == scsi.Good {
		return nil
	}
	sense, err := scsi.ParseSense(result.Sense)
	return errors.Join(fmt.Errorf("%v: %v", result.Status, sense), err)
}

// aborted is the result of a command that did not get through.
func aborted(cause error) scsi.Result {
	return scsi.Sense{Key: scsi.AbortedCommand, Descriptors: []scsi.Descriptor{scsi.Reason(cause.Error())}}.Result()
}

// execute runs commands in turn, and cuts each one's DataIn to its reply.
func execute(ctx context.Context, u unit, commands ...*scsi.Command) error {
	for _, cmd := range commands {
		cmd.DataIn = cmd.DataIn[:cap(cmd.DataIn)]
		result := u.Execute(ctx, cmd)
		if err := refusal(result); err != nil {
			return errors.Join(ctx.Err(), err)
		}
		cmd.DataIn = cmd.DataIn[:result.DataInLen]
	}
	return nil
}

// dataset is objects whose attributes each hold the numbers below their count, in an order of its own.
type dataset struct {
	count  int
	values [][]int // by attribute, then object
	random *rand.Rand
}

func newDataset(objects, attrs int) *dataset {
	d := &dataset{count: objects, random: rand.New(rand.NewPCG(1, 2))}
	for range attrs {
		d.values = append(d.values, d.random.Perm(objects))
	}
	return d
}

func attrID(k int) wire.AttrID {
	return wire.AttrID{Page: wire.ApplicationPages, Number: uint32(k + 1)}
}

func value(n int) []byte { return wire.UintValue(uint64(n), 8) }

func (d *dataset) isTiny(i int) bool { return i%max(1, d.count/tinyLen) == 0 }

func (d *dataset) load(ctx context.Context, u unit) error {
	collection := request(wire.CreateCollection, 0)
	if err := execute(ctx, u, command(request(wire.CreatePartition, 0), 0), command(collection, 32), command(collection, 32)); err != nil {
		return err
	}
	link := func(slot uint32, id wire.ID) wire.Attr {
		return wire.Attr{ID: wire.AttrID{Page: wire.UserCollectionsPage, Number: slot}, Value: value(int(id))}
	}
	for i := range d.count {
		create := request(wire.Create, 0)
		create.Set = []wire.Attr{link(1, everyObject)}
		if d.isTiny(i) {
			create.Set = append(create.Set, link(2, tinyCollection))
		}
		for k, values := range d.values {
			create.Set = append(create.Set, wire.Attr{ID: attrID(k), Value: value(values[i])})
		}
		if err := execute(ctx, u, command(create, 32)); err != nil {
			return err
		}
	}
	return nil
}

// withDevice lends use a device with an empty store.
func (s *session) withDevice(options osdcmd.Options, use func(*osdcmd.Device) error) error {
	dir, err := os.MkdirTemp(s.scratch, "store-")
	if err != nil {
		return err
	}
	device, err := osdcmd.Open(dir, options)
	if err != nil {
		return err
	}
	return errors.Join(use(device), device.Close(), os.RemoveAll(dir))
}

// designs is the device and the baseline, with the same objects.
type designs struct {
	*dataset
	ours  unit
	paper *paper.Device
}

func (s *session) withDesigns(ctx context.Context, objects, attrs int, use func(designs) error) error {
	dir, err := os.MkdirTemp(s.scratch, "paper-")
	if err != nil {
		return err
	}
	baseline, err := paper.Open(dir)
	if err != nil {
		return err
	}
	err = s.withDevice(osdcmd.Options{}, func(device *osdcmd.Device) error {
		d := designs{dataset: newDataset(objects, attrs), ours: device, paper: baseline}
		if err := errors.Join(d.load(ctx, device), d.load(ctx, baseline), baseline.Loaded()); err != nil {
			return err
		}
		return use(d)
	})
	return errors.Join(err, baseline.Close(), os.RemoveAll(dir))
}
