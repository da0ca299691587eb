package iscsi

import (
	"context"
	"errors"
	"fmt"
	"time"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// How an initiator follows a target that asks for a logout.
const (
	// drainPatience is how long after the request new commands wait for those in flight to end.
	drainPatience       = time.Minute
	firstRestartPause   = 10 * time.Millisecond
	longestRestartPause = 250 * time.Millisecond
	// maxRestarts is how many sessions in a row may turn one command away.
	maxRestarts = 8
)

// errNotStarted ends a command that is safe to send on the next session.
var errNotStarted = errors.New("the target asked for a logout, and did not start the command")

// onLogoutAsked takes no more commands, and logs out once those in flight have ended (section 11.9.1).
// To log out sooner would abort them, and nobody would know whether they had run.
func (l *link) onLogoutAsked() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.isLeaving() {
		return
	}
	l.askedAt = time.Now()
	close(l.leaving)
	l.broken.Store(true)
	l.leaveIfIdleLocked()
}

func (l *link) isLeaving() bool {
	select {
	case <-l.leaving:
		return true
	default:
		return false
	}
}

func (l *link) leaveIfIdleLocked() {
	if len(l.calls) == 0 && l.isLeaving() {
		l.logOutLocked()
		_ = l.socket.SetReadDeadline(time.Now().Add(closeTimeout))
	}
}

func (l *link) logOutLocked() {
	if l.loggedOut {
		return
	}
	l.loggedOut = true
	l.queueLocked(pdu.PDU{Header: pdu.NewImmediate(pdu.LogoutRequest, pdu.Final|pdu.Flags(pdu.CloseSession), l.newTagLocked())})
	l.out.Kick()
}

// whyNotSent is the error of a command that a broken link has not sent.
func (l *link) whyNotSent() error {
	if l.isLeaving() {
		return errNotStarted
	}
	return l.err
}

// turnedAway reports whether result is how a target that has asked for a logout refuses to start a command.
func (l *link) turnedAway(result scsi.Result) bool {
	if result.Status != scsi.CheckCondition || !l.isLeaving() {
		return false
	}
	sense, err := scsi.ParseSense(result.Sense)
	return err == nil && sense.Key == scsi.NotReady && sense.Code == unitNotReady
}

// awaitLogout waits for a link that is leaving to end. A new login before that would abort its commands.
func (l *link) awaitLogout(ctx context.Context) error {
	select {
	case <-l.ended: // however long ago the target asked
		return nil
	default:
	}
	select {
	case <-l.ended:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(time.Until(l.askedAt.Add(drainPatience))):
		return fmt.Errorf("the command was not sent: the target asked for a logout, and older commands still run after %v", drainPatience)
	}
}

// reopenSession logs in after old. If the target asked for the logout, it has RestartTimeout to be back.
func (in initiator) reopenSession(ctx context.Context, old *link, iqn string) (*link, error) {
	if !old.isLeaving() {
		<-old.ended
		return in.openSession(ctx, iqn)
	}
	if err := old.awaitLogout(ctx); err != nil {
		return nil, err
	}
	giveUp := old.endedAt.Add(in.RestartTimeout)
	for pause := firstRestartPause; ; pause = min(2*pause, longestRestartPause) {
		l, err := in.openSession(ctx, iqn)
		switch {
		case err == nil, ctx.Err() != nil, isFinalRefusal(err):
			return l, err
		case !time.Now().Before(giveUp):
			return nil, fmt.Errorf("the target stopped, and was not back within %v: %w", in.RestartTimeout, err)
		}
		select {
		case <-time.After(min(pause, time.Until(giveUp))):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// isFinalRefusal reports whether a login failed at a target that is back, in a way that waiting does not mend.
func isFinalRefusal(err error) bool {
	return errors.Is(err, ErrAuthentication) || errors.Is(err, ErrNotAllowed) || errors.Is(err, ErrTargetNotFound)
}
