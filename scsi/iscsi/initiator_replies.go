package iscsi

import (
	"errors"
	"fmt"

	"osdtarget/scsi/iscsi/internal/keys"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// readReply reads one PDU and acts on it. An error ends the connection. At
// error recovery level 0, that is anything the target does wrong.
func (l *link) readReply() error {
	if err := l.in.Next(keys.OurSegment); err != nil {
		return err
	}
	h := &l.in.Header
	l.noteNumbers(h)
	switch op := h.Opcode(); op {
	case pdu.DataIn, pdu.Response, pdu.R2T:
		return l.onCallPDU(h)
	case pdu.TaskResponse:
		l.onAbortResponse(h)
	case pdu.NOPIn:
		l.onPing(h)
	case pdu.AsyncMessage:
		if h.AsksForLogout() { // a target that announces a drop will also carry it out
			l.onLogoutAsked()
		}
	case pdu.LogoutResponse:
		return errors.New("the target ended the session")
	case pdu.Reject:
		return rejection(h.Outcome())
	default:
		return fmt.Errorf("the target sent a PDU with the unexpected opcode %02Xh", uint8(op))
	}
	return nil
}

func rejection(reason pdu.Outcome) error {
	if reason == pdu.DataDigestError {
		return errors.New("the target rejected a PDU that reached it with the wrong data digest")
	}
	return fmt.Errorf("the target rejected a PDU, with reason %02Xh", uint8(reason))
}

func (l *link) onCallPDU(h *pdu.Header) error {
	l.mu.Lock()
	c := l.calls[h.Get(pdu.TaskTag)]
	l.mu.Unlock()
	if c == nil {
		return nil // some targets still speak of a task that they have called aborted
	}
	switch h.Opcode() {
	case pdu.R2T:
		return l.onR2T(h, c)
	case pdu.DataIn:
		return l.onDataIn(h, c)
	}
	segment, err := l.in.Data()
	if err != nil {
		return err
	}
	c.result.Sense = pdu.Sense(segment)
	if h.Outcome() != pdu.Completed {
		err = fmt.Errorf("the target failed without a status, with iSCSI response %02Xh", uint8(h.Outcome()))
	}
	l.onStatus(h, c, err)
	return nil
}

func (l *link) onR2T(h *pdu.Header, c *call) error {
	offset, length := int(h.Get(pdu.BufferOffset)), int(h.Get(pdu.DesiredLength))
	isNextPart := offset == c.sent && length != 0 && offset+length <= len(c.dataOut)
	if !isNextPart {
		return fmt.Errorf("the target asked for %d bytes at offset %d, with %d of %d sent", length, offset, c.sent, len(c.dataOut))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queueBurstLocked(c, h.Get(pdu.TransferTag), offset+length)
	l.out.Kick()
	return nil
}

func (l *link) onDataIn(h *pdu.Header, c *call) error {
	offset, length := int(h.Get(pdu.BufferOffset)), h.DataLen()
	if offset != c.result.DataInLen || offset+length > len(c.dataIn) {
		return fmt.Errorf("the target sent %d bytes at offset %d, with %d of %d received", length, offset, c.result.DataInLen, len(c.dataIn))
	}
	if err := l.in.ReadData(c.dataIn[offset:]); err != nil {
		return err
	}
	c.result.DataInLen += length
	if h.Has(pdu.HasStatus) {
		l.onStatus(h, c, nil)
	}
	return nil
}

// onStatus ends a call. A read underflow needs no decoding: the bytes were counted as they came.
func (l *link) onStatus(h *pdu.Header, c *call, err error) {
	c.result.Status = h.Status()
	switch residual, writes := int(h.Get(pdu.Residual)), len(c.dataOut) > 0; {
	case writes && h.Has(pdu.Underflow):
		c.result.DataOutResidual = residual
	case writes && h.Has(pdu.Overflow):
		c.result.DataOutResidual = -residual
	case h.Has(pdu.Overflow):
		c.result.DataInOverflow = residual
	}
	if h.Opcode() == pdu.Response && h.Has(pdu.BidiOverflow) {
		c.result.DataInOverflow = int(h.Get(pdu.BidiResidual))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.endLocked(c, err)
}

// onAbortResponse ends the aborted call, unless its status came first. If the
// target would not abort it, the call goes on waiting for its status.
func (l *link) onAbortResponse(h *pdu.Header) {
	l.mu.Lock()
	defer l.mu.Unlock()
	victim, asked := l.aborts[h.Get(pdu.TaskTag)]
	delete(l.aborts, h.Get(pdu.TaskTag))
	taskIsGone := asked && (h.Outcome() == pdu.Completed || h.Outcome() == pdu.NoSuchTask)
	if c := l.calls[victim]; c != nil && taskIsGone {
		l.endLocked(c, errAborted)
	}
}

// onPing answers a NOP-In that asks for it (section 11.19), unless the target has stopped reading.
func (l *link) onPing(h *pdu.Header) {
	if h.Get(pdu.TransferTag) == pdu.NoTag || l.out.Backlog() > maxBacklog {
		return
	}
	reply := pdu.NewImmediate(pdu.NOPOut, pdu.Final, pdu.NoTag)
	reply.SetLUN(h.LUN())
	reply.Set(pdu.TransferTag, h.Get(pdu.TransferTag))
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queueLocked(pdu.PDU{Header: reply})
	l.out.Kick()
}
