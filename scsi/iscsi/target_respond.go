package iscsi

import (
	"math"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// maxDataIn keeps each write short enough to show whether the peer is reading.
const maxDataIn = 1 << 20

// respondLocked queues a task's Data-In and status (sections 11.4 and 11.7).
func (c *conn) respondLocked(t *task, result scsi.Result) {
	data := t.cmd.DataIn[:max(0, min(result.DataInLen, len(t.cmd.DataIn)))]
	statusRidesOnData := len(data) > 0 && result.Status == scsi.Good && len(result.Sense) == 0 && !t.writes

	var last pdu.PDU
	if len(data) > 0 {
		cut := pdu.Cut{Segment: min(c.params.PeerSegment, maxDataIn), Burst: c.params.MaxBurst}
		last = pdu.PDU{Header: pdu.New(pdu.DataIn, pdu.Final, t.tag), Data: data, Cut: cut}
		last.Header.Set(pdu.TransferTag, pdu.NoTag)
		last.Header.Set(pdu.DataSN, t.dataSN)
		if !statusRidesOnData {
			c.queueLocked(last)
			t.dataSN += uint32(cut.Pieces(len(data)))
		}
	}
	if statusRidesOnData {
		last.Header.Add(pdu.HasStatus)
	} else {
		last = pdu.PDU{Header: pdu.New(pdu.Response, pdu.Final, t.tag), Data: pdu.SenseSegment(result.Sense)}
		last.Header.SetStatus(result.Status)
		if len(data) > 0 { // without Data-In, ExpDataSN is 0 however many R2Ts there were (section 11.4.8)
			last.Header.Set(pdu.DataSN, t.dataSN)
		}
	}
	t.setResiduals(&last.Header, len(data), result)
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
