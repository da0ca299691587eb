package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"

	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const (
	smallIO, largeIO = 4 << 10, 1 << 20
	dataObject       = wire.FirstID
)

// volume is a run of bytes behind some unit. Each 4 KiB of it starts with its own offset, so that reads can be checked.
type volume struct {
	unit
	name   string
	length int
	// aim returns a function that makes a CDB for one offset after another.
	aim func(writes bool, size int) func(offset uint64) []byte
}

// objectVolume is one user object, with these bits in its CDBs.
func objectVolume(u unit, length int, cdb wire.CDB) volume {
	return volume{u, ours, length, func(writes bool, size int) func(uint64) []byte {
		r := wire.Request{CDB: cdb}
		if r.Action, r.Length = wire.Read, uint64(size); writes {
			r.Action = wire.Write
		}
		encoded := command(r, 0).CDB
		return func(offset uint64) []byte {
			binary.BigEndian.PutUint64(encoded[wire.FieldAddress:], offset)
			return encoded
		}
	}}
}

func blockVolume(u unit, length int) volume {
	const read16, write16, blockLen = 0x88, 0x8A, 512
	return volume{u, "tgt", length, func(writes bool, size int) func(uint64) []byte {
		cdb := []byte{read16, 15: 0}
		if binary.BigEndian.PutUint32(cdb[10:], uint32(size/blockLen)); writes {
			cdb[0] = write16
		}
		return func(offset uint64) []byte {
			binary.BigEndian.PutUint64(cdb[2:], offset/blockLen)
			return cdb
		}
	}}
}

// load is some transfers of one size. Small ones go to random places, and large ones in sequence.
type load struct {
	writes             bool
	size, depth, count int
}

func (l load) String() string {
	return fmt.Sprintf("%d KiB %s at depth %d", l.size>>10, map[bool]string{false: "reads", true: "writes"}[l.writes], l.depth)
}

func stamp(buffer []byte, offset uint64) {
	for at := 0; at < len(buffer); at += smallIO {
		binary.BigEndian.PutUint64(buffer[at:], offset+uint64(at))
	}
}

func (v volume) run(ctx context.Context, l load) error {
	var next atomic.Int64
	return together(ctx, l.depth, func(ctx context.Context, lane int) error {
		random, aim := rand.New(rand.NewPCG(rand.Uint64(), uint64(lane))), v.aim(l.writes, l.size)
		buffer, cmd := bytes.Repeat([]byte{0xA5}, l.size), &scsi.Command{}
		for i := int(next.Add(1)) - 1; i < l.count; i = int(next.Add(1)) - 1 {
			if l.size == smallIO {
				i = random.Int()
			}
			offset := uint64(i % (v.length / l.size) * l.size)
			if *cmd = (scsi.Command{CDB: aim(offset), DataIn: buffer}); l.writes {
				stamp(buffer, offset)
				cmd.DataIn, cmd.DataOut = nil, buffer
			}
			if err := refusal(v.Execute(ctx, cmd)); err != nil {
				return err
			}
			if last := l.size - smallIO; binary.BigEndian.Uint64(buffer[last:]) != offset+uint64(last) {
				return fmt.Errorf("the read at %d gave the wrong bytes", offset)
			}
		}
		return nil
	})
}

func (v volume) whole(writes bool) load { return load{writes, largeIO, 4, v.length / largeIO} }

func (v volume) rival(l load) rival {
	return rival{
		name: v.name, count: l.count, bytes: l.size,
		run:   func(ctx context.Context) error { return v.run(ctx, l) },
		check: func(ctx context.Context) error { return v.run(ctx, v.whole(false)) },
	}
}

func (r rival) over(baseline rival, target float64) []rival {
	r.baseline, r.target = baseline.name, target
	return []rival{baseline, r}
}

func createVolume(ctx context.Context, u unit, length int) (volume, error) {
	v := objectVolume(u, length, wire.CDB{Object: dataObject})
	err := execute(ctx, u, command(request(wire.CreatePartition, 0), 0), command(request(wire.Create, dataObject), 0))
	if err != nil {
		return v, err
	}
	return v, errors.Join(v.run(ctx, v.whole(true)), execute(ctx, u, command(request(wire.Flush, dataObject), 0)))
}

func runData(ctx context.Context, s *session) error {
	length := s.scale(256<<20, 2<<20)
	s.note("Each target is a process of its own with %d MiB in the page cache, driven by the same initiator. Only FUA writes are synced.", length>>20)
	err := s.withProgram(ctx, filepath.Join(s.scratch, "served"), func(target served) error {
		return withSession(ctx, target.address, func(u unit) error {
			object, err := createVolume(ctx, u, length)
			if err != nil {
				return err
			}
			return errors.Join(s.againstTgt(ctx, object), s.againstTCP(ctx, object), s.sharedSyncs(ctx, object))
		})
	})
	if err != nil {
		return err
	}
	return s.withDevice(osdcmd.Options{}, func(device *osdcmd.Device) error {
		object, err := createVolume(ctx, device, length)
		if err != nil {
			return err
		}
		return s.againstPwrite(ctx, object)
	})
}

func (s *session) againstTgt(ctx context.Context, object volume) error {
	small, large := s.scale(100_000, 100), s.scale(2048, 4)
	compare := func(cases func(load, float64) []rival) error {
		for _, writes := range []bool{false, true} {
			for _, c := range []struct {
				load
				target float64
			}{
				{load{writes, smallIO, 32, small}, 1.5}, {load{writes, smallIO, 1, small / 5}, 1},
				{load{writes, largeIO, 8, large}, 1.2}, {load{writes, largeIO, 1, large / 2}, 1},
			} {
				if _, err := s.compare(ctx, comparison{title: c.String(), cases: cases(c.load, c.target)}); err != nil {
					return err
				}
			}
		}
		return nil
	}
	err := fmt.Errorf("%w: it is not installed", errNoTgt)
	if programs := findTgt(); programs != "" {
		err = s.withTgt(ctx, programs, object.length, func(u unit) error {
			disk := blockVolume(u, object.length)
			const synchronizeCache = 0x35
			if err := errors.Join(disk.run(ctx, disk.whole(true)), execute(ctx, u, &scsi.Command{CDB: []byte{synchronizeCache, 9: 0}})); err != nil {
				return err
			}
			return compare(func(l load, target float64) []rival { return object.rival(l).over(disk.rival(l), target) })
		})
	}
	if !errors.Is(err, errNoTgt) {
		return err
	}
	s.note("The comparison with Debian's tgt is left out, because %v.", err)
	return compare(func(l load, _ float64) []rival { return []rival{object.rival(l)} })
}

func (s *session) againstTCP(ctx context.Context, object volume) error {
	reads := load{false, largeIO, 8, s.scale(2048, 4)}
	bare := rival{name: "a bare TCP copy from memory", count: reads.count, bytes: largeIO, run: func(ctx context.Context) error {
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
			for i := 0; i < reads.count && err == nil; i++ {
				_, err = move(conn, buffer)
			}
			return errors.Join(err, conn.Close())
		})
	}}
	return s.compareAll(ctx, comparison{title: reads.String() + ", against the link", cases: object.rival(reads).over(bare, 0.8)})
}

func (s *session) sharedSyncs(ctx context.Context, object volume) error {
	synced := objectVolume(object.unit, object.length, wire.CDB{Object: dataObject, FUA: true})
	one, many := synced.rival(load{true, smallIO, 1, s.scale(500, 4)}), synced.rival(load{true, smallIO, 32, s.scale(8000, 32)})
	one.name, many.name = "1 client", "32 clients"
	one.reset = func(ctx context.Context) error {
		return execute(ctx, object, command(request(wire.Flush, dataObject), 0))
	}
	return s.compareAll(ctx, comparison{title: "4 KiB writes with FUA", cases: many.over(one, 5)})
}

func (s *session) againstPwrite(ctx context.Context, object volume) error {
	file, err := os.Create(filepath.Join(s.scratch, "plain"))
	if err != nil {
		return err
	}
	writes := load{true, largeIO, 1, s.scale(2048, 4)}
	buffer := bytes.Repeat([]byte{0xA5}, largeIO)
	plain := rival{name: "pwrite", count: writes.count, bytes: largeIO, run: func(context.Context) (err error) {
		for i := 0; i < writes.count && err == nil; i++ {
			offset := i * largeIO % object.length
			stamp(buffer, uint64(offset))
			_, err = file.WriteAt(buffer, int64(offset))
		}
		return err
	}}
	err = errors.Join(plain.run(ctx), file.Sync())
	if err == nil {
		err = s.compareAll(ctx, comparison{title: "1 MiB writes at the command layer", cases: object.rival(writes).over(plain, 0.95)})
	}
	return errors.Join(err, file.Close())
}
