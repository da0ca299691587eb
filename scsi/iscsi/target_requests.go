package iscsi

import (
	"osdtarget/internal/memory/budget"
	"osdtarget/internal/memory/bufpool"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// onNOP echoes a ping (section 11.18).
func (c *conn) onNOP(h *pdu.Header) error {
	if h.Get(pdu.TaskTag) == pdu.NoTag {
		err := c.in.Discard()
		if err == nil {
			c.acknowledge(h)
		}
		return err
	}
	reply := pdu.PDU{Header: pdu.New(pdu.NOPIn, pdu.Final, h.Get(pdu.TaskTag))}
	if length := h.DataLen(); length > 0 {
		reply.Claim = c.reserveForPing(length)
		if reply.Claim == nil {
			return c.discardAndReject(pdu.NoResources, "there is no memory for the ping's data")
		}
		reply.Data = reply.Claim.Buffer(length)[:min(length, c.params.PeerSegment)]
		if err := c.in.ReadData(reply.Data[:length]); err != nil {
			reply.Claim.Release()
			return err
		}
	}
	c.acknowledge(h)
	reply.Header.SetLUN(h.LUN())
	reply.Header.Set(pdu.TransferTag, pdu.NoTag)
	c.send(reply)
	return nil
}

// reserveForPing returns the memory for a ping's data, or nil if there is none. Short data does not queue behind commands.
func (c *conn) reserveForPing(length int) *budget.Claim {
	claim, lane, cost := new(budget.Claim), budget.LaneFor(length), bufpool.Cost(length)
	c.memory.Open(claim, budget.Lobby, cost)
	if lane == budget.Small && claim.Try() {
		return claim
	}
	c.memory.Open(claim, lane, cost)
	if c.awaitMemory(claim, cost) {
		return claim
	}
	return nil
}

// ping asks for a NOP-Out (section 11.19). A discovery session may not be
// pinged (section 7.4.3), so silence alone ends it.
func (c *conn) ping() pdu.Mark {
	if c.nexus == nil {
		return 0
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lastTransferTag = pdu.NextTag(c.lastTransferTag)
	h := pdu.New(pdu.NOPIn, pdu.Final, pdu.NoTag)
	h.Set(pdu.TransferTag, c.lastTransferTag)
	c.queueLocked(pdu.PDU{Header: h})
	return c.lastQueued
}

// onLogout ends the session (section 11.14).
func (c *conn) onLogout(h *pdu.Header) (err error) {
	if err := c.in.Discard(); err != nil {
		return err
	}
	reply := pdu.New(pdu.LogoutResponse, pdu.Final, h.Get(pdu.TaskTag))
	switch reason := h.Function(); {
	case reason > pdu.RemoveForRecovery:
		c.reject(pdu.InvalidField, "the logout reason is unknown")
		return nil
	case reason == pdu.RemoveForRecovery:
		reply.SetOutcome(pdu.NoRecovery)
	case reason == pdu.CloseConnection && h.CID() != c.cid:
		reply.SetOutcome(pdu.NoSuchConnection)
	default:
		c.awaitDrained()
		awaitEnd(c.stopTasks())
		c.server.removeSession(c) // its place is free by the time the initiator hears so
		err = errLoggedOut
	}
	c.acknowledge(h)
	c.send(pdu.PDU{Header: reply})
	return err
}
