package iscsi

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/chap"
	"osdtarget/scsi/iscsi/internal/keys"
	"osdtarget/scsi/iscsi/internal/pdu"
)

const (
	portalGroup = "1"
	// maxLoginKeys bounds what a login remembers. The standard has some forty keys.
	maxLoginKeys = 1024
)

// targetLogin is the target's state during login (section 6.3). An error that
// wraps a [pdu.LoginStatus] is reported to the initiator.
type targetLogin struct {
	*conn
	first           pdu.Header
	deadline        time.Time
	auth            chap.Target
	stage           pdu.Stage
	seen            map[string]string
	introduced      bool
	declaredSegment bool
}

// login returns nil once the session is in its full feature phase.
func (c *conn) login() error {
	deadline := time.Now().Add(c.server.cfg.LoginTimeout)
	_ = c.socket.SetDeadline(deadline)
	defer c.endText()
	h := &c.in.Header
	err := c.in.Next(keys.LoginSegment)
	if err != nil && !errors.Is(err, pdu.ErrTooLong) {
		return err
	}
	if h.Opcode() != pdu.LoginRequest {
		return errors.New("the peer did not begin with an iSCSI login")
	}
	c.cid = h.CID()
	c.statSN, c.expCmdSN = h.Get(pdu.ExpStatSN), h.Get(pdu.CmdSN)
	c.maxCmdSN = c.expCmdSN + commandWindow - 1

	l := targetLogin{
		conn: c, first: *h, deadline: deadline, stage: h.CurrentStage(), seen: map[string]string{},
		auth: c.server.newAuth(),
	}
	for err == nil {
		if err = l.step(h); err == nil {
			if l.stage == pdu.FullFeature {
				return nil
			}
			c.awaitSender()
			err = c.in.Next(keys.LoginSegment)
		}
	}
	if errors.Is(err, pdu.ErrTooLong) {
		err = malformed(err)
	}
	if status, ok := errors.AsType[pdu.LoginStatus](err); ok {
		reply := l.reply(0)
		reply.SetLoginStatus(status)
		c.send(pdu.PDU{Header: reply})
	}
	return err
}

func malformed(cause error) error { return fmt.Errorf("%w: %w", pdu.InitiatorError, cause) }

func (l *targetLogin) reply(flags pdu.Flags) pdu.Header {
	h := pdu.New(pdu.LoginResponse, flags, l.first.Get(pdu.TaskTag))
	h.SetISID(l.first.ISID())
	h.SetTSIH(l.first.TSIH())
	return h
}

// step answers one login request.
func (l *targetLogin) step(h *pdu.Header) error {
	if err := l.checkHeader(h); err != nil {
		return err
	}
	if !l.reserveForText(h.DataLen()) {
		return fmt.Errorf("%w: too many long login texts are under way", pdu.OutOfResources)
	}
	segment, err := l.in.Data()
	if err != nil {
		return err
	}
	request, complete, err := l.collectText(h, segment)
	if err != nil {
		return malformed(err)
	}
	if complete {
		answers, err := l.answer(request, h.Has(pdu.Transit))
		if err != nil {
			return err
		}
		l.text.Send(answers)
	}
	reply := pdu.PDU{Header: l.reply(pdu.Stay(l.stage)), Data: l.text.Segment(keys.LoginSegment)}
	if l.text.Sending() {
		reply.Header.Add(pdu.Continue)
	} else if h.Has(pdu.Transit) && l.auth.Satisfied() {
		reply.Header.Add(pdu.Move(l.stage, h.NextStage()))
		l.stage = h.NextStage()
	}
	if l.stage == pdu.FullFeature {
		return l.startSession(reply)
	}
	l.send(reply)
	return nil
}

func (l *targetLogin) checkHeader(h *pdu.Header) error {
	next := h.NextStage()
	switch {
	case h.Opcode() != pdu.LoginRequest:
		return pdu.InvalidDuringLogin
	case h.MinVersion() != 0:
		return pdu.UnsupportedVersion
	case h.ISID() != l.first.ISID(), h.TSIH() != l.first.TSIH(), h.CID() != l.cid:
		return malformed(errors.New("the ISID, TSIH or CID changed"))
	case h.CurrentStage() != l.stage || l.stage > pdu.Operational:
		return malformed(fmt.Errorf("stage %d is out of turn", h.CurrentStage()))
	case h.Has(pdu.Transit) && !mayFollow(l.stage, next):
		return malformed(fmt.Errorf("stage %d cannot follow stage %d", next, l.stage))
	case l.stage != pdu.Security && !l.auth.Satisfied():
		return fmt.Errorf("%w: the initiator skipped the security stage", pdu.AuthenticationFailed)
	}
	return nil
}

// remember refuses a key that has come before. It returns all but the initiator's introduction.
func (l *targetLogin) remember(request keys.Text) (offers keys.Text, err error) {
	for _, p := range request {
		earlier, repeated := l.seen[p.Key]
		switch p.Key {
		case keys.InitiatorName, keys.InitiatorAlias, keys.TargetName, keys.SessionType:
			// Some initiators introduce themselves again in each stage.
			repeated = repeated && earlier != p.Value
			changesType := p.Key == keys.SessionType && p.Value != l.sessionType()
			if l.introduced && changesType {
				return nil, errors.New("the session type changed")
			}
		default:
			offers = append(offers, p)
			p.Value = "" // only the key needs remembering
		}
		if repeated {
			return nil, fmt.Errorf("the key %q came twice", p.Key)
		}
		// A substring would keep the whole request in memory.
		l.seen[strings.Clone(p.Key)] = strings.Clone(p.Value)
		if len(l.seen) > maxLoginKeys {
			return nil, fmt.Errorf("more than %d keys", maxLoginKeys)
		}
	}
	return offers, nil
}

// answer deals with the keys of one whole request, which may ask to leave its stage.
func (l *targetLogin) answer(request keys.Text, leaving bool) (keys.Text, error) {
	offers, err := l.remember(request)
	if err != nil {
		return nil, malformed(err)
	}
	var greeting keys.Text
	if !l.introduced {
		if err := l.checkNames(); err != nil {
			return nil, err
		}
		l.introduced = true
		if err := l.joinSession(); err != nil {
			return nil, err
		}
		if l.seen[keys.TargetName] != "" {
			greeting.Add(keys.PortalGroupTag, portalGroup)
		}
	}
	security, offers := chap.Split(offers)
	answers, err := l.auth.Answer(security)
	skipsCHAP := leaving && len(security) == 0 && !l.auth.Satisfied()
	if skipsCHAP {
		err = errors.New("the initiator would go on without CHAP")
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", pdu.AuthenticationFailed, err)
	}
	answers = append(answers, greeting...)
	answers = append(answers, l.params.Answer(offers, l.sessionType() == keys.Discovery)...)
	segmentUndeclared := !l.declaredSegment && answers.Get(keys.MaxSegment) == ""
	if l.stage == pdu.Operational && segmentUndeclared {
		l.declaredSegment = true
		answers = append(answers, keys.DeclareSegment())
	}
	return answers, nil
}

func (l *targetLogin) sessionType() string { return cmp.Or(l.seen[keys.SessionType], keys.Normal) }

// checkNames looks at what the first request must say.
func (l *targetLogin) checkNames() error {
	initiator, target := l.seen[keys.InitiatorName], l.seen[keys.TargetName]
	if initiator == "" {
		return fmt.Errorf("%w: %s", pdu.MissingParameter, keys.InitiatorName)
	}
	if err := checkPeerName(initiator); err != nil {
		return malformed(err)
	}
	l.log = l.log.With("initiator", initiator)
	allowed := l.server.cfg.AllowedInitiators
	switch kind := l.sessionType(); {
	case len(allowed) > 0 && !slices.ContainsFunc(allowed, func(name string) bool { return strings.EqualFold(name, initiator) }):
		return pdu.Forbidden
	case kind == keys.Discovery:
	case kind != keys.Normal:
		return fmt.Errorf("%w: %.80q", pdu.BadSessionType, kind)
	case target == "":
		return fmt.Errorf("%w: %s", pdu.MissingParameter, keys.TargetName)
	case !strings.EqualFold(target, l.server.cfg.IQN):
		return fmt.Errorf("%w: %.223q", pdu.TargetNotFound, target)
	}
	return nil
}

// joinSession names the initiator port. A login with a TSIH reinstates that session's connection
// (section 6.3.4), and inherits the keys that hold for a whole session.
func (l *targetLogin) joinSession() error {
	if l.sessionType() == keys.Normal {
		l.port = initiatorPort{name: strings.ToLower(l.seen[keys.InitiatorName]), isid: l.first.ISID()}
	}
	if l.first.TSIH() == 0 {
		return nil
	}
	old := l.server.findSession(l.port, l.first.TSIH())
	switch {
	case old == nil:
		return pdu.NoSuchSession
	case old.cid != l.cid:
		return pdu.TooManyConnections
	}
	old.mu.Lock()
	defer old.mu.Unlock()
	inherited := old.params
	inherited.PeerSegment, inherited.Digests = l.params.PeerSegment, l.params.Digests
	l.params = inherited
	return nil
}

// startSession sends the last login response.
func (l *targetLogin) startSession(reply pdu.PDU) (err error) {
	name, normal := l.seen[keys.InitiatorName], l.sessionType() == keys.Normal
	l.user = l.auth.User()
	if l.user != "" {
		l.log = l.log.With("user", l.user)
	}
	_ = l.socket.SetDeadline(time.Time{})
	if l.tsih, err = l.server.addSession(l.conn, l.first.TSIH(), l.deadline); err != nil {
		return err
	}
	if normal {
		l.nexus = l.server.target.Connect(scsi.Initiator{Name: name, User: l.user})
		l.nexus.SetConnection(l.socket)
		l.nexus.SetTaskSet(l.conn)
		l.nexus.SetEarlySender(l.sendEarly)
	}
	reply.Header.SetTSIH(l.tsih)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.phase = serving
	l.queueLocked(reply)
	l.in.Digests = l.params.Digests // from the PDU after this one, in each direction
	l.out.UseDigests(l.params.Digests)
	l.out.Kick()
	return nil
}

// mayFollow reports whether a login may go from one stage to the next.
func mayFollow(stage, next pdu.Stage) bool {
	return next > stage && (next == pdu.Operational || next == pdu.FullFeature)
}
