package iscsi

import (
	"errors"
	"fmt"

	"osdtarget/scsi/iscsi/internal/chap"
	"osdtarget/scsi/iscsi/internal/keys"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// initiatorLogin is the initiator's state during login (section 6.3).
type initiatorLogin struct {
	*link
	who  initiator
	auth chap.Initiator
}

// login takes a link that has not been started to its full feature phase. An
// empty iqn asks for a discovery session.
func (l *link) login(in initiator, iqn string) error {
	var hello keys.Text
	hello.Add(keys.InitiatorName, in.InitiatorName)
	if iqn == "" {
		hello.Add(keys.SessionType, keys.Discovery)
	} else {
		hello.Add(keys.SessionType, keys.Normal)
		hello.Add(keys.TargetName, iqn)
	}
	login := initiatorLogin{link: l, who: in, auth: chap.Initiator{User: in.User.chap, Target: in.Mutual.chap}}
	if err := login.stage(pdu.Security, pdu.Operational, append(hello, login.auth.Methods())); err != nil {
		return err
	}
	wanted := pdu.Digests{Header: in.HeaderDigest, Data: in.DataDigest}
	if err := login.stage(pdu.Operational, pdu.FullFeature, keys.Offer(iqn == "", wanted)); err != nil {
		return err
	}
	agreed := l.params.Digests
	lacksDigest := wanted.Header && !agreed.Header || wanted.Data && !agreed.Data
	// Many targets have digests only in normal sessions.
	if iqn != "" && lacksDigest {
		return errors.New("the target does not agree to the digests that were asked for")
	}
	l.in.Digests = l.params.Digests
	l.out.UseDigests(l.params.Digests)
	l.params.FirstBurst = min(l.params.FirstBurst, l.params.MaxBurst)
	return nil
}

// stage makes its offer, and answers the target's until the target moves on.
func (l *initiatorLogin) stage(stage, next pdu.Stage, offer keys.Text) error {
	var text keys.Exchange
	text.Send(offer)
	for fetching := false; ; {
		request := pdu.PDU{Header: pdu.NewImmediate(pdu.LoginRequest, pdu.Stay(stage), 0), Data: text.Segment(keys.LoginSegment)}
		request.Header.SetISID(l.who.isid)
		if text.Sending() {
			request.Header.Add(pdu.Continue)
		} else if !fetching && l.auth.Ready() {
			request.Header.Add(pdu.Move(stage, next))
		}
		h, err := l.converse(request, pdu.LoginResponse, &text)
		if err != nil {
			return err
		}
		fetching = h.Has(pdu.Continue)
		if fetching {
			continue
		}
		reply, err := text.Take()
		if status := h.LoginStatus(); status != 0 {
			return l.refusal(status, reply)
		}
		if err != nil {
			return err
		}
		answers, err := l.takeKeys(offer, reply)
		if err != nil {
			return err
		}
		if h.Has(pdu.Transit) {
			if h.NextStage() != next {
				return fmt.Errorf("the target moved to login stage %d instead of %d", h.NextStage(), next)
			}
			return unauthenticated(l.auth.Finish())
		}
		text.Send(answers)
	}
}

func unauthenticated(cause error) error {
	if cause == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrAuthentication, cause)
}

func (l *initiatorLogin) refusal(status pdu.LoginStatus, reply keys.Text) error {
	switch status {
	case pdu.AuthenticationFailed:
		return unauthenticated(l.auth.Refused())
	case pdu.Forbidden:
		return fmt.Errorf("%w: %s", ErrNotAllowed, l.who.InitiatorName)
	}
	if moved := reply.Get(keys.TargetAddress); moved != "" {
		return fmt.Errorf("%w: %w, to %.80q", ErrLoginRefused, status, moved)
	}
	return fmt.Errorf("%w: %w", ErrLoginRefused, status)
}

// takeKeys accepts the answers to our offer, and returns answers to the target's own offers.
func (l *initiatorLogin) takeKeys(offer, reply keys.Text) (keys.Text, error) {
	security, reply := chap.Split(reply)
	answers, err := l.auth.Answer(security)
	if err != nil {
		return nil, unauthenticated(err)
	}
	var theirs keys.Text
	for _, p := range reply {
		switch {
		case p.Key == keys.TargetAlias, p.Key == keys.TargetAddress, p.Key == keys.PortalGroupTag:
		case offer.Get(p.Key) == "":
			theirs = append(theirs, p)
		default:
			if err := l.params.Accept(offer, p); err != nil {
				return nil, err
			}
		}
	}
	return append(answers, l.params.Answer(theirs, false)...), nil
}

// sendTargets asks a link that has not been started for all its targets.
func (l *link) sendTargets() (keys.Text, error) {
	var text keys.Exchange
	text.Send(keys.Text{{Key: keys.SendTargets, Value: keys.All}})
	for transferTag := pdu.NoTag; ; {
		request := pdu.PDU{Header: pdu.NewImmediate(pdu.TextRequest, pdu.Final, 0), Data: text.Segment(l.params.PeerSegment)}
		request.Header.Set(pdu.TransferTag, transferTag)
		h, err := l.converse(request, pdu.TextResponse, &text)
		if err != nil {
			return nil, err
		}
		if h.Has(pdu.Final) {
			return text.Take()
		}
		transferTag = h.Get(pdu.TransferTag)
	}
}

// converse sends one request, reads its response, and adds the response's data to text.
func (l *link) converse(request pdu.PDU, want pdu.Opcode, text *keys.Exchange) (*pdu.Header, error) {
	l.queueLocked(request) // nobody else has the link yet
	l.out.Flush()          // a login segment is short enough for it to be written here
	h := &l.in.Header
	err := l.in.Next(keys.MaxText)
	hasHeader := err == nil || errors.Is(err, pdu.ErrTooLong)
	if hasHeader && h.Opcode() != want {
		return nil, fmt.Errorf("the answer is not the iSCSI response that was due; it begins %q", h[:8])
	}
	if err != nil {
		return nil, err
	}
	l.noteNumbers(h)
	segment, err := l.in.Data()
	if err != nil {
		return nil, err
	}
	return h, text.Collect(segment)
}
