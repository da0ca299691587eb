package bench

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"

	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
)

const (
	partTCP    Part = "tcp"
	partLoads  Part = "loads"
	partTgt    Part = "tgt"
	partFUA    Part = "fua"
	partPwrite Part = "pwrite"
)

// keptRate is how much of another build's rate this one must reach.
const keptRate = 0.85

// dataBench is the volumes that are served over iSCSI.
type dataBench struct {
	*session
	object volume
	// other is the same object on Options.OtherProgram, or nil.
	other *volume
}

func runData(ctx context.Context, s *session) error {
	length := s.scale(256<<20, 2<<20)
	s.note("Each target is a process of its own with %d MiB in the page cache, driven by the same initiator. Only FUA writes are synced.", length>>20)
	if s.wants(partTCP, partLoads, partTgt, partFUA) {
		if err := s.servedData(ctx, length); err != nil {
			return err
		}
	}
	if s.wants(partSecurity) {
		if err := s.securityMethods(ctx, length); err != nil {
			return err
		}
	}
	if !s.wants(partPwrite) {
		return nil
	}
	return s.withDevice(osdcmd.Options{}, func(device *osdcmd.Device) error {
		object, err := createVolume(ctx, device, length)
		if err != nil {
			return err
		}
		return s.againstPwrite(ctx, object)
	})
}

func (s *session) servedData(ctx context.Context, length int) error {
	return s.withServedVolume(ctx, s.Program, length, func(object volume) error {
		b := dataBench{session: s, object: object}
		if s.OtherProgram == "" {
			return b.run(ctx)
		}
		s.note("The other build is %s.", s.OtherProgram)
		return s.withServedVolume(ctx, s.OtherProgram, length, func(other volume) error {
			other.name = "the other build"
			b.other = &other
			return b.run(ctx)
		})
	})
}

// withServedVolume lends use an object on a target that this program serves.
func (s *session) withServedVolume(ctx context.Context, program string, length int, use func(volume) error) error {
	dir, err := os.MkdirTemp(s.scratch, "store-")
	if err != nil {
		return err
	}
	return withProgram(ctx, program, dir, func(target served) error {
		return withSession(ctx, target.address, func(u unit) error {
			object, err := createVolume(ctx, u, length)
			if err != nil {
				return err
			}
			return use(object)
		})
	})
}

func (b dataBench) run(ctx context.Context) error {
	if b.wants(partTCP) {
		if err := b.againstTCP(ctx); err != nil {
			return err
		}
	}
	if b.wants(partLoads, partTgt) {
		if err := b.loads(ctx); err != nil {
			return err
		}
	}
	if b.wants(partFUA) {
		return b.sharedSyncs(ctx)
	}
	return nil
}

// loads times the usual loads, against tgt if that is wanted and starts.
func (b dataBench) loads(ctx context.Context) error {
	if b.wants(partTgt) {
		err := b.withTgt(ctx, b.object.length(), func(peer tgt) error { return b.loadsAgainst(ctx, &peer) })
		if !errors.Is(err, errNoTgt) {
			return err
		}
		b.note("The comparison with Debian's tgt is left out, because %v.", err)
	}
	return b.loadsAgainst(ctx, nil)
}

func (b dataBench) loadsAgainst(ctx context.Context, peer *tgt) error {
	small, large := b.scale(30_000, 100), b.scale(1024, 4)
	for _, transfers := range []func(size, depth, count int) load{reads, writes} {
		for _, step := range []struct {
			load
			overTgt float64
		}{
			{load: transfers(smallIO, 32, small), overTgt: 1.5},
			{load: transfers(smallIO, 1, small/8), overTgt: 1},
			{load: transfers(largeIO, 8, large), overTgt: 1.2},
			{load: transfers(largeIO, 1, large), overTgt: 1},
		} {
			c, own := comparison{title: step.String()}, b.object.rival(step.load)
			if peer != nil {
				c.cases = peer.rivals(step.load)
				own.baseline, own.target = peer.disk.name, step.overTgt
			}
			if b.other != nil {
				c.cases = append(c.cases, b.other.rival(step.load))
			}
			c.cases = append(c.cases, own)
			table, err := b.compare(ctx, c)
			if err != nil {
				return err
			}
			if b.other != nil {
				b.noteKeptRate(table.Title, table.speedup(own.name, b.other.name))
			}
		}
	}
	return nil
}

func (b dataBench) noteKeptRate(what string, share float64) {
	b.figure(Figure{Name: what + ", of the other build's rate", Value: 100 * share, Unit: "%", AtLeast: 100 * keptRate})
}

func (b dataBench) againstTCP(ctx context.Context) error {
	l := reads(largeIO, 8, b.scale(2048, 4))
	bare := rival{name: "a bare TCP copy from memory", count: l.count, bytes: largeIO, run: func(ctx context.Context) error {
		return copyOverTCP(ctx, l.count)
	}}
	return b.compareAll(ctx, comparison{title: l.String() + ", against the link", cases: b.object.rival(l).over(bare, 0.8)})
}

// copyOverTCP sends so many MiB from one goroutine to another.
func copyOverTCP(ctx context.Context, mebibytes int) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }() // nothing is lost with it
	return together(ctx, 2, func(_ context.Context, end int) error {
		connect, move := listener.Accept, func(conn net.Conn, p []byte) (int, error) { return conn.Write(p) }
		if end == 1 {
			connect = func() (net.Conn, error) { return net.Dial("tcp", listener.Addr().String()) }
			move = func(conn net.Conn, p []byte) (int, error) { return io.ReadFull(conn, p) }
		}
		conn, err := connect()
		if err != nil {
			return errors.Join(err, listener.Close())
		}
		buffer := bytes.Repeat([]byte{0xA5}, largeIO)
		for i := 0; i < mebibytes && err == nil; i++ {
			_, err = move(conn, buffer)
		}
		return errors.Join(err, conn.Close())
	})
}

func (b dataBench) sharedSyncs(ctx context.Context) error {
	own := b.syncedWrites(b.object)
	c := comparison{title: "4 KiB writes with FUA", cases: own[1].over(own[0], 5)}
	var others []rival
	if b.other != nil {
		others = b.syncedWrites(*b.other)
	}
	c.cases = append(c.cases, others...)
	table, err := b.compare(ctx, c)
	if err != nil {
		return err
	}
	for i, other := range others {
		b.noteKeptRate(c.title+", "+own[i].name, table.speedup(own[i].name, other.name))
	}
	return nil
}

// syncedWrites returns the cases of one client and of many.
func (b dataBench) syncedWrites(v volume) []rival {
	v.aim = atObject(wire.CDB{Object: dataObject, FUA: true})
	one, many := v.rival(writes(smallIO, 1, b.scale(500, 4))), v.rival(writes(smallIO, 32, b.scale(6000, 32)))
	one.name, many.name = "1 client of "+v.name, "32 clients of "+v.name
	one.reset = func(ctx context.Context) error {
		return execute(ctx, v, command(request(wire.Flush, dataObject), 0))
	}
	return []rival{one, many}
}

func (s *session) againstPwrite(ctx context.Context, object volume) error {
	file, err := os.Create(filepath.Join(s.scratch, "plain"))
	if err != nil {
		return err
	}
	plain, l := newVolume("pwrite", plainFile{File: file}, object.length(), atDisk), writes(largeIO, 1, s.scale(2048, 4))
	err = errors.Join(plain.fill(ctx), file.Sync())
	if err == nil {
		err = s.compareAll(ctx, comparison{title: "1 MiB writes at the command layer", cases: object.rival(l).over(plain.rival(l), 0.95)})
	}
	return errors.Join(err, file.Close())
}
