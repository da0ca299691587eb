package iscsi

import (
	"errors"
	"net"
	"net/netip"
	"strings"

	"osdtarget/internal/bufpool"
	"osdtarget/scsi/iscsi/internal/keys"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// textTransferTag marks a text response that expects another request. One value
// will do, since a connection has one text exchange at a time.
const textTransferTag = 1

// onNOP echoes a ping (section 11.18).
func (c *conn) onNOP(h *pdu.Header) error {
	c.acknowledge(h)
	if h.Get(pdu.TaskTag) == pdu.NoTag {
		return nil
	}
	ping := bufpool.Get(h.DataLen())
	if err := c.in.ReadData(ping); err != nil {
		return err
	}
	reply := pdu.New(pdu.NOPIn, pdu.Final, h.Get(pdu.TaskTag))
	reply.SetLUN(h.LUN())
	reply.Set(pdu.TransferTag, pdu.NoTag)
	c.send(pdu.PDU{Header: reply, Data: ping[:min(len(ping), c.params.PeerSegment)], Recycle: ping})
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
		awaitEnd(c.stopTasks())
		c.server.removeSession(c) // its place is free by the time the initiator hears so
		err = errLoggedOut
	}
	c.acknowledge(h)
	c.send(pdu.PDU{Header: reply})
	return err
}

// collectText takes the text of one login or text request. A request is not
// complete if more of it follows, or if it only fetches more of a long reply.
func (c *conn) collectText(h *pdu.Header, segment []byte) (request keys.Text, complete bool, err error) {
	switch {
	case h.Has(pdu.Final | pdu.Continue):
		return nil, false, errors.New("the text is marked as both final and continued")
	case c.text.Sending() && len(segment) > 0:
		return nil, false, errors.New("new text came before the reply was fetched")
	case c.text.Sending():
		return nil, false, nil
	}
	if err := c.text.Collect(segment); err != nil || h.Has(pdu.Continue) {
		return nil, false, err
	}
	request, err = c.text.Take()
	return request, true, err
}

// onText answers SendTargets and late keys (section 11.10).
func (c *conn) onText(h *pdu.Header) error {
	segment, err := c.in.Data()
	if err != nil {
		return err
	}
	switch h.Get(pdu.TransferTag) {
	case pdu.NoTag:
		c.text = keys.Exchange{}
	case textTransferTag:
	default:
		c.reject(pdu.InvalidField, "the transfer tag is unknown")
		return nil
	}
	request, _, err := c.collectText(h, segment)
	if err != nil {
		c.text = keys.Exchange{}
		c.reject(pdu.ProtocolError, err.Error())
		return nil
	}
	c.acknowledge(h)
	c.text.Send(c.answerText(request))
	reply := pdu.PDU{Header: pdu.New(pdu.TextResponse, 0, h.Get(pdu.TaskTag)), Data: c.text.Segment(c.params.PeerSegment)}
	reply.Header.Set(pdu.TransferTag, textTransferTag)
	if c.text.Sending() {
		reply.Header.Add(pdu.Continue)
	} else if h.Has(pdu.Final) {
		reply.Header.Add(pdu.Final)
		reply.Header.Set(pdu.TransferTag, pdu.NoTag)
	}
	c.send(reply)
	return nil
}

func (c *conn) answerText(request keys.Text) (answers keys.Text) {
	c.mu.Lock()
	defer c.mu.Unlock()
	iqn := c.server.cfg.IQN
	for _, p := range request {
		if p.Key != keys.SendTargets {
			answers = append(answers, c.params.AnswerAfterLogin(p)...)
		} else if p.Value == keys.All || strings.EqualFold(p.Value, iqn) || p.Value == "" && c.nexus != nil {
			answers.Add(keys.TargetName, iqn)
			if portal, ok := portalOf(c.socket); ok {
				answers.Add(keys.TargetAddress, portal+","+portalGroup)
			}
		}
	}
	return answers
}

// portalOf returns the address that the initiator reached, which the listener's may not be.
func portalOf(socket net.Conn) (string, bool) {
	local, err := netip.ParseAddrPort(socket.LocalAddr().String())
	// A zone names an interface of this host, and means nothing to the peer.
	return netip.AddrPortFrom(local.Addr().WithZone(""), local.Port()).String(), err == nil
}
