// Package sgio is a transport over Linux's /dev/sg*, so that commands go through
// the kernel's own initiator.
//
// Current kernels send neither long CDBs nor bidirectional commands. Such a
// command travels in the target's tunnel instead: one SUBMIT with its Data-Out,
// then as many FETCHes as its Data-In needs. Data-Out cannot be split that way,
// so callers keep it within [Device.MaxDataOut].
//
// The kernel gives no way to abort a command: a context that ends stops only
// the commands that have not been sent. It also passes vendor commands only for
// a process with CAP_SYS_RAWIO, which usually means root.
package sgio

import (
	"context"
	"fmt"
	"math/rand/v2"

	"osdtarget/scsi"
)

const (
	// maxInFlight is below the 16 commands that the kernel queues for one open file.
	maxInFlight = 8
	// maxDirectCDB is the longest CDB that needs no tunnel.
	maxDirectCDB = 16
)

// Device is an open /dev/sg* file. It implements [scsi.Transport].
type Device struct {
	host        scsi.Transport
	maxTransfer int
	// tags holds the tags that no command is using. They start at a random
	// place, because every process on the host shares the one session.
	tags chan scsi.Tag
}

func newDevice(host scsi.Transport, maxTransfer int) *Device {
	d := &Device{host: host, maxTransfer: maxTransfer, tags: make(chan scsi.Tag, maxInFlight)}
	first := scsi.Tag(rand.Uint32())
	for i := range scsi.Tag(maxInFlight) {
		d.tags <- first + i
	}
	return d
}

// MaxDataOut returns the longest Data-Out buffer that one command can have.
func (d *Device) MaxDataOut() int { return d.maxTransfer - scsi.SubmitHeaderLen }

// Close closes the file. No command may be running.
func (d *Device) Close() error { return d.host.Close() }

// Do implements [scsi.Transport]. It rides out unit attentions, a busy target and a graceful
// restart, and never repeats a command that may have run.
func (d *Device) Do(ctx context.Context, cmd *scsi.Command) (scsi.Result, error) {
	if len(cmd.DataOut) > d.MaxDataOut() {
		return scsi.Result{}, fmt.Errorf("the command has %d bytes of Data-Out, and the kernel passes %d; use an iscsi:// URL for it",
			len(cmd.DataOut), d.MaxDataOut())
	}
	var tag scsi.Tag
	select {
	case tag = <-d.tags:
		defer func() { d.tags <- tag }()
	case <-ctx.Done():
		return scsi.Result{}, ctx.Err()
	}
	if len(cmd.CDB) <= maxDirectCDB {
		return d.persist(ctx, cmd)
	}
	result, err := d.persist(ctx, scsi.Submit(tag, cmd))
	if err != nil {
		return result, err
	}
	// The command has run, so its result is worth having even if ctx ends now.
	ctx = context.WithoutCancel(ctx)
	hasData := result.Status == scsi.Good
	if result.Status == scsi.CheckCondition {
		result.Sense = d.wholeSense(ctx, tag, result.Sense)
		hasData = senseOf(result).Key == scsi.RecoveredError
	}
	result.DataInLen = 0
	if hasData {
		result.DataInLen, err = d.fetch(ctx, tag, cmd.DataIn)
	}
	return result, err
}

func senseOf(result scsi.Result) scsi.Sense {
	sense, _ := scsi.ParseSense(result.Sense) // none at all is a zero Sense
	return sense
}

// wholeSense gets the sense data again if the kernel has cut it. Failing that, the part is better than none.
func (d *Device) wholeSense(ctx context.Context, tag scsi.Tag, part []byte) []byte {
	if len(part) < 8 || len(part) >= 8+int(part[7]) {
		return part
	}
	whole := make([]byte, 8+int(part[7]))
	if result, err := d.persist(ctx, scsi.FetchSense(tag, whole)); err != nil || result.DataInLen != len(whole) {
		return part
	}
	return whole
}

// fetch reads a result until into is full or a FETCH comes back short. Nothing else counts as its end.
func (d *Device) fetch(ctx context.Context, tag scsi.Tag, into []byte) (done int, err error) {
	for done < len(into) {
		cmd := scsi.Fetch(tag, done, into[done:])
		if len(cmd.DataIn) > d.maxTransfer {
			// A target that takes FetchPart for Fetch drops a result that ends with a part, which
			// then counts as lost. With parts of an odd length, no result of a round size does.
			cmd = scsi.FetchPart(tag, done, cmd.DataIn[:d.maxTransfer-1])
		}
		result, err := d.persist(ctx, cmd)
		switch {
		case err != nil:
			return 0, fmt.Errorf("the command ran, but its reply was lost: %w", err)
		case result.Status != scsi.Good:
			return 0, fmt.Errorf("the command ran, but its reply was lost: %v, %v", result.Status, senseOf(result))
		}
		done += result.DataInLen
		if result.DataInLen < len(cmd.DataIn) {
			break
		}
	}
	return done, nil
}
