package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const (
	smallIO, largeIO = 4 << 10, 1 << 20
	dataObject       = wire.FirstID
)

// volume is a run of bytes behind some unit. A write stamps each 4 KiB with its offset and
// with a serial number that no other write has, so a read shows a write that was lost or misplaced.
type volume struct {
	unit
	name   string
	aim    aim
	blocks []block
}

// block is what is known of 4 KiB of a volume.
type block struct {
	// writing is held by the write that starts here, so that it is known which of two was last.
	writing sync.Mutex
	serial  uint64
}

// lastSerial numbers the writes of all volumes.
var lastSerial atomic.Uint64

// An aim returns a function that makes a load's CDB for one offset after another.
type aim func(load) func(offset uint64) []byte

func newVolume(name string, u unit, length int, aim aim) volume {
	return volume{unit: u, name: name, aim: aim, blocks: make([]block, length/smallIO)}
}

func (v volume) length() int { return len(v.blocks) * smallIO }

// atObject aims at a user object, with these bits in the CDBs.
func atObject(cdb wire.CDB) aim {
	return func(l load) func(uint64) []byte {
		r := wire.Request{CDB: cdb}
		r.Action, r.Length = wire.Read, uint64(l.size)
		if l.writes {
			r.Action = wire.Write
		}
		encoded := command(r, 0).CDB
		return func(offset uint64) []byte {
			binary.BigEndian.PutUint64(encoded[wire.FieldAddress:], offset)
			return encoded
		}
	}
}

// These describe READ(16) and WRITE(16).
const (
	read16, write16         = 0x88, 0x8A
	sectorField, countField = 2, 10
	sectorLen               = 512
)

// atDisk aims at a block device.
func atDisk(l load) func(uint64) []byte {
	cdb := []byte{read16, 15: 0}
	if l.writes {
		cdb[0] = write16
	}
	binary.BigEndian.PutUint32(cdb[countField:], uint32(l.size/sectorLen))
	return func(offset uint64) []byte {
		binary.BigEndian.PutUint64(cdb[sectorField:], offset/sectorLen)
		return cdb
	}
}

// plainFile is a block device that does one pread or pwrite for each command.
type plainFile struct{ *os.File }

func (f plainFile) Execute(_ context.Context, cmd *scsi.Command) scsi.Result {
	offset := int64(binary.BigEndian.Uint64(cmd.CDB[sectorField:]) * sectorLen)
	var result scsi.Result
	var err error
	if cmd.CDB[0] == write16 {
		_, err = f.WriteAt(cmd.DataOut, offset)
	} else {
		result.DataInLen, err = f.ReadAt(cmd.DataIn, offset)
	}
	if err != nil {
		return aborted(err)
	}
	return result
}

// createVolume makes the partition and an object in it, whose bytes are written and on the disk.
func createVolume(ctx context.Context, u unit, length int) (volume, error) {
	v := newVolume(ours, u, length, atObject(wire.CDB{Object: dataObject}))
	err := execute(ctx, u, command(request(wire.CreatePartition, 0), 0), command(request(wire.Create, dataObject), 0))
	if err != nil {
		return v, err
	}
	return v, errors.Join(v.fill(ctx), execute(ctx, u, command(request(wire.Flush, dataObject), 0)))
}

// load is some transfers of one size. Small ones go to random places, and large ones in sequence.
type load struct {
	writes             bool
	size, depth, count int
	// isOver, if set, ends the load early. Transfers in flight finish, so it stays known what was written.
	isOver *atomic.Bool
}

func reads(size, depth, count int) load { return load{size: size, depth: depth, count: count} }

func writes(size, depth, count int) load {
	return load{writes: true, size: size, depth: depth, count: count}
}

func (l load) String() string {
	return fmt.Sprintf("%d KiB %s at depth %d", l.size>>10, map[bool]string{false: "reads", true: "writes"}[l.writes], l.depth)
}

func (l load) endsBefore(transfer int) bool {
	return transfer >= l.count || l.isOver != nil && l.isOver.Load()
}

// run does a load, and checks each read. A volume takes one load at a time.
func (v volume) run(ctx context.Context, l load) error {
	transfer := v.read
	if l.writes {
		transfer = v.write
	}
	var next atomic.Int64
	return together(ctx, l.depth, func(ctx context.Context, _ int) error {
		cdbFor, buffer, cmd := v.aim(l), bytes.Repeat([]byte{0xA5}, l.size), &scsi.Command{}
		for i := int(next.Add(1)) - 1; !l.endsBefore(i); i = int(next.Add(1)) - 1 {
			if l.size == smallIO {
				i = rand.Int()
			}
			offset := i % (v.length() / l.size) * l.size
			*cmd = scsi.Command{CDB: cdbFor(uint64(offset))}
			if err := transfer(ctx, cmd, buffer, offset); err != nil {
				return err
			}
		}
		return nil
	})
}

func (v volume) write(ctx context.Context, cmd *scsi.Command, buffer []byte, offset int) error {
	first := &v.blocks[offset/smallIO]
	first.writing.Lock()
	defer first.writing.Unlock()
	serial := lastSerial.Add(1)
	for at := 0; at < len(buffer); at += smallIO {
		binary.BigEndian.PutUint64(buffer[at:], uint64(offset+at))
		binary.BigEndian.PutUint64(buffer[at+8:], serial)
		v.blocks[(offset+at)/smallIO].serial = serial
	}
	cmd.DataOut = buffer
	return refusal(v.Execute(ctx, cmd))
}

func (v volume) read(ctx context.Context, cmd *scsi.Command, buffer []byte, offset int) error {
	cmd.DataIn = buffer
	result := v.Execute(ctx, cmd)
	if err := refusal(result); err != nil {
		return err
	}
	for at := 0; at < len(buffer); at += smallIO {
		isInPlace := binary.BigEndian.Uint64(buffer[at:]) == uint64(offset+at)
		isLatest := binary.BigEndian.Uint64(buffer[at+8:]) == v.blocks[(offset+at)/smallIO].serial
		if !isInPlace || !isLatest {
			return fmt.Errorf("the bytes at %d are not those that were last written there", offset+at)
		}
	}
	return expect("the length of a read", result.DataInLen, len(buffer))
}

// wholeWrite covers the volume once.
func (v volume) wholeWrite() load { return writes(largeIO, 4, v.length()/largeIO) }

func (v volume) fill(ctx context.Context) error { return v.run(ctx, v.wholeWrite()) }

// readBack checks that every block holds its latest write.
func (v volume) readBack(ctx context.Context) error {
	return v.run(ctx, reads(largeIO, 4, v.length()/largeIO))
}

func (v volume) rival(l load) rival {
	r := rival{name: v.name, count: l.count, bytes: l.size, run: func(ctx context.Context) error { return v.run(ctx, l) }}
	if l.writes {
		r.check = v.readBack
	}
	return r
}
