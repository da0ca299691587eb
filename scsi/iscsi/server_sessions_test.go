package iscsi

import (
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// twin returns an initiator with the same ISID that has not logged in.
func (f *fixture) twin(of *peer) *peer {
	p := f.connect()
	p.isid = of.isid
	return p
}

// RFC 7143, section 6.3.5.
func TestLoginWithTheSameNameAndISIDReplacesTheOldSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := servePipes(t, ServerConfig{MaxSessions: 1})
		old := f.session("")
		old.hold(opStubborn, pdu.Simple)
		running := <-f.started

		p := f.twin(old)
		p.send(p.immediate(pdu.LoginRequest, toFullFeature), text("InitiatorName=IQN.2026-12.test.example:RAW TargetName="+DefaultIQN))
		old.expectClosed()
		synctest.Wait()
		require.Error(t, running.ctx.Err())
		start := time.Now()
		time.AfterFunc(time.Second, func() { close(running.release) })
		require.Zero(t, p.expect(pdu.LoginResponse).LoginStatus())
		require.Equal(t, time.Second, time.Since(start), "the login waits for the old command")

		p.send(p.command(make([]byte, 6), pdu.Final, 0), nil)
		p.expectSense(scsi.UnitAttention, scsi.PowerOnOrReset)
		p.stillWorks()
	})
}

func TestOtherNamesAndDiscoverySessionsReplaceNothing(t *testing.T) {
	f := serveTCP(t)
	old, portal := f.session(""), f.connect()
	portal.isid = old.isid
	portal.enter(helloPortal)
	f.twin(old).enter(helloPortal)
	f.twin(old).enter("InitiatorName=iqn.2026-12.a.b TargetName=" + DefaultIQN)
	old.stillWorks()
	portal.findAndLeave()
}

func TestTheNexusKnowsWhoLoggedIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := servePipes(t, guarded)
		f.cfg.User = bob
		f.dial()
		// Package scsi keeps it to itself.
		who := reflect.ValueOf(f.server.allSessions()[0].nexus).Elem().FieldByName("initiator")
		require.Equal(t, defaultInitiatorName, who.FieldByName("Name").String())
		require.Equal(t, "bob", who.FieldByName("User").String())
	})
}

func TestOnlyTheSameUserReplacesASession(t *testing.T) {
	f := serveOn(t, listen(t), guarded)
	old := f.connect()
	old.authenticate("alice", aliceSecret)
	old.start("")

	p := f.twin(old)
	challenge := p.challenged("7")
	old.stillWorks()
	p.expectRefused(p.login(toOperational, proof(t, challenge, "7", "alice", bobSecret)), 0x0201)
	p = f.twin(old)
	p.authenticate("bob", bobSecret)
	p.expectRefused(p.login(toFullFeature, ""), 0x0202)
	old.stillWorks()

	p = f.twin(old)
	p.authenticate("alice", aliceSecret)
	p.start("")
	old.expectClosed()
}

func TestReplacementFailsWhileAnOldCommandWillNotStop(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		old := f.session("")
		old.hold(opStubborn, pdu.Simple)
		running, start, p := <-f.started, time.Now(), f.twin(old)
		p.expectRefused(p.login(toFullFeature, hello), 0x0301)
		require.Equal(t, 15*time.Second, time.Since(start))
		close(running.release)
		f.twin(old).start("")
	})
}

func TestTheLatestOfTheWaitingLoginsKeepsTheSession(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p := f.session("")
		p.hold(opStubborn, pdu.Simple)
		running := <-f.started
		for range 8 {
			p = f.twin(p)
			p.send(p.immediate(pdu.LoginRequest, toFullFeature), text(hello))
			synctest.Wait()
		}
		close(running.release)
		require.Zero(t, p.expect(pdu.LoginResponse).LoginStatus())
		time.Sleep(time.Second)
		p.ping()
		require.Len(t, f.server.allSessions(), 1)
	})
}

// rejoin sends a login that names a session and a connection.
func (p *peer) rejoin(tsih pdu.TSIH, cid byte, pairs string) received {
	h := p.immediate(pdu.LoginRequest, toFullFeature)
	h.SetTSIH(tsih)
	h[21] = cid
	p.send(h, text(pairs))
	return p.expect(pdu.LoginResponse)
}

// RFC 7143, section 6.3.4.
func TestConnectionReinstatement(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		old := f.session(bothDigests + "MaxBurstLength=512 FirstBurstLength=512")
		old.hold(opHold, pdu.Simple)
		running, tsih := <-f.started, f.server.allSessions()[0].tsih

		p := f.twin(old)
		p.cmdSN = old.cmdSN + 3 // some commands were lost with the old connection
		r := p.rejoin(tsih, 0, hello)
		require.Zero(t, r.LoginStatus())
		require.Equal(t, tsih, r.TSIH())
		require.Error(t, running.ctx.Err())
		old.expectClosed()

		p.send(p.command(make([]byte, 6), pdu.Final, 0), nil)
		p.expectSense(scsi.UnitAttention, scsi.PowerOnOrReset)
		p.stillWorks()
		p.send(p.command([]byte{opNothing}, pdu.Final|pdu.Write, 2000), nil)
		require.EqualValues(t, 512, p.expect(pdu.R2T).Get(pdu.DesiredLength), "the session keeps its MaxBurstLength")
	})
}

// Section 6.3.1.
func TestOnlyTheSameConnectionIsReinstated(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		old := f.session("")
		tsih := f.server.allSessions()[0].tsih
		for _, c := range []struct {
			tsih  pdu.TSIH
			cid   byte
			pairs string
			want  pdu.LoginStatus
		}{
			{tsih: tsih, cid: 1, pairs: hello, want: 0x0206},
			{tsih: tsih + 1, pairs: hello, want: 0x020A},
			{tsih: tsih, pairs: helloPortal, want: 0x020A},
			{tsih: tsih, pairs: "InitiatorName=iqn.2026-12.a.b TargetName=" + DefaultIQN, want: 0x020A},
		} {
			p := f.twin(old)
			p.expectRefused(p.rejoin(c.tsih, c.cid, c.pairs), c.want)
			old.stillWorks()
		}
	})
}
