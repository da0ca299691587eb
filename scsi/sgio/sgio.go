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
	"time"

	"osdtarget/scsi"
)

const (
	// maxInFlight is below the 16 commands that the kernel queues for one open file.
	maxInFlight = 8
	// maxDirectCDB is the longest CDB that needs no tunnel.
	maxDirectCDB = 16
	// A command that has not run is tried this often, with pauses that add up to about 10 seconds.
	maxTries   = 20
	retryPause = 50 * time.Millisecond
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

// Do implements [scsi.Transport]. It rides out unit attentions.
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

// persist sends a command until it is not turned away unrun.
func (d *Device) persist(ctx context.Context, cmd *scsi.Command) (scsi.Result, error) {
	for try := 1; ; try++ {
		result, err := d.host.Do(ctx, cmd)
		switch sense := senseOf(result); {
		case err != nil || try == maxTries:
			return result, err
		case sense.Key == scsi.UnitAttention:
		case result.Status == scsi.Busy, result.Status == scsi.TaskSetFull, sense.Code == scsi.InsufficientResources:
			select {
			case <-time.After(time.Duration(try) * retryPause):
			case <-ctx.Done():
				return scsi.Result{}, ctx.Err()
			}
		default:
			return result, nil
		}
	}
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

func (d *Device) fetch(ctx context.Context, tag scsi.Tag, into []byte) (done int, err error) {
	for done < len(into) {
		part := into[done:min(len(into), done+d.maxTransfer)]
		result, err := d.host.Do(ctx, scsi.Fetch(tag, done, part))
		switch sense := senseOf(result); {
		case err != nil:
			return 0, err
		case sense.Code == scsi.CommandSequenceError && done > 0:
			return done, nil // the part before ended exactly with the last byte
		case result.Status != scsi.Good:
			return 0, fmt.Errorf("the command ran, but its reply was lost: %v, %v", result.Status, sense)
		}
		done += result.DataInLen
		if result.DataInLen < len(part) {
			break
		}
	}
	return done, nil
}
