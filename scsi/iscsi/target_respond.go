package iscsi

import (
	"math"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// maxDataIn keeps each write short enough to show whether the peer is reading.
const maxDataIn = 1 << 20

// sendEarly sends Data-In of a command that still runs.
func (c *conn) sendEarly(cmd *scsi.Command, length int) {
	defer c.out.Kick()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, t := range c.tasks {
		if &t.cmd == cmd && t.abortion == nil && t.unsent(length) > 0 {
			c.queueLocked(c.nextDataInLocked(t, t.unsent(length)))
		}
	}
}

// unsent returns how many of the first length bytes of Data-In are yet to be queued.
func (t *task) unsent(length int) int { return max(0, min(length, len(t.cmd.DataIn))-int(t.sent)) }

// nextDataInLocked returns the next length bytes of a task's Data-In as a sequence of their own, which the caller must queue.
func (c *conn) nextDataInLocked(t *task, length int) pdu.PDU {
	cut := pdu.Cut{Segment: min(c.params.PeerSegment, maxDataIn), Burst: c.params.MaxBurst}
	p := pdu.PDU{Header: pdu.New(pdu.DataIn, pdu.Final, t.tag), Data: t.cmd.DataIn[t.sent:][:length], Cut: cut}
	p.Header.Set(pdu.TransferTag, pdu.NoTag)
	p.Header.Set(pdu.DataSN, t.dataSN)
	p.Header.Set(pdu.BufferOffset, t.sent)
	t.dataSN += uint32(cut.Pieces(int(t.sent), length))
	t.sent += uint32(length)
	return p
}

// dropLocked frees a task that gets no status.
func (c *conn) dropLocked(t *task) {
	if t.sent == 0 {
		t.release()
		return
	}
	// The sender may still need the buffer, so it frees that after one more PDU, with no data (section 11.7.7).
	last := c.nextDataInLocked(t, 0)
	last.Data, last.Claim, t.cmd.DataIn = nil, &t.claim, nil
	c.queueLocked(last)
}

// respondLocked queues the rest of a task's Data-In, and its status (sections 11.4 and 11.7).
func (c *conn) respondLocked(t *task, result scsi.Result) {
	rest := t.unsent(result.DataInLen)
	statusRidesOnData := rest > 0 && result.Status == scsi.Good && len(result.Sense) == 0 && !t.writes

	var last pdu.PDU
	if statusRidesOnData {
		last = c.nextDataInLocked(t, rest)
		last.Header.Add(pdu.HasStatus)
	} else {
		if rest > 0 {
			c.queueLocked(c.nextDataInLocked(t, rest))
		}
		last = pdu.PDU{Header: pdu.New(pdu.Response, pdu.Final, t.tag), Data: pdu.SenseSegment(result.Sense)}
		last.Header.SetStatus(result.Status)
		if t.sent > 0 { // without Data-In, ExpDataSN is 0 however many R2Ts there were (section 11.4.8)
			last.Header.Set(pdu.DataSN, t.dataSN)
		}
	}
	t.setResiduals(&last.Header, int(t.sent), result)
	t.cmd.DataIn = nil
	if !t.filling {
		last.Claim = &t.claim
	}
	c.queueLocked(last)
}

// setResiduals says how far the transfers differed from what was expected (section 11.4.5).
func (t *task) setResiduals(h *pdu.Header, sent int, result scsi.Result) {
	in, out := t.readLen-sent, result.DataOutResidual
	if in == 0 {
		in = -result.DataInOverflow
	}
	switch {
	case t.reads && t.writes:
		setResidual(h, pdu.Residual, pdu.Underflow, pdu.Overflow, out)
		setResidual(h, pdu.BidiResidual, pdu.BidiUnderflow, pdu.BidiOverflow, in)
	case t.writes, !t.reads && in == 0:
		setResidual(h, pdu.Residual, pdu.Underflow, pdu.Overflow, out)
	default:
		setResidual(h, pdu.Residual, pdu.Underflow, pdu.Overflow, in)
	}
}

// setResidual encodes a count of bytes that went unused, or if negative, that did not fit.
func setResidual(h *pdu.Header, field pdu.Field, underflow, overflow pdu.Flags, unused int) {
	if unused > 0 {
		h.Add(underflow)
	} else if unused < 0 {
		h.Add(overflow)
	}
	h.Set(field, uint32(min(max(unused, -unused), math.MaxUint32)))
}
