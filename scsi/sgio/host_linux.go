package sgio

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"osdtarget/scsi"
)

const (
	ioctlForcePackID = 0x227B
	ioctlVersion     = 0x2282

	directionNone, directionOut, directionIn = -1, -2, -3

	// commandTimeout is when the kernel gives up on a command and starts its error recovery.
	commandTimeout = 10 * time.Minute
	// maxHostTransfer stays clear of where the kernel runs out of scatter/gather entries.
	maxHostTransfer = 4 << 20
)

// header is the kernel's struct sg_io_hdr.
type header struct {
	interfaceID, direction int32
	cdbLen, maxSenseLen    uint8
	_                      uint16
	dataLen                uint32
	data, cdb, sense       *byte
	timeoutMillis, _       uint32
	packID                 int32
	_                      uintptr
	status, _, _, senseLen uint8
	hostStatus, _          uint16
	residual, _, _         int32
}

// host sends commands as they are, through the kernel.
type host struct {
	path   string
	fd     int
	packID atomic.Int32
}

// Open opens a device such as /dev/sg2. It works only on Linux.
func Open(path string) (*Device, error) {
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, explain("open", path, err)
	}
	h := &host{path: path, fd: fd}
	_, err = unix.IoctlGetUint32(fd, ioctlVersion)
	if err == nil {
		err = unix.IoctlSetPointerInt(fd, ioctlForcePackID, 1) // block devices have the first, but not this
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s is not a SCSI generic device; sg_map lists them", path), h.Close())
	}
	limit, err := unix.IoctlGetUint32(fd, unix.BLKSECTGET) // in bytes, on these devices
	if err != nil {
		return nil, errors.Join(explain("ioctl", path, err), h.Close())
	}
	d := newDevice(h, min(int(limit), maxHostTransfer))
	if err := d.checkType(path); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return d, nil
}

// checkType keeps the tunnel's vendor commands from devices to which they may mean something else.
func (d *Device) checkType(path string) error {
	const objectStorage = 0x11
	inquiry := &scsi.Command{CDB: []byte{0x12, 0, 0, 0, 36, 0}, DataIn: make([]byte, 36)}
	if _, err := d.Do(context.Background(), inquiry); err != nil {
		return err
	}
	if inquiry.DataIn[0] != objectStorage {
		return fmt.Errorf("%s is not an object storage device: its type is %02Xh", path, inquiry.DataIn[0])
	}
	return nil
}

func explain(op, path string, err error) error {
	err = &fs.PathError{Op: op, Path: path, Err: err}
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; the kernel passes these commands only for root, while an iscsi:// URL needs no privilege", err)
	}
	return err
}

func (h *host) Close() error { return unix.Close(h.fd) }

// Do uses write and read rather than the SG_IO ioctl. A signal restarts that
// ioctl from its beginning, which would run the command twice.
func (h *host) Do(ctx context.Context, cmd *scsi.Command) (scsi.Result, error) {
	if err := ctx.Err(); err != nil {
		return scsi.Result{}, err
	}
	data, direction := cmd.DataIn, int32(directionIn)
	switch {
	case len(cmd.DataOut) > 0 && len(cmd.DataIn) > 0:
		return scsi.Result{}, errors.New("the kernel sends no bidirectional commands")
	case len(cmd.DataOut) > 0:
		data, direction = cmd.DataOut, directionOut
	case len(data) == 0:
		direction = directionNone
	}
	sense := make([]byte, 252)
	request := &header{
		interfaceID: 'S', direction: direction, packID: h.packID.Add(1) & 0x7FFFFFFF,
		cdbLen: uint8(len(cmd.CDB)), cdb: unsafe.SliceData(cmd.CDB),
		dataLen: uint32(len(data)), data: unsafe.SliceData(data),
		maxSenseLen: uint8(len(sense)), sense: unsafe.SliceData(sense),
		timeoutMillis: uint32(commandTimeout.Milliseconds()),
	}
	// The kernel keeps these addresses from the write to the read.
	var pins runtime.Pinner
	defer pins.Unpin()
	pins.Pin(request.data)
	pins.Pin(request.cdb)
	pins.Pin(request.sense)
	if err := h.exchange(request); err != nil {
		return scsi.Result{}, err
	}
	if request.hostStatus != 0 && request.status == 0 {
		return scsi.Result{}, fmt.Errorf("%s: the kernel got no answer from the target (host status %02Xh), so the command may or may not have run", h.path, request.hostStatus)
	}
	result := scsi.Result{Status: scsi.Status(request.status), Sense: sense[:request.senseLen]}
	if direction == directionIn && result.Status == scsi.Good {
		result.DataInLen = len(data) - min(len(data), max(0, int(request.residual)))
	}
	return result, nil
}

func (h *host) exchange(request *header) error {
	raw := unsafe.Slice((*byte)(unsafe.Pointer(request)), unsafe.Sizeof(*request))
	for _, call := range []func(int, []byte) (int, error){unix.Write, unix.Read} {
		_, err := call(h.fd, raw)
		for errors.Is(err, unix.EINTR) {
			_, err = call(h.fd, raw)
		}
		if err != nil {
			return explain("send a command to", h.path, err)
		}
	}
	return nil
}
