package iscsi

import (
	"fmt"

	"osdtarget/internal/bufpool"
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

// refuse dooms a task that is still receiving. Its status waits for the end of
// the burst (section 11.4.2), and its data is thrown away until then.
func (t *task) refuse(key scsi.SenseKey, code scsi.SenseCode, format string, args ...any) {
	if t.refusal == nil {
		reason := scsi.Reason(fmt.Sprintf(format, args...))
		t.refusal = scsi.Sense{Key: key, Code: code, Descriptors: []scsi.Descriptor{reason}}.Bytes()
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
	if reason, why := c.admit(t); why != "" {
		c.reject(reason, why)
		return nil
	}
	immediate := h.DataLen()
	t.burst = burst{transferTag: pdu.NoTag, end: min(t.writeLen, c.params.FirstBurst)}
	moreFollows := !h.Has(pdu.Final) && immediate < t.burst.end
	switch {
	case immediate > 0 && !c.params.ImmediateData:
		t.refuse(scsi.AbortedCommand, unexpectedUnsolicited, "immediate data came though ImmediateData=No")
	case moreFollows && c.params.InitialR2T:
		t.refuse(scsi.AbortedCommand, unexpectedUnsolicited, "unsolicited data was announced though InitialR2T=Yes")
	case t.refusal == nil:
		t.cmd.DataOut = bufpool.Get(t.writeLen)
	}
	return c.receive(t, !moreFollows)
}

// admit puts a task in the task set, or says why its PDU is rejected.
func (c *conn) admit(t *task) (reason pdu.Outcome, why string) {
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
	case c.phase != serving:
		t.refuse(scsi.NotReady, unitNotReady, "the target is shutting down")
	}
	if !t.immediate {
		c.expCmdSN++
	}
	c.tasks = append(c.tasks, t)
	return 0, ""
}

// onDamagedData discards a PDU with a wrong data digest (section 7.8). Data-Out
// fails its command. Any other request keeps its CmdSN free, to be sent again.
func (c *conn) onDamagedData(h *pdu.Header) error {
	c.reject(pdu.DataDigestError, pdu.ErrDataDigest.Error())
	if h.Opcode() == pdu.DataOut {
		return c.onDataOut(h, true)
	}
	return nil
}

func (c *conn) onDataOut(h *pdu.Header, damaged bool) error {
	c.mu.Lock()
	t := c.findLocked(h.Get(pdu.TaskTag))
	expected := t != nil && t.state == receiving
	c.mu.Unlock()
	if t == nil || damaged && !expected {
		return nil // it may have been on its way when its task was aborted
	}
	if !expected {
		c.reject(pdu.ProtocolError, "the task has all its data")
		return nil
	}
	tag, dataSN, offset := h.Get(pdu.TransferTag), h.Get(pdu.DataSN), int(h.Get(pdu.BufferOffset))
	switch {
	case damaged:
		t.refuse(scsi.AbortedCommand, protocolCRCError, "Data-Out at offset %d has the wrong data digest", offset)
	case tag != t.burst.transferTag:
		t.refuse(scsi.AbortedCommand, unexpectedUnsolicited, "no R2T asked for Data-Out with transfer tag %Xh", tag)
	case dataSN != t.burst.dataSN:
		t.refuse(scsi.AbortedCommand, protocolCRCError, "DataSN %d came where %d was due", dataSN, t.burst.dataSN)
	case offset != t.received:
		t.refuse(scsi.AbortedCommand, protocolCRCError, "Data-Out at offset %d came where %d was due", offset, t.received)
	case h.Has(pdu.Final) && tag != pdu.NoTag && offset+h.DataLen() < t.burst.end:
		t.refuse(scsi.AbortedCommand, wrongAmountOfData, "Data-Out ended short of what the R2T asked for")
	}
	t.burst.dataSN++
	return c.receive(t, h.Has(pdu.Final))
}

// receive reads the current data segment into its task. At the end of a burst
// it asks for the next, or lets the task run.
func (c *conn) receive(t *task, endOfBurst bool) error {
	end := t.received + c.in.Header.DataLen()
	if end > t.burst.end {
		t.refuse(scsi.AbortedCommand, wrongAmountOfData, "Data-Out runs to byte %d, and only %d may be sent by now", end, t.burst.end)
	}
	if t.refusal == nil {
		if err := c.in.ReadData(t.cmd.DataOut[t.received:]); err != nil {
			return err
		}
		t.received = end
	}
	if !endOfBurst {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case t.state == ended: // by another session's reset
	case t.refusal != nil:
		t.state = waiting
		c.endLocked(t, scsi.Result{Status: scsi.CheckCondition, Sense: t.refusal, DataOutResidual: t.writeLen})
		c.dispatchLocked()
		c.out.Kick()
	case t.received < t.writeLen:
		c.solicitLocked(t)
	default:
		t.state = waiting
		c.dispatchLocked()
	}
	return nil
}

// solicitLocked sends an R2T for the next burst (section 11.8).
func (c *conn) solicitLocked(t *task) {
	c.lastTransferTag = pdu.NextTag(c.lastTransferTag)
	t.burst = burst{transferTag: c.lastTransferTag, end: min(t.writeLen, t.received+c.params.MaxBurst)}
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
