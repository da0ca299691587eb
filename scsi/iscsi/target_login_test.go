package iscsi

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi/iscsi/internal/pdu"
)

// RFC 7143, sections 11.12 and 11.13.
func TestLoginBytes(t *testing.T) {
	request := append(unhex(t, `
		43 87 00 00  00 00 00 42  80 01 02 03  04 05 00 00
		00 00 00 09  00 07 00 00  00 00 01 00  00 00 00 20
		00000000 00000000 00000000 00000000`),
		"InitiatorName=iqn.2026-12.a.b\x00TargetName=IQN.2026-12.org.other:os\x00\x00\x00"...)
	p := serveTCP(t).connect()
	p.write(request)
	p.expectBytes(unhex(t, `
		23 00 00 00  00 00 00 00  80 01 02 03  04 05 00 00
		00 00 00 09  00 00 00 00  00 00 00 20  00 00 01 00
		00 00 01 7f  02 03 00 00  00000000 00000000`))
	p.expectClosed()

	p = serveOn(t, listen(t), ServerConfig{IQN: "iqn.2026-12.org.other:os"}).connect()
	p.write(request)
	p.expectBytes(append(unhex(t, `
		23 87 00 00  00 00 00 38  80 01 02 03  04 05 00 01
		00 00 00 09  00 00 00 00  00 00 00 20  00 00 01 00
		00 00 01 7f  00 00 00 00  00000000 00000000`),
		"TargetPortalGroupTag=1\x00MaxRecvDataSegmentLength=2097152\x00"...))
}

// Section 6.3.
func TestLoginThroughEveryStage(t *testing.T) {
	p := serveTCP(t).connect()
	r := p.login(pdu.Stay(pdu.Security), hello+"AuthMethod=CHAP,None")
	require.Equal(t, []string{"AuthMethod=None", "TargetPortalGroupTag=1"}, r.pairs())
	require.EqualValues(t, 0x00, r.Header[1])

	r = p.login(pdu.Move(pdu.Security, pdu.Operational), "")
	require.EqualValues(t, 0x81, r.Header[1])

	r = p.login(pdu.Stay(pdu.Operational), hello+"HeaderDigest=None,CRC32C X-com.example.Key=1")
	require.Equal(t, []string{"HeaderDigest=None", "X-com.example.Key=NotUnderstood", "MaxRecvDataSegmentLength=2097152"}, r.pairs())
	require.EqualValues(t, 0x04, r.Header[1])
	require.Zero(t, r.TSIH())

	r = p.login(toFullFeature, "MaxConnections=4")
	require.Equal(t, []string{"MaxConnections=1"}, r.pairs())
	require.EqualValues(t, 0x87, r.Header[1])
	require.NotZero(t, r.TSIH())
	require.EqualValues(t, 3, r.Get(pdu.StatSN))
	require.EqualValues(t, 4, p.ping().Get(pdu.StatSN))
}

func TestLoginMaySkipTheOperationalStage(t *testing.T) {
	p := serveTCP(t).connect()
	require.EqualValues(t, 0x83, p.login(pdu.Move(pdu.Security, pdu.FullFeature), hello+"AuthMethod=None").Header[1])
	p.ping()
}

func unknownKeys(count int) (offer string, answers []string) {
	for i := range count {
		offer += fmt.Sprintf(" X-%d=1", i)
		answers = append(answers, fmt.Sprintf("X-%d=NotUnderstood", i))
	}
	return offer, answers
}

// Section 6.2: a pair may straddle PDUs, in both directions.
func TestLoginTextIsContinued(t *testing.T) {
	p := serveTCP(t).connect()
	offer, answers := unknownKeys(700)
	request := text(hello + offer)
	p.send(p.immediate(pdu.LoginRequest, pdu.Stay(pdu.Operational)|pdu.Continue), request[:21])
	r := p.expect(pdu.LoginResponse)
	require.EqualValues(t, 0x04, r.Header[1])
	require.Empty(t, r.data)

	p.send(p.immediate(pdu.LoginRequest, toFullFeature), request[21:])
	first := p.expect(pdu.LoginResponse)
	require.EqualValues(t, 0x44, first.Header[1])
	require.Len(t, first.data, 8192)
	r = p.login(toFullFeature, "")
	require.EqualValues(t, 0x87, r.Header[1])
	r.data = append(first.data, r.data...)
	require.Equal(t, answers, r.pairs()[1:701])
	p.ping()
}

// Section 11.13.5.
func TestLoginRefusals(t *testing.T) {
	f := serveTCP(t)
	existing := f.connect().login(toFullFeature, hello).TSIH()
	fewKeys, _ := unknownKeys(30)
	manyKeys, _ := unknownKeys(1000)
	for name, c := range map[string]struct {
		earlier, pairs string
		spoil          func(*pdu.Header)
		want           pdu.LoginStatus
	}{
		"no initiator name":       {pairs: "TargetName=" + DefaultIQN, want: 0x0207},
		"no target name":          {pairs: "InitiatorName=iqn.2026-12.a.b", want: 0x0207},
		"control characters":      {pairs: "InitiatorName=\x1b[2J TargetName=" + DefaultIQN, want: 0x0200},
		"unknown session type":    {pairs: hello + "SessionType=Other", want: 0x0209},
		"authentication demanded": {pairs: hello + "AuthMethod=CHAP", want: 0x0201},
		"not a pair":              {pairs: hello + "ImmediateData", want: 0x0200},
		"key too long":            {pairs: hello + strings.Repeat("k", 64) + "=1", want: 0x0200},
		"segment too long":        {pairs: hello + "X=" + strings.Repeat("v", 8192), want: 0x0200},
		"key twice":               {earlier: hello + "MaxBurstLength=512", pairs: "MaxBurstLength=512", want: 0x0200},
		"target changed":          {earlier: hello, pairs: "TargetName=iqn.2026-12.a.b", want: 0x0200},
		"session type changed":    {earlier: hello, pairs: "SessionType=Discovery", want: 0x0200},
		"too many keys":           {earlier: hello + strings.ToLower(fewKeys), pairs: manyKeys, want: 0x0200},
		"later version":           {pairs: hello, spoil: func(h *pdu.Header) { h[2], h[3] = 1, 1 }, want: 0x0205},
		"unknown session":         {pairs: hello, spoil: func(h *pdu.Header) { h.SetTSIH(0x7777) }, want: 0x020A},
		"another port's session":  {pairs: hello, spoil: func(h *pdu.Header) { h.SetTSIH(existing) }, want: 0x020A},
		"transit and continue":    {pairs: hello, spoil: func(h *pdu.Header) { h.Add(pdu.Continue) }, want: 0x0200},
		"reserved next stage":     {pairs: hello, spoil: func(h *pdu.Header) { h[1] = 0x86 }, want: 0x0200},
		"stage goes nowhere":      {pairs: hello, spoil: func(h *pdu.Header) { h[1] = 0x85 }, want: 0x0200},
		"starts in full feature":  {pairs: hello, spoil: func(h *pdu.Header) { h[1] = 0x0C }, want: 0x0200},
		"stage goes back":         {earlier: hello, spoil: func(h *pdu.Header) { h[1] = 0x81 }, want: 0x0200},
		"ISID changed":            {earlier: hello, spoil: func(h *pdu.Header) { h[9] = 1 }, want: 0x0200},
		"command during login":    {earlier: hello, spoil: func(h *pdu.Header) { h[0] = 0x01 }, want: 0x020B},
	} {
		t.Run(name, func(t *testing.T) {
			p := f.connect()
			p.t = t
			if c.earlier != "" {
				require.Zero(t, p.login(pdu.Stay(pdu.Operational), c.earlier).LoginStatus())
			}
			h := p.immediate(pdu.LoginRequest, toFullFeature)
			if c.spoil != nil {
				c.spoil(&h)
			}
			p.send(h, text(c.pairs))
			require.Equal(t, c.want, p.expect(pdu.LoginResponse).LoginStatus())
			p.expectClosed()
		})
	}
	f.session("").stillWorks()
}

func TestEndlessLoginTextIsRefused(t *testing.T) {
	p := serveTCP(t).connect()
	var statuses []pdu.LoginStatus
	for range 9 {
		statuses = append(statuses, p.login(pdu.Continue, strings.Repeat("x", 8191)).LoginStatus())
	}
	require.Equal(t, []pdu.LoginStatus{8: 0x0200}, statuses)
}

// Section 4.2.4.
func TestAnotherProtocolGetsNoAnswer(t *testing.T) {
	p := serveTCP(t).connect()
	p.write([]byte("GET / HTTP/1.1\r\nHost: localhost\r\nAccept: */*\r\n\r\n"))
	p.expectClosed()
}

func TestLoginHasATimeLimitThatASessionOutlives(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := servePipes(t, ServerConfig{})
		start, slow, loggedIn := time.Now(), f.connect(), f.session("")
		time.Sleep(10 * time.Second)
		slow.login(pdu.Stay(pdu.Security), hello)
		slow.expectClosed()
		require.Equal(t, 15*time.Second, time.Since(start))
		time.Sleep(time.Second)
		loggedIn.stillWorks()
	})
}

func TestSessionLimit(t *testing.T) {
	f := serveOn(t, listen(t), ServerConfig{MaxSessions: 1})
	first := f.session("")
	require.EqualValues(t, 0x0302, f.connect().login(toFullFeature, hello).LoginStatus())
	first.send(first.immediate(pdu.LogoutRequest, pdu.Final), nil)
	first.expectOutcome(pdu.LogoutResponse, 0)
	f.session("").stillWorks()
}

func TestSocketLimitClosesWhoHasNotLoggedIn(t *testing.T) {
	f := serveOn(t, listen(t), ServerConfig{MaxSessions: 2, MaxSockets: 3})
	first, idle, waiting := f.session(""), f.connect(), f.connect()
	f.connect()
	idle.expectClosed()
	require.Zero(t, waiting.login(toFullFeature, hello).LoginStatus())
	first.stillWorks()
}

func (p *peer) ask(pairs string) received {
	p.t.Helper()
	p.send(p.numbered(pdu.TextRequest, pdu.Final), text(pairs))
	return p.expect(pdu.TextResponse)
}

// Appendix C.
func TestSendTargetsWorksInDiscoveryAndNormalSessions(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "[::1]"} {
		t.Run(host, func(t *testing.T) {
			l, err := net.Listen("tcp", host+":0")
			if err != nil {
				t.Skipf("this machine has no such loopback address: %v", err)
			}
			f := serveOn(t, l, ServerConfig{})
			want := []string{"TargetName=" + DefaultIQN, fmt.Sprintf("TargetAddress=%s:%d,1", host, l.Addr().(*net.TCPAddr).Port)}

			portal, normal := f.connect(), f.session("")
			portal.login(toFullFeature, helloPortal)
			for _, p := range []*peer{portal, normal} {
				r := p.ask("SendTargets=All")
				require.Equal(t, want, r.pairs())
				require.EqualValues(t, 0x80, r.Header[1])
				require.Equal(t, pdu.NoTag, r.Get(pdu.TransferTag))
				require.Equal(t, want, p.ask("SendTargets="+DefaultIQN).pairs())
				require.Empty(t, p.ask("SendTargets=iqn.2026-12.a.b").pairs())
			}
			require.Equal(t, want, normal.ask("SendTargets=").pairs())
			require.Empty(t, portal.ask("SendTargets=").pairs())
			normal.stillWorks()

			found, err := Discover(t.Context(), f.addr.Host, DialConfig{})
			require.NoError(t, err)
			require.Equal(t, []Address{f.addr}, found)
		})
	}
}

// Section 4.3.
func TestDiscoverySessionRunsNoCommands(t *testing.T) {
	p := serveTCP(t).connect()
	require.Contains(t, p.login(toFullFeature, helloPortal+"MaxBurstLength=512").pairs(), "MaxBurstLength=Irrelevant")
	p.send(p.immediate(pdu.Command, pdu.Final), nil)
	p.expectOutcome(pdu.Reject, 0x04)
	p.manage(pdu.TargetWarmReset, pdu.NoTag)
	p.expectOutcome(pdu.Reject, 0x04)
	require.Len(t, p.ask("SendTargets=All").pairs(), 2)
}

// Sections 11.10 and 11.11.
func TestTextIsContinued(t *testing.T) {
	p := serveTCP(t).session("")
	offer, answers := unknownKeys(40)
	request := text("MaxRecvDataSegmentLength=512 MaxBurstLength=512" + offer)
	r := received{}
	exchange := func(flags pdu.Flags, data []byte) {
		h := p.numbered(pdu.TextRequest, flags)
		h.Set(pdu.TaskTag, 99)
		if r.Header != nil {
			require.NotEqual(t, pdu.NoTag, r.Get(pdu.TransferTag))
			h.Set(pdu.TransferTag, r.Get(pdu.TransferTag))
		}
		p.send(h, data)
		r = p.expect(pdu.TextResponse)
	}
	exchange(pdu.Continue, request[:7])
	require.Zero(t, r.Header[1])
	exchange(pdu.Final, request[7:])
	require.EqualValues(t, 0x40, r.Header[1])
	first := r.data
	require.Len(t, first, 512)
	exchange(pdu.Final, nil)
	require.EqualValues(t, 0x80, r.Header[1])
	r.data = append(first, r.data...)
	require.Equal(t, append([]string{"MaxBurstLength=Reject"}, answers...), r.pairs())
	p.stillWorks()
}
