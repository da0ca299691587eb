package bench

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// paperCreations is the rate that Takatsu, Hiraga and Tatebe reached on 16 threads and their own flash.
const paperCreations = 740_000

// together runs client 0 up to count at once.
func together(ctx context.Context, count int, client func(ctx context.Context, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for i := range count {
		group.Go(func() error { return client(ctx, i) })
	}
	return group.Wait()
}

func runCreation(ctx context.Context, s *session) error {
	s.note("Commands are injected at the command layer. Each survives a kill, and none is synced.")
	return s.withDevice(osdcmd.Options{}, func(device *osdcmd.Device) error {
		if err := execute(ctx, device, command(request(wire.CreatePartition, 0), 0)); err != nil {
			return err
		}
		var created uint64
		check := func(ctx context.Context) error {
			count := getting(request(wire.GetAttributes, 0), wire.PartitionObjects)
			if err := execute(ctx, device, count); err != nil {
				return err
			}
			return expect("the number of objects", gotten(count), created)
		}
		creating := func(name string, clients, commands, each int) rival {
			create := request(wire.Create, 0)
			create.SetCreateCount(uint16(each))
			cmd, total := command(create, 0), clients*commands*each
			return rival{name: name, count: total, run: func(ctx context.Context) error {
				created += uint64(total)
				return together(ctx, clients, func(ctx context.Context, _ int) (err error) {
					for i := 0; i < commands && err == nil; i++ {
						err = refusal(device.Execute(ctx, &scsi.Command{CDB: cmd.CDB}))
					}
					return err
				})
			}}
		}
		single := comparison{title: "CREATE of one object", check: check}
		for clients := 1; clients <= 32; clients *= 2 {
			r := creating(fmt.Sprint(clients, " at once"), clients, s.scale(64_000, 64)/clients, 1)
			if clients > 1 {
				r.baseline = single.cases[0].name
			}
			single.cases = append(single.cases, r)
		}
		several := comparison{title: "CREATE of several objects, for each object", check: check}
		for _, each := range []int{64, 1024, s.scale(65535, 2048)} {
			several.cases = append(several.cases, creating(fmt.Sprint(each, " a command"), 1, s.scale(500_000, 2048)/each, each))
		}
		several.cases[2].targetRate = paperCreations
		return s.compareAll(ctx, single, several)
	})
}
