package iscsi

import (
	"context"
	"errors"
	"fmt"
	"time"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/keys"
	"osdtarget/scsi/iscsi/internal/pdu"
)

var errAborted = errors.New("the command was aborted")

// call is one command in flight.
type call struct {
	lun             scsi.LUN
	dataOut, dataIn []byte
	tag, cmdSN      uint32
	ahs             []byte
	done            chan struct{} // gets one token, when the call ends

	// Once the command is queued, whoever has the turn to read owns these until the call ends.
	sent       int // bytes of Data-Out
	lastQueued pdu.Mark
	result     scsi.Result
	err        error
}

// How a command is repeated that the target had no room for.
const (
	firstBusyPause   = 5 * time.Millisecond
	longestBusyPause = 250 * time.Millisecond
	busyPatience     = 2 * time.Minute
)

// do repeats a command that ends with BUSY or TASK SET FULL, which say that it has not run.
func (l *link) do(ctx context.Context, lun scsi.LUN, cmd *scsi.Command) (scsi.Result, error) {
	var giveUp, next time.Time
	// Data that waits to be asked for can queue at a target that is short of memory, and
	// data that comes unsolicited cannot. A long write needs an R2T in any case, and
	// among other commands the wait for it costs nothing.
	waitsForR2T := len(cmd.DataOut) > keys.OurSegment && l.hasCalls()
	for pause := firstBusyPause; ; pause = min(2*pause, longestBusyPause) {
		result, err := l.doOnce(ctx, lun, cmd, waitsForR2T)
		if l.turnedAway(result) {
			return scsi.Result{}, errNotStarted
		}
		if result.Status != scsi.Busy && result.Status != scsi.TaskSetFull {
			return result, err
		}
		waitsForR2T = waitsForR2T || result.Status == scsi.TaskSetFull
		if now := time.Now(); giveUp.IsZero() {
			giveUp, next = now.Add(busyPatience), now.Add(pause)
		} else if now.After(giveUp) {
			return result, nil
		}
		select {
		case now := <-time.After(time.Until(next)):
			next = now.Add(pause) // a command that has waited at the target goes straight back in line
		case <-l.leaving:
			return scsi.Result{}, errNotStarted
		case <-l.ended:
			return scsi.Result{}, l.whyNotSent()
		case <-ctx.Done():
			return scsi.Result{}, ctx.Err()
		}
	}
}

func (l *link) hasCalls() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.calls) > 0
}

func (l *link) isInFlight(c *call) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.calls[c.tag] == c
}

func (l *link) doOnce(ctx context.Context, lun scsi.LUN, cmd *scsi.Command, waitsForR2T bool) (scsi.Result, error) {
	if err := l.awaitWindow(ctx); err != nil {
		return scsi.Result{}, err
	}
	c, ok := l.spareCalls.Get().(*call)
	if !ok {
		c = &call{done: make(chan struct{}, 1)}
	}
	defer func() {
		*c = call{done: c.done, ahs: c.ahs[:0]}
		l.spareCalls.Put(c)
	}()
	c.lun, c.dataOut, c.dataIn = lun, cmd.DataOut, cmd.DataIn
	isAlone, err := l.submit(c, cmd.CDB, waitsForR2T)
	if err != nil {
		return scsi.Result{}, err
	}
	l.await(ctx, c, isAlone)
	// A status can overtake its Data-Out, and the caller must get its buffer back unused.
	if written := l.out.Pending(c.lastQueued); written != nil {
		select {
		case <-written:
		case <-ctx.Done():
			l.awaitOrDrop(written, l.abortTimeout, "a transfer")
		}
	}
	aborted := errors.Is(c.err, errAborted) || c.result.Status == scsi.TaskAborted
	switch {
	case ctx.Err() != nil && aborted:
		return scsi.Result{}, ctx.Err()
	case c.err != nil && ctx.Err() != nil:
		return scsi.Result{}, fmt.Errorf("%w, and %w", ctx.Err(), c.err)
	case c.err != nil:
		return scsi.Result{}, c.err
	}
	return c.result, nil
}

// awaitWindow takes the right to send one command.
func (l *link) awaitWindow(ctx context.Context) error {
	select {
	case <-l.window: // on its own, this is much cheaper than the select below
		return nil
	default:
	}
	select {
	case <-l.window:
		return nil
	case <-l.leaving:
		return errNotStarted
	case <-l.ended:
		return l.whyNotSent()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// submit sends a command with as much data as may go unsolicited (section 4.2.5.2), or with none.
// It reports whether no other command is in flight.
func (l *link) submit(c *call, cdb []byte, waitsForR2T bool) (isAlone bool, err error) {
	h := pdu.New(pdu.Command, pdu.Flags(pdu.Simple), 0)
	h.SetLUN(c.lun)
	ahs := pdu.AHS{ExtendedCDB: cdb[copy(h.CDB(), cdb):]}
	if len(c.dataIn) > 0 {
		h.Add(pdu.Read)
		h.Set(pdu.ExpectedLength, uint32(len(c.dataIn)))
	}
	if len(c.dataOut) > 0 {
		h.Add(pdu.Write)
		h.Set(pdu.ExpectedLength, uint32(len(c.dataOut)))
		ahs.ReadLength, ahs.Bidirectional = uint32(len(c.dataIn)), len(c.dataIn) > 0
	}
	c.ahs = ahs.Append(c.ahs)
	unsolicited := min(len(c.dataOut), l.params.FirstBurst)
	if waitsForR2T {
		unsolicited = 0
	}
	if l.params.ImmediateData {
		c.sent = min(unsolicited, l.params.PeerSegment)
	}
	if l.params.InitialR2T {
		unsolicited = c.sent
	}
	if c.sent == unsolicited {
		h.Add(pdu.Final)
	}

	l.mu.Lock()
	if l.broken.Load() {
		defer l.mu.Unlock()
		return false, l.whyNotSent()
	}
	c.tag, c.cmdSN = l.newTagLocked(), l.cmdSN
	h.Set(pdu.TaskTag, c.tag)
	l.calls[c.tag] = c
	c.lastQueued = l.queueLocked(pdu.PDU{Header: h, AHS: c.ahs, Data: c.dataOut[:c.sent]})
	l.queueBurstLocked(c, pdu.NoTag, unsolicited)
	isAlone = len(l.calls) == 1
	l.mu.Unlock()
	if isAlone {
		l.out.Flush()
	} else {
		l.out.Kick()
	}
	return isAlone, nil
}

// queueBurstLocked queues one sequence of Data-Out PDUs, up to the offset end.
func (l *link) queueBurstLocked(c *call, transferTag uint32, end int) {
	for dataSN := uint32(0); c.sent < end; dataSN++ {
		h := pdu.New(pdu.DataOut, 0, c.tag)
		h.SetLUN(c.lun)
		h.Set(pdu.TransferTag, transferTag)
		h.Set(pdu.DataSN, dataSN)
		h.Set(pdu.BufferOffset, uint32(c.sent))
		data := c.dataOut[c.sent:min(end, c.sent+l.params.PeerSegment)]
		c.sent += len(data)
		if c.sent == end {
			h.Add(pdu.Final)
		}
		c.lastQueued = l.queueLocked(pdu.PDU{Header: h, Data: data})
	}
}

// abort asks the target to stop a command, and returns when its call has ended.
func (l *link) abort(c *call) {
	l.requestAbort(c)
	l.awaitOrDrop(c.done, l.abortTimeout, "an abort")
}

func (l *link) requestAbort(c *call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.calls[c.tag] != c {
		return
	}
	tag := l.newTagLocked()
	l.aborts[tag] = c.tag
	h := pdu.NewImmediate(pdu.TaskRequest, pdu.Final|pdu.Flags(pdu.AbortTask), tag)
	h.SetLUN(c.lun)
	h.Set(pdu.RefTaskTag, c.tag)
	h.Set(pdu.RefCmdSN, c.cmdSN)
	l.queueLocked(pdu.PDU{Header: h})
	l.out.Kick()
}

// endLocked hands a call back to its caller, who may reuse it at once.
func (l *link) endLocked(c *call, err error) {
	delete(l.calls, c.tag)
	c.err = err
	c.done <- struct{}{}
	l.leaveIfIdleLocked()
}
