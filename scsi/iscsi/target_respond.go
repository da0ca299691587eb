package iscsi

import (
	"math"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// respondLocked queues a task's Data-In and status (sections 11.4 and 11.7).
func (c *conn) respondLocked(t *task, result scsi.Result) {
	data := t.cmd.DataIn[:max(0, min(result.DataInLen, len(t.cmd.DataIn)))]
	statusRidesOnData := len(data) > 0 && result.Status == scsi.Good && len(result.Sense) == 0 && !t.writes

	var last pdu.PDU
	for offset := 0; offset < len(data); {
		burstEnd := min(len(data), offset-offset%c.params.MaxBurst+c.params.MaxBurst)
		end := min(burstEnd, offset+c.params.PeerSegment)
		last = pdu.PDU{Header: pdu.New(pdu.DataIn, 0, t.tag), Data: data[offset:end]}
		last.Header.Set(pdu.TransferTag, pdu.NoTag)
		last.Header.Set(pdu.DataSN, t.dataSN)
		last.Header.Set(pdu.BufferOffset, uint32(offset))
		if end == burstEnd {
			last.Header.Add(pdu.Final)
		}
		if end < len(data) || !statusRidesOnData {
			c.queueLocked(last)
		}
		t.dataSN++
		offset = end
	}
	if statusRidesOnData {
		last.Header.Add(pdu.HasStatus)
	} else {
		last = pdu.PDU{Header: pdu.New(pdu.Response, pdu.Final, t.tag), Data: pdu.SenseSegment(result.Sense)}
		last.Header.SetStatus(result.Status)
		last.Header.Set(pdu.DataSN, t.dataSN)
	}
	t.setResiduals(&last.Header, len(data), result)
	last.Recycle = t.cmd.DataIn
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
