package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"osdtarget/active"
	"osdtarget/active/functions"
	"osdtarget/client"
	"osdtarget/internal/tools/wasmbuild"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
)

// This is the experiment of Oasa (He, Xu and Yang): select from a long run of
// values 0 to 9, at the client or on the device.

const (
	fairRival = "client, pipelined"
	// The fair rival keeps readDepth reads of readLen in flight, and filters each as it arrives.
	readLen, readDepth = 1 << 20, 8
	// The same goes for commands on small objects.
	smallLen, smallDepth = 1 << 10, 16
	// A pipelined function runs on pieces of pieceLen.
	pieceLen = 2 << 20
)

const (
	partLarge Part = "large"
	partSmall Part = "small"
)

// selector is a function that takes the arguments of select.
type selector struct {
	*client.Function
	name string
	// target is the speedup to reach at 20% on the limited link.
	target float64
	// share spares a function that is slow to start from starting for every small object.
	share int
}

type activeBench struct {
	*session
	target
	partition *client.Partition
	selectors []selector
	values    []byte
	// The cases keep the values up to greatest, and must leave want in got.
	greatest byte
	want     []byte
	got      bytes.Buffer
}

func runActive(ctx context.Context, s *session) error {
	return s.withTarget(ctx, osdcmd.Options{Functions: active.Limits{Time: 10 * time.Minute}}, func(t target) error {
		b := &activeBench{session: s, target: t, partition: t.osd.Partition(client.DefaultPartition)}
		b.values = make([]byte, s.scale(128<<20, 2*pieceLen))
		random := rand.New(rand.NewPCG(1, 2))
		for i := range b.values {
			b.values[i] = byte(random.Uint32N(10))
		}
		b.got.Write(b.values) // so that no case pays for fresh memory
		if err := b.findSelectors(ctx); err != nil {
			return err
		}
		if s.wants(partLarge) {
			if err := b.oneObject(ctx); err != nil {
				return err
			}
		}
		if s.wants(partSmall) {
			return b.manyObjects(ctx)
		}
		return nil
	})
}

func (b *activeBench) findSelectors(ctx context.Context) error {
	builtin, err := b.partition.LookupFunction(ctx, "select")
	if err != nil {
		return err
	}
	b.selectors = []selector{{builtin, "built-in", lessTime(75), 0}}
	program, err := wasmbuild.CSource(ctx, functions.CSelect)
	if errors.Is(err, wasmbuild.ErrNoToolchain) {
		b.note("The C function is left out: %v.", err)
		return nil
	} else if err != nil {
		return err
	}
	inC, err := b.partition.Register(ctx, "cselect", program.Code)
	b.selectors = append(b.selectors, selector{inC, "C", lessTime(62), 20})
	return err
}

// selecting returns a comparison of ways to select this much of the values.
func (b *activeBench) selecting(percent int, values []byte) comparison {
	b.greatest = byte(percent/10 - 1)
	b.want = b.answer(b.want[:0], values)
	return comparison{wireBytes: b.link.bytes.Load, check: b.expect(b.want), reset: func(context.Context) error {
		b.got.Reset()
		return nil
	}}
}

// answer works out the right selection in the plainest way, and appends it to want.
func (b *activeBench) answer(want, values []byte) []byte {
	for _, value := range values {
		if value <= b.greatest {
			want = append(want, value)
		}
	}
	return want
}

func (b *activeBench) expect(want []byte) func(context.Context) error {
	return func(context.Context) error {
		if !bytes.Equal(b.got.Bytes(), want) {
			return fmt.Errorf("the %d selected values are not the right %d", b.got.Len(), len(want))
		}
		return nil
	}
}

func (b *activeBench) oneObject(ctx context.Context) error {
	object, err := b.partition.Put(ctx, "values", bytes.NewReader(b.values), nil)
	if err != nil {
		return err
	}
	var losses []string
	var bestRate float64
	for percent := 20; percent <= 80; percent += 20 {
		c := b.selecting(percent, b.values)
		for _, linkName := range []string{"1 Gbit/s", "unlimited"} {
			isLimited := linkName != "unlimited"
			b.link.isLimited.Store(isLimited)
			c.title = fmt.Sprintf("Select %d%% of %s, %s link", percent, humanize.IBytes(uint64(len(b.values))), linkName)
			c.cases = b.rivalsOn(object, isLimited && percent == 20)
			table, err := b.compare(ctx, c)
			if err != nil {
				return err
			}
			if lost := losers(table); len(lost) > 0 {
				losses = append(losses, fmt.Sprintf("Pushing down loses at %d%% on the %s link: %s.", percent, linkName, strings.Join(lost, "; ")))
			}
			if rival, _ := table.row(fairRival); isLimited {
				bestRate = max(bestRate, float64(rival.WireBytes)*8/rival.Seconds/1e6)
			}
		}
	}
	b.note("Reads of 8 and 32 KiB go one at a time, as in the paper. The pipelined client keeps %d reads of %s in flight, "+
		"and filters them in parallel with the built-in's loop. Pipelined functions run on pieces of %s. "+
		"One command is not run where the output passes 64 MiB.", readDepth, humanize.IBytes(readLen), humanize.IBytes(pieceLen))
	b.note("The limited link carried up to %.0f Mbit/s for the pipelined client. Client and device share this machine's CPUs.", bestRate)
	b.report.Notes = append(b.report.Notes, losses...)
	return nil
}

func (b *activeBench) rivalsOn(object *client.Object, withTargets bool) []rival {
	cases := []rival{
		{name: "client, 8 KiB reads", run: b.atClient(object, 8<<10, 1), baseline: fairRival, slow: true},
		{name: "client, 32 KiB reads", run: b.atClient(object, 32<<10, 1), baseline: fairRival, slow: true},
		{name: fairRival, run: b.atClient(object, readLen, readDepth)},
	}
	for _, f := range b.selectors {
		var target float64
		if withTargets {
			target = f.target
		}
		split := b.onDevice(f, object, client.Call{Split: pieceLen})
		cases = append(cases, rival{name: f.name + ", pipelined", run: split, baseline: fairRival, target: target})
		if len(b.want) <= wire.MaxDataLen {
			whole := b.onDevice(f, object, client.Call{Expect: int64(min(len(b.values), wire.MaxDataLen))})
			cases = append(cases, rival{name: f.name + ", one command", run: whole, baseline: fairRival, target: target})
		}
	}
	return cases
}

// losers names the cases on the device that were slower than the fair rival.
func losers(table Table) (names []string) {
	for _, row := range table.Rows {
		if !strings.HasPrefix(row.Case, "client") && row.Speedup < 1 {
			names = append(names, row.Case)
		}
	}
	return names
}

func (b *activeBench) collect(kept []byte) { b.got.Write(kept) }

func (b *activeBench) args() []string { return []string{"0", strconv.Itoa(int(b.greatest))} }

func (b *activeBench) atClient(object *client.Object, size, depth int) func(context.Context) error {
	var step [256]uint8
	for value := range b.greatest + 1 {
		step[value] = 1
	}
	return func(ctx context.Context) error {
		return pipeline(ctx, len(b.values)/size, depth, size, func(ctx context.Context, i int, block []byte) ([]byte, error) {
			_, err := object.Data(ctx).ReadAt(block, int64(i*size))
			return keep(block, &step), err
		}, b.collect)
	}
}

// keep filters as the built-in does, from a table and with no branch to mispredict.
func keep(block []byte, step *[256]uint8) []byte {
	kept := 0
	for _, value := range block {
		block[kept] = value
		kept += int(step[value])
	}
	return block[:kept]
}

func (b *activeBench) onDevice(f selector, input client.Input, call client.Call) func(context.Context) error {
	call.Inputs, call.Args = []client.Input{input}, b.args()
	return func(ctx context.Context) error {
		_, err := f.Run(ctx, call, &b.got)
		return err
	}
}

func (b *activeBench) manyObjects(ctx context.Context) error {
	b.link.isLimited.Store(false)
	count := b.scale(100_000, 200)
	collection, err := b.partition.CreateCollection(ctx, client.AnyID, nil)
	if err != nil {
		return err
	}
	member := func(i int) client.ID { return collection.ID() + 1 + client.ID(i) }
	joining := []wire.Attr{{ID: wire.AttrID{Page: wire.UserCollectionsPage, Number: 1}, Value: wire.AppendID(nil, collection.ID())}}
	err = pipeline(ctx, count, smallDepth, 0, func(ctx context.Context, i int, _ []byte) ([]byte, error) {
		_, err := b.osd.Do(ctx, &wire.Request{
			CDB:  wire.CDB{Action: wire.CreateAndWrite, Partition: b.partition.ID(), Object: member(i), Length: smallLen},
			Data: b.values[i*smallLen:][:smallLen], Set: joining,
		}, nil)
		return nil, err
	}, func([]byte) {})
	if err != nil {
		return err
	}
	if err := b.partition.Flush(ctx); err != nil {
		return err
	}
	c := b.selecting(20, b.values[:count*smallLen])
	c.title = fmt.Sprintf("Select 20%% of %s objects of 1 KiB, unlimited link", humanize.Comma(int64(count)))
	for _, f := range b.selectors {
		commands := count / max(1, f.share)
		each := rival{name: f.name + ", a command each", slow: true, share: f.share, check: b.expect(b.answer(nil, b.values[:commands*smallLen]))}
		each.run = func(ctx context.Context) error {
			return pipeline(ctx, commands, smallDepth, smallLen, func(ctx context.Context, i int, buffer []byte) ([]byte, error) {
				out := bytes.NewBuffer(buffer[:0])
				_, err := f.Run(ctx, client.Call{Inputs: []client.Input{b.partition.Object(member(i))}, Args: b.args(), Expect: smallLen}, out)
				return out.Bytes(), err
			}, b.collect)
		}
		c.cases = append(c.cases, each, rival{name: f.name + ", one command", run: b.onDevice(f, collection, client.Call{}), baseline: each.name, target: 10})
	}
	b.note("The commands for single objects are pipelined, %d in flight.", smallDepth)
	_, err = b.compare(ctx, c)
	return err
}
