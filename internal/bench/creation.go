package bench

import (
	"context"
	"errors"
	"fmt"

	"osdtarget/internal/schedule/parallel"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const (
	// paperCreations is the rate of single creates that Takatsu, Hiraga and Tatebe reached on paperClients threads and their own flash.
	paperCreations, paperClients = 740_000, 16
	// wantedCreations is our own target for single creates.
	wantedCreations = 300_000
)

// together runs client 0 up to count at once.
func together(ctx context.Context, count int, client func(ctx context.Context, i int) error) error {
	return parallel.Count(ctx, count, count, client)
}

// creator makes objects in one partition, and knows how many there must be.
type creator struct {
	unit
	created uint64
}

// rival has clients share the making of about total objects, so many in each command.
// The count that checks them is timed too, in case the device leaves work until somebody looks.
func (c *creator) rival(name string, clients, total, each int) rival {
	create := request(wire.Create, 0)
	create.SetCreateCount(uint16(each))
	cdb, commands := command(create, 0).CDB, total/clients/each
	total = clients * commands * each
	return rival{name: name, count: total, run: func(ctx context.Context) error {
		c.created += uint64(total)
		err := together(ctx, clients, func(ctx context.Context, _ int) (err error) {
			cmd := &scsi.Command{CDB: cdb}
			for i := 0; i < commands && err == nil; i++ {
				err = refusal(c.Execute(ctx, cmd))
			}
			return err
		})
		count := getting(request(wire.GetAttributes, 0), wire.PartitionObjects)
		if err := errors.Join(err, execute(ctx, c, count)); err != nil {
			return err
		}
		return expect("the number of objects", gotten(count), c.created)
	}}
}

func runCreation(ctx context.Context, s *session) error {
	s.note("Commands are injected at the command layer. Each survives a kill, and none is synced.")
	return s.withDevice(osdcmd.Options{}, func(device *osdcmd.Device) error {
		if err := execute(ctx, device, command(request(wire.CreatePartition, 0), 0)); err != nil {
			return err
		}
		c := &creator{unit: device}
		if err := s.singleCreates(ctx, c); err != nil {
			return err
		}
		several := comparison{title: "CREATE of several objects, for each object"}
		for _, each := range []int{64, 1024, s.scale(65535, 2048)} {
			several.cases = append(several.cases, c.rival(fmt.Sprint(each, " a command"), 1, s.scale(1<<18, 2048), each))
		}
		return s.compareAll(ctx, several)
	})
}

func (s *session) singleCreates(ctx context.Context, c *creator) error {
	atOnce := func(clients int) string { return fmt.Sprint(clients, " at once") }
	single := comparison{title: "CREATE of one object"}
	for _, clients := range []int{1, 4, paperClients} {
		r := c.rival(atOnce(clients), clients, s.scale(160_000, 64), 1)
		r.targetRate = wantedCreations
		single.cases = append(single.cases, r)
	}
	table, err := s.compare(ctx, single)
	if err != nil {
		return err
	}
	most, _ := table.row(atOnce(paperClients))
	name := "single creates, " + most.Case
	s.figure(Figure{Name: name + ", over one client's rate", Value: table.speedup(most.Case, atOnce(1)), Unit: "times", AtLeast: 1})
	s.figure(Figure{Name: name + ", against the paper's rate", Value: 1 / most.Seconds, Unit: "a second", AtLeast: paperCreations})
	return nil
}
