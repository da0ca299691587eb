package iscsi

import (
	"errors"
	"fmt"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// maxImmediate is how many commands a session may have in flight outside the window.
const maxImmediate = 16

// Sense codes for commands that never reach the device (SPC-4, and section 11.4.7.2).
const (
	unitNotReady          scsi.SenseCode = 0x0400
	unexpectedUnsolicited scsi.SenseCode = 0x0C0C
	wrongAmountOfData     scsi.SenseCode = 0x0C0D
	invalidFieldInPDU     scsi.SenseCode = 0x0E03
	protocolCRCError      scsi.SenseCode = 0x4705 // also for a gap in the data, which implies one
	invalidTaskAttribute  scsi.SenseCode = 0x4900
)

// burst is the sequence of Data-Out PDUs that a task waits for.
type burst struct {
	transferTag uint32 // NoTag for unsolicited data
	dataSN      uint32
	end         int
}

// refuse fails a task that is still receiving. Its status waits for the end of
// the burst (section 11.4.2), and its data is thrown away until then.
func (t *task) refuse(key scsi.SenseKey, code scsi.SenseCode, format string, args ...any) {
	if t.refusal == nil {
		reason := scsi.Reason(fmt.Sprintf(format, args...))
		t.refusal = new(scsi.Sense{Key: key, Code: code, Descriptors: []scsi.Descriptor{reason}}.Result())
	}
}

// newTask decodes a command PDU (section 11.3).
func newTask(h *pdu.Header, rawAHS []byte) *task {
	t := &task{
		tag: h.Get(pdu.TaskTag), attribute: h.Attribute(), immediate: h.Immediate(),
		reads: h.Has(pdu.Read), writes: h.Has(pdu.Write),
	}
	ahs, err := pdu.ParseAHS(rawAHS)
	t.cmd.LUN = h.LUN()
	t.cmd.CDB = append(append(t.cdb[:0], h.CDB()...), ahs.ExtendedCDB...)
	expected := int(h.Get(pdu.ExpectedLength))
	if t.writes {
		t.writeLen, t.readLen = expected, int(ahs.ReadLength)
	} else {
		t.readLen = expected
	}
	switch {
	case err != nil:
		t.refuse(scsi.IllegalRequest, invalidFieldInPDU, "%v", err)
	case ahs.Bidirectional != (t.reads && t.writes):
		t.refuse(scsi.IllegalRequest, invalidFieldInPDU, "a read length AHS goes with both the R and W bits, and only with them")
	case t.attribute > pdu.HeadOfQueue:
		t.refuse(scsi.IllegalRequest, invalidTaskAttribute, "task attribute %d is not supported", t.attribute)
	case t.writeLen > scsi.MaxTransfer:
		t.refuse(scsi.IllegalRequest, invalidFieldInPDU, "%d bytes of Data-Out are over the limit of %d", t.writeLen, scsi.MaxTransfer)
	}
	return t
}

func (c *conn) onCommand(h *pdu.Header) error {
	t := newTask(h, c.in.AHS)
	if reason, why := c.checkTag(t); why != "" {
		return c.discardAndReject(reason, why)
	}
	immediate := h.DataLen()
	t.burst = burst{transferTag: pdu.NoTag, end: min(t.writeLen, c.params.FirstBurst)}
	moreFollows := !h.Has(pdu.Final) && immediate < t.burst.end
	switch {
	case immediate > 0 && !c.params.ImmediateData:
		t.refuse(scsi.AbortedCommand, unexpectedUnsolicited, "immediate data came though ImmediateData=No")
	case moreFollows && c.params.InitialR2T:
		t.refuse(scsi.AbortedCommand, unexpectedUnsolicited, "unsolicited data was announced though InitialR2T=Yes")
	case t.overruns(immediate):
	case t.refusal == nil && moreFollows:
		c.reserveForNewTask(t, t.burst.end)
	case t.refusal == nil:
		c.reserveForNewTask(t, immediate)
	}
	if err := c.readDataOut(t); err != nil {
		t.release()
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase != serving && t.refusal == nil {
		t.refusal = new(shuttingDown())
	}
	if !t.immediate {
		c.expCmdSN++
	}
	c.tasks = append(c.tasks, t)
	if !moreFollows {
		c.endBurstLocked(t)
	}
	return nil
}

// checkTag says why a command's PDU is rejected, if it is.
func (c *conn) checkTag(t *task) (reason pdu.Outcome, why string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	windowed := commandWindow - int(c.maxCmdSN+1-c.expCmdSN)
	switch {
	case t.tag == pdu.NoTag:
		return pdu.InvalidField, "the task tag is the reserved one"
	case c.findLocked(t.tag) != nil:
		return pdu.TaskInProgress, "the task tag is in use"
	case t.immediate && len(c.tasks)-windowed >= maxImmediate:
		return pdu.TooManyImmediate, "too many immediate commands are in flight"
	}
	t.blockedByMemory = c.blockedByMemoryLocked(t)
	c.sawBarrier = c.sawBarrier || isBarrier(t)
	return 0, ""
}

func (c *conn) onDataOut(h *pdu.Header) error {
	c.mu.Lock()
	t := c.findLocked(h.Get(pdu.TaskTag))
	expected := t != nil && t.state == receiving
	if expected {
		t.filling = true
	}
	c.mu.Unlock()
	if t == nil {
		return c.in.Discard() // it may have been on its way when its task was aborted
	}
	if !expected {
		return c.discardAndReject(pdu.ProtocolError, "the task is not waiting for data")
	}
	sound := t.refusal == nil
	t.checkDataOut(h)
	err := c.readDataOut(t)
	if errors.Is(err, pdu.ErrDataDigest) { // this fails the command (section 7.8)
		c.reject(pdu.DataDigestError, err.Error())
		err = nil
		if sound {
			t.refusal = nil // the damage is the first cause
		}
		t.refuse(scsi.AbortedCommand, protocolCRCError, "Data-Out at offset %d has the wrong data digest", h.Get(pdu.BufferOffset))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	t.filling = false
	if t.state == ended { // by another session's reset
		t.release()
	} else if err == nil && h.Has(pdu.Final) {
		c.endBurstLocked(t)
	}
	return err
}

// checkDataOut refuses the task unless h is the PDU that it waits for.
func (t *task) checkDataOut(h *pdu.Header) {
	tag, dataSN, offset := h.Get(pdu.TransferTag), h.Get(pdu.DataSN), int(h.Get(pdu.BufferOffset))
	endsSolicitedBurst := h.Has(pdu.Final) && tag != pdu.NoTag
	switch {
	case tag != t.burst.transferTag:
		t.refuse(scsi.AbortedCommand, unexpectedUnsolicited, "no R2T asked for Data-Out with transfer tag %Xh", tag)
	case dataSN != t.burst.dataSN:
		t.refuse(scsi.AbortedCommand, protocolCRCError, "DataSN %d came where %d was due", dataSN, t.burst.dataSN)
	case offset != t.received:
		t.refuse(scsi.AbortedCommand, protocolCRCError, "Data-Out at offset %d came where %d was due", offset, t.received)
	case endsSolicitedBurst && offset+h.DataLen() < t.burst.end:
		t.refuse(scsi.AbortedCommand, wrongAmountOfData, "Data-Out ended short of what the R2T asked for")
	}
	t.overruns(h.DataLen())
	t.burst.dataSN++
}

// overruns refuses the task if this much more data does not fit its burst.
func (t *task) overruns(length int) bool {
	end := t.received + length
	if end > t.burst.end {
		t.refuse(scsi.AbortedCommand, wrongAmountOfData, "Data-Out runs to byte %d, and only %d may be sent by now", end, t.burst.end)
	}
	return end > t.burst.end
}

// readDataOut reads the current data segment into its task.
func (c *conn) readDataOut(t *task) error {
	if t.refusal != nil {
		return c.in.Discard()
	}
	start := t.received
	t.received += c.in.Header.DataLen()
	return c.in.ReadData(t.cmd.DataOut[start:])
}

// endBurstLocked ends a task that was refused, and lets any other go on.
func (c *conn) endBurstLocked(t *task) {
	t.state = needsMemory
	if t.refusal != nil {
		t.refusal.DataOutResidual = t.writeLen
		c.endLocked(t, *t.refusal)
		defer c.out.Kick()
	}
	c.dispatchLocked()
}

// solicitLocked sends an R2T for the data up to end (section 11.8).
func (c *conn) solicitLocked(t *task, end int) {
	c.lastTransferTag = pdu.NextTag(c.lastTransferTag)
	t.state, t.burst = receiving, burst{transferTag: c.lastTransferTag, end: end}
	h := pdu.New(pdu.R2T, pdu.Final, t.tag)
	h.SetLUN(t.cmd.LUN)
	h.Set(pdu.TransferTag, t.burst.transferTag)
	h.Set(pdu.DataSN, t.dataSN)
	h.Set(pdu.BufferOffset, uint32(t.received))
	h.Set(pdu.DesiredLength, uint32(t.burst.end-t.received))
	t.dataSN++
	c.queueLocked(pdu.PDU{Header: h})
	c.out.Kick()
}
