package iscsi

import (
	"context"
	"encoding/binary"
	"sync"
	"time"

	"osdtarget/scsi"
)

const (
	blockLen   = 512
	blockCount = 4096

	readCapacity10   = 0x25
	readCapacity16   = 0x9E
	readReservations = 0x5E // the suites look for keys to clear as they end
)

// blockUnit is a disk in memory, with as much of SBC as libiscsi's transport tests need.
type blockUnit struct {
	mu   sync.Mutex
	data [blockCount * blockLen]byte
}

func (*blockUnit) Identity() scsi.Identity {
	return scsi.Identity{Vendor: "TEST", Product: "BLOCK UNIT", Revision: "1", Serial: "43"}
}

func (*blockUnit) Operations() []scsi.Operation {
	ops := []scsi.Operation{{Code: readCapacity10, CDBLen: 10}, {Code: readCapacity16, ServiceAction: 0x10, CDBLen: 16}, {Code: readReservations, CDBLen: 10}}
	for read, cdbLen := range map[uint8]int{0x28: 10, 0xA8: 12, 0x88: 16} {
		for _, code := range []uint8{read, read + 2, read + 6} { // READ, WRITE, WRITE AND VERIFY
			ops = append(ops, scsi.Operation{Code: code, CDBLen: cdbLen})
		}
	}
	return ops
}

func (u *blockUnit) Execute(ctx context.Context, cmd *scsi.Command) scsi.Result {
	const outOfRange scsi.SenseCode = 0x2100
	cdb, be := cmd.CDB, binary.BigEndian
	var first, count uint64
	switch {
	case cdb[0] == readReservations:
		return cmd.Reply(make([]byte, 8), int(be.Uint16(cdb[7:])))
	case cdb[0] == readCapacity10:
		return cmd.Reply(be.AppendUint32(be.AppendUint32(nil, blockCount-1), blockLen), 8)
	case cdb[0] == readCapacity16:
		return cmd.Reply(append(be.AppendUint32(be.AppendUint64(nil, blockCount-1), blockLen), make([]byte, 20)...), int(be.Uint32(cdb[10:])))
	case cdb[0]>>4 == 0x2:
		first, count = uint64(be.Uint32(cdb[2:])), uint64(be.Uint16(cdb[7:]))
	case cdb[0]>>4 == 0xA:
		first, count = uint64(be.Uint32(cdb[2:])), uint64(be.Uint32(cdb[6:]))
	default:
		first, count = be.Uint64(cdb[2:]), uint64(be.Uint32(cdb[10:]))
	}
	if first > blockCount || count > blockCount-first {
		return scsi.Sense{Key: scsi.IllegalRequest, Code: outOfRange}.Result()
	}
	// Like a real disk, it takes long enough for an abort to find the command.
	select {
	case <-time.After(20 * time.Millisecond):
	case <-ctx.Done():
		return scsi.Result{Status: scsi.TaskAborted}
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	blocks := u.data[first*blockLen:][:count*blockLen]
	if cdb[0]&0x0F == 0x08 {
		return cmd.Reply(blocks, len(blocks))
	}
	copy(blocks, cmd.DataOut[:len(cmd.DataOut)/blockLen*blockLen])
	return scsi.Result{DataOutResidual: len(cmd.DataOut) - len(blocks)}
}
