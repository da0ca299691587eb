package iscsi

import (
	"errors"
	"strings"

	"osdtarget/internal/memory/budget"
	"osdtarget/scsi/iscsi/internal/keys"
	"osdtarget/scsi/iscsi/internal/pdu"
)

const (
	// textTransferTag marks a text response that expects another request. One value
	// will do, since a connection has one text exchange at a time.
	textTransferTag = 1
	// shortText is more than a real login has. It needs no claim, so it is never turned away.
	shortText = 4 << 10
	// longTextCost covers the longest text with its answers, which can be several times as long.
	longTextCost = 8 * keys.MaxText
)

// reserveForText reports whether there is memory for this much more text.
func (c *conn) reserveForText(length int) bool {
	c.textLen += length
	if c.textLen <= shortText {
		return true
	}
	if c.textClaim == nil {
		c.textClaim = new(budget.Claim)
		c.memory.Open(c.textClaim, budget.Text, longTextCost)
	}
	return c.textClaim.Full() || c.textClaim.Try()
}

func (c *conn) endText() {
	c.textClaim.Release()
	c.text, c.textLen, c.textClaim = keys.Exchange{}, 0, nil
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
	c.awaitWritten(c.lastText) // so that long replies cannot pile up
	switch h.Get(pdu.TransferTag) {
	case pdu.NoTag:
		c.endText()
	case textTransferTag:
	default:
		return c.discardAndReject(pdu.InvalidField, "the transfer tag is unknown")
	}
	defer func() {
		if c.text.Idle() {
			c.endText()
		}
	}()
	switch {
	case h.DataLen() > keys.MaxText:
		c.endText()
		return c.discardAndReject(pdu.ProtocolError, "the text is too long")
	case !c.reserveForText(h.DataLen()):
		c.endText()
		return c.discardAndReject(pdu.NoResources, "too many long texts are under way")
	}
	segment, err := c.in.Data()
	if err != nil {
		return err
	}
	request, _, err := c.collectText(h, segment)
	if err != nil {
		c.endText()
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
	if c.text.Idle() {
		reply.Claim, c.textClaim = c.textClaim, nil
	}
	c.lastText = c.send(reply)
	return nil
}

func (c *conn) answerText(request keys.Text) (answers keys.Text) {
	c.mu.Lock()
	defer c.mu.Unlock()
	iqn := c.server.cfg.IQN
	for _, p := range request {
		meansThisTarget := p.Value == keys.All || strings.EqualFold(p.Value, iqn) || p.Value == "" && c.nexus != nil
		if p.Key != keys.SendTargets {
			answers = append(answers, c.params.AnswerAfterLogin(p)...)
		} else if meansThisTarget {
			answers.Add(keys.TargetName, iqn)
			if portal, ok := c.portal(); ok {
				answers.Add(keys.TargetAddress, portal+","+portalGroup)
			}
		}
	}
	return answers
}
