package bsg

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"osdtarget/scsi"
)

// defaultTimeout is Linux's, for a command that names none.
const defaultTimeout = time.Minute

// Values of Linux's for the fields of a result.
const (
	hostNoConnect = 0x01 // DID_NO_CONNECT
	hostTimeOut   = 0x03 // DID_TIME_OUT
	driverSense   = 0x08 // DRIVER_SENSE
	infoCheck     = 0x01 // SG_INFO_CHECK
)

// communicationFailure is SPC's LOGICAL UNIT COMMUNICATION FAILURE.
const communicationFailure scsi.SenseCode = 0x0800

// sgIOv4 is Linux's struct sg_io_v4.
type sgIOv4 struct {
	Guard, Protocol, Subprotocol, RequestLen                   uint32
	Request, RequestTag                                        uint64
	RequestAttr, RequestPriority, RequestExtra, MaxResponseLen uint32
	Response                                                   uint64
	DoutIovecCount, DoutXferLen, DinIovecCount, DinXferLen     uint32
	DoutXferp, DinXferp                                        uint64
	Timeout, Flags                                             uint32
	UsrPtr                                                     uint64
	SpareIn                                                    uint32

	DriverStatus, TransportStatus, DeviceStatus uint32
	RetryDelay, Info, Duration, ResponseLen     uint32
	DinResid, DoutResid                         int32
	GeneratedTag                                uint64
	SpareOut, Padding                           uint32
}

// header starts a command's file, and Data-Out and Data-In follow. It is struct command of device.c.
type header struct {
	IO            sgIOv4
	OutLen, InLen uint32
	CDB           [260]byte
	Sense         [252]byte
}

var headerLen = int64(binary.Size(header{}))

// execute runs the command in a file, and writes its result there.
func (b *Bridge) execute(ctx context.Context, file *os.File) error {
	var h header
	if err := binary.Read(io.NewSectionReader(file, 0, headerLen), binary.NativeEndian, &h); err != nil {
		return err
	}
	if int(h.IO.RequestLen) > len(h.CDB) || max(h.OutLen, h.InLen) > scsi.MaxTransfer {
		return errors.New("a command's lengths are out of range")
	}
	command := &scsi.Command{CDB: h.CDB[:h.IO.RequestLen], DataOut: make([]byte, h.OutLen), DataIn: make([]byte, h.InLen)}
	if _, err := file.ReadAt(command.DataOut, headerLen); err != nil {
		return err
	}
	started := time.Now()
	result, hostStatus := b.send(ctx, command, cmp.Or(time.Duration(h.IO.Timeout)*time.Millisecond, defaultTimeout))
	h.setResult(result, hostStatus, time.Since(started))
	if _, err := file.WriteAt(command.DataIn[:result.DataInLen], headerLen+int64(h.OutLen)); err != nil {
		return err
	}
	return binary.Write(io.NewOffsetWriter(file, 0), binary.NativeEndian, &h)
}

// send returns a command's result. If none came, it makes up a CHECK CONDITION to go with
// the host status: programs that look only at the device's status must not see success.
func (b *Bridge) send(ctx context.Context, command *scsi.Command, timeout time.Duration) (result scsi.Result, hostStatus uint32) {
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	result, err := b.target.Do(limited, command)
	if err == nil && isNewSession(result) {
		result, err = b.target.Do(limited, command)
	}
	if err == nil {
		b.hasWarned.Store(false)
		return result, 0
	}
	hostStatus = hostNoConnect
	if errors.Is(limited.Err(), context.DeadlineExceeded) {
		hostStatus, err = hostTimeOut, fmt.Errorf("its timeout of %v passed", timeout)
	}
	if ctx.Err() == nil && !b.hasWarned.Swap(true) {
		b.warn(fmt.Errorf("a command got no answer: %w", err))
	}
	result = scsi.Sense{Key: scsi.AbortedCommand, Code: communicationFailure}.Result()
	result.DataOutResidual = len(command.DataOut)
	return result, hostStatus
}

// isNewSession reports the unit attention that follows a login. Linux met it before any program could.
func isNewSession(result scsi.Result) bool {
	sense, err := scsi.ParseSense(result.Sense)
	return err == nil && sense.Key == scsi.UnitAttention && sense.Code == scsi.PowerOnOrReset
}

func (h *header) setResult(result scsi.Result, hostStatus uint32, took time.Duration) {
	v4 := &h.IO
	v4.DeviceStatus, v4.TransportStatus = uint32(result.Status), hostStatus
	v4.DriverStatus, v4.Info, v4.ResponseLen, v4.RetryDelay = 0, 0, 0, 0
	if result.Status != scsi.Good {
		v4.Info = infoCheck
	}
	if len(result.Sense) > 0 {
		v4.DriverStatus = driverSense
	}
	if v4.Response != 0 {
		v4.ResponseLen = min(uint32(copy(h.Sense[:], result.Sense)), v4.MaxResponseLen)
	}
	v4.Duration = uint32(took.Milliseconds())
	v4.DinResid = int32(v4.DinXferLen) - int32(result.DataInLen)
	v4.DoutResid = int32(v4.DoutXferLen-h.OutLen) + int32(max(result.DataOutResidual, 0))
}
