package iscsi

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi/iscsi/internal/pdu"
)

const aliceSecret, bobSecret, labSecret = "alice-secret-1", "bobs-own-secret", "the-target-secret"

var (
	alice, _ = NewCredential("alice", aliceSecret)
	bob, _   = NewCredential("bob", bobSecret)
	lab, _   = NewCredential("lab", labSecret)
	guarded  = ServerConfig{Users: []Credential{alice, bob}, Mutual: lab}

	inSecurity, toOperational = pdu.Stay(pdu.Security), pdu.Move(pdu.Security, pdu.Operational)
)

// proof answers the challenge in r, as RFC 1994 lays down.
func proof(t testing.TB, r received, algorithm, name, secret string) string {
	id, err := strconv.Atoi(r.value("CHAP_I"))
	require.NoError(t, err)
	input := append(append([]byte{byte(id)}, secret...), unhex(t, r.value("CHAP_C")[2:])...)
	if algorithm == "5" {
		return fmt.Sprintf("CHAP_N=%s CHAP_R=0x%x ", name, md5.Sum(input))
	}
	return fmt.Sprintf("CHAP_N=%s CHAP_R=0x%x ", name, sha256.Sum256(input))
}

// challenged takes a login as far as the target's challenge.
func (p *peer) challenged(algorithms string) received {
	p.t.Helper()
	r := p.login(toOperational, hello+"AuthMethod=None,CHAP")
	require.Equal(p.t, "CHAP", r.value("AuthMethod"))
	require.Zero(p.t, r.Header[1], "the stage is not left")
	r = p.login(toOperational, "CHAP_A="+algorithms)
	require.Zero(p.t, r.Header[1], "the stage is not left")
	return r
}

func (p *peer) authenticate(name, secret string) {
	p.t.Helper()
	require.EqualValues(p.t, 0x81, p.login(toOperational, proof(p.t, p.challenged("7"), "7", name, secret)).Header[1])
}

func (p *peer) expectRefused(r received, want pdu.LoginStatus) {
	p.t.Helper()
	require.Equal(p.t, want, r.LoginStatus())
	require.Empty(p.t, r.data)
	p.expectClosed()
}

// RFC 7143, section 12.1.3. The target's responses are those of md5sum and sha256sum.
func TestMutualCHAPBytes(t *testing.T) {
	f := serveOn(t, listen(t), guarded)
	for offer, want := range map[string]struct {
		algorithm, response string
		challengeLen        int
	}{
		"6,5,8":   {"5", "cbb30ab6966961c01d6e0f3e789b5786", 16},
		"5,0x7,5": {"7", "21083fa2d21a71b21aabbb5e1ba00adef31baa9d30d296d8d05d09f430b95b55", 32},
	} {
		for _, challenge := range []string{"0x0102030405", "0X102030405", "0bAQIDBAU=", "0BAQIDBAU"} {
			p := f.connect()
			r := p.challenged(offer)
			require.Equal(t, want.algorithm, r.value("CHAP_A"))
			require.Len(t, r.value("CHAP_C"), 2+2*want.challengeLen)
			r = p.login(toOperational, proof(t, r, want.algorithm, "bob", bobSecret)+"CHAP_I=0x41 CHAP_C="+challenge)
			require.Equal(t, []string{"CHAP_N=lab", "CHAP_R=0x" + want.response}, r.pairs())
			p.start("")
			p.stillWorks()
		}
	}
}

func TestCHAPChallengesOf1024BytesWork(t *testing.T) {
	long := pattern(1024)
	asHex := received{data: text("CHAP_I=255 CHAP_C=0x" + hex.EncodeToString(long))}
	for _, challenge := range []string{asHex.value("CHAP_C"), "0b" + base64.StdEncoding.EncodeToString(long)} {
		p := serveOn(t, listen(t), guarded).connect()
		r := p.login(toOperational, proof(t, p.challenged("5"), "5", "alice", aliceSecret)+"CHAP_I=255 CHAP_C="+challenge)
		require.Equal(t, strings.Fields(proof(t, asHex, "5", "lab", labSecret)), r.pairs())

		scriptedWith(t, DefaultIQN, DialConfig{User: alice}, func(t *testing.T, s *script) {
			require.Equal(t, "CHAP,None", s.grant("AuthMethod=CHAP").value("AuthMethod"))
			require.Equal(t, []string{"CHAP_A=5,7"}, s.grant("CHAP_A=5 CHAP_I=255 CHAP_C="+challenge).pairs())
			require.Equal(t, strings.Fields(proof(t, asHex, "5", "alice", aliceSecret)), s.grant("").pairs())
			s.grant("")
			require.NoError(t, <-s.dialled)
		})
	}
}

func TestCHAPCannotBeSkipped(t *testing.T) {
	f := serveOn(t, listen(t), guarded)
	manyKeys, _ := unknownKeys(700)
	for _, intro := range []string{hello, helloPortal} {
		// The last of these requests is refused, and none before it leaves the stage.
		for _, requests := range [][]string{
			{intro}, {intro + "AuthMethod=None"}, {intro + "AuthMethod=KRB5"}, {intro + "CHAP_A=5"},
			{intro + "AuthMethod=CHAP", ""},
			{intro + "AuthMethod=CHAP" + manyKeys, "", ""},
			{intro + "AuthMethod=CHAP", "CHAP_A=6,8"},
			{intro + "AuthMethod=CHAP", "CHAP_N=alice CHAP_R=0x00"},
			{intro + "AuthMethod=CHAP", "CHAP_A=5 CHAP_I=1 CHAP_C=0x01"},
			{intro + "AuthMethod=CHAP", "CHAP_A=5", ""},
			{intro + "AuthMethod=CHAP", "CHAP_A=5", "CHAP_N=alice"},
			{intro + "AuthMethod=CHAP", "CHAP_A=5", "CHAP_N=alice CHAP_R=0x"},
			{intro + "AuthMethod=CHAP", "CHAP_A=5", "CHAP_I=1 CHAP_C=0x01"},
		} {
			for _, flags := range []pdu.Flags{toOperational, pdu.Move(pdu.Security, pdu.FullFeature)} {
				p, last := f.connect(), len(requests)-1
				for _, request := range requests[:last] {
					require.False(t, p.login(flags, request).Has(pdu.Transit), "%.200q", requests)
				}
				p.expectRefused(p.login(flags, requests[last]), 0x0201)
			}
		}
		for _, flags := range []pdu.Flags{toFullFeature, pdu.Stay(pdu.Operational)} {
			p := f.connect()
			p.expectRefused(p.login(flags, intro+"AuthMethod=CHAP"), 0x0201)

			p = f.connect()
			p.login(inSecurity, intro+"AuthMethod=CHAP")
			p.expectRefused(p.login(flags, ""), 0x0200)
		}
	}
	require.Empty(t, f.server.allSessions())
}

// Section 9.2.1.
func TestCHAPRefusesWrongAndReflectedAnswers(t *testing.T) {
	f := serveOn(t, listen(t), guarded)
	right := func(r received) string { return proof(t, r, "7", "alice", aliceSecret) }
	earlier := f.connect().challenged("7")
	for name, answer := range map[string]func(received) string{
		"another user's secret": func(r received) string { return proof(t, r, "7", "alice", bobSecret) + "CHAP_I=1 CHAP_C=0x01" },
		"unknown user":          func(r received) string { return proof(t, r, "7", "carol", aliceSecret) },
		"the target's own":      func(r received) string { return proof(t, r, "7", "lab", labSecret) },
		"the other hash":        func(r received) string { return proof(t, r, "5", "alice", aliceSecret) },
		"cut short":             func(r received) string { return right(r)[:len(right(r))-3] },
		"replayed":              func(received) string { return right(earlier) },
		"reflected challenge":   func(r received) string { return right(r) + "CHAP_I=1 CHAP_C=" + r.value("CHAP_C") },
		"reflected in base64": func(r received) string {
			return right(r) + "CHAP_I=1 CHAP_C=0b" + base64.StdEncoding.EncodeToString(unhex(t, r.value("CHAP_C")[2:]))
		},
		"challenge too long": func(r received) string { return right(r) + "CHAP_I=1 CHAP_C=0x" + hex.EncodeToString(pattern(1025)) },
		"no identifier":      func(r received) string { return right(r) + "CHAP_C=0x01" },
		"identifier too big": func(r received) string { return right(r) + "CHAP_I=256 CHAP_C=0x01" },
		"no challenge":       func(r received) string { return right(r) + "CHAP_I=1" },
	} {
		t.Run(name, func(t *testing.T) {
			p := f.connect()
			p.t = t
			p.expectRefused(p.login(toOperational, answer(p.challenged("7"))), 0x0201)
		})
	}
}

func TestInitiatorRefusesATargetThatDoesNotProveItself(t *testing.T) {
	const challenge = "CHAP_A=7 CHAP_I=1 CHAP_C=0x0102"
	answering := func(answer func(request received) string) func(*script) {
		return func(s *script) {
			s.grant("AuthMethod=CHAP")
			s.grant(challenge)
			request := s.expect(pdu.LoginRequest)
			s.send(s.answer(request, pdu.LoginResponse, toOperational), text(answer(request)))
		}
	}
	for name, play := range map[string]func(*script){
		"no CHAP": func(s *script) { s.grant("AuthMethod=None") },
		"leaves at once": func(s *script) {
			s.send(s.answer(s.expect(pdu.LoginRequest), pdu.LoginResponse, toOperational), text("AuthMethod=CHAP"))
		},
		"unoffered hash": func(s *script) {
			s.grant("AuthMethod=CHAP")
			s.grant("CHAP_A=6 CHAP_I=1 CHAP_C=0x0102")
		},
		"no response":        answering(func(received) string { return "" }),
		"reflected response": answering(func(r received) string { return "CHAP_N=lab CHAP_R=" + r.value("CHAP_R") }),
		"wrong name":         answering(func(r received) string { return proof(t, r, "7", "other", labSecret) }),
		"the user's secret":  answering(func(r received) string { return proof(t, r, "7", "lab", aliceSecret) }),
	} {
		scriptedWith(t, DefaultIQN, DialConfig{User: alice, Mutual: lab}, func(t *testing.T, s *script) {
			play(s)
			require.ErrorIs(t, <-s.dialled, ErrAuthentication, name)
		})
	}
}

func TestOurTwoEndsAuthenticate(t *testing.T) {
	wrongAlice, _ := NewCredential("alice", bobSecret)
	wrongLab, _ := NewCredential("lab", bobSecret)
	misplaced, _ := NewCredential(aliceSecret, bobSecret)
	for _, c := range []struct {
		server       ServerConfig
		user, mutual Credential
		refusal      string
	}{
		{server: guarded, user: alice},
		{server: guarded, user: bob, mutual: lab},
		{user: alice},
		{server: guarded, refusal: "the target demands authentication"},
		{server: guarded, user: wrongAlice, refusal: `refused the name or secret of user "alice"`},
		{server: guarded, user: misplaced, refusal: "refused the name or secret"},
		{server: guarded, user: alice, mutual: wrongLab, refusal: `the target did not prove that it is "lab"`},
		{server: ServerConfig{Users: guarded.Users}, user: alice, mutual: lab, refusal: "no secret of its own"},
		{user: alice, mutual: lab, refusal: "the target does not use CHAP"},
	} {
		synctest.Test(t, func(t *testing.T) {
			var log bytes.Buffer
			c.server.Log = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
			f := servePipes(t, c.server)
			f.cfg.User, f.cfg.Mutual = c.user, c.mutual
			_, err := Discover(t.Context(), f.addr.Host, f.cfg)
			if c.refusal == "" {
				require.NoError(t, err)
				checkMove(t, f.dial(), 10, 10)
			} else {
				require.ErrorContains(t, err, c.refusal)
				_, err = Dial(t.Context(), f.addr, f.cfg)
				require.ErrorIs(t, err, ErrAuthentication)
			}
			synctest.Wait()
			requireNoSecret(t, log.String())
		})
	}
}

func requireNoSecret(t *testing.T, shown string) {
	t.Helper()
	for _, secret := range []string{aliceSecret, bobSecret, labSecret} {
		require.NotContains(t, shown, secret)
		require.NotContains(t, shown, hex.EncodeToString([]byte(secret)))
	}
}

func TestPrintingAConfigShowsNoSecret(t *testing.T) {
	dial := DialConfig{User: alice, Mutual: lab}
	for _, value := range []any{alice, &alice, guarded, &guarded, dial, struct{ hidden DialConfig }{dial}} {
		var shown bytes.Buffer
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x"} {
			fmt.Fprintf(&shown, verb, value)
		}
		slog.New(slog.NewJSONHandler(&shown, nil)).Info("", "config", value)
		requireNoSecret(t, shown.String())
	}
}

func TestCredentialsAreChecked(t *testing.T) {
	for _, bad := range [][2]string{{"", aliceSecret}, {"a b", aliceSecret}, {strings.Repeat("n", 256), aliceSecret}, {"a", aliceSecret[:11]}, {"a", strings.Repeat("s", 256)}} {
		_, err := NewCredential(bad[0], bad[1])
		require.Error(t, err)
	}
	twin, err := NewCredential("twin", labSecret)
	require.NoError(t, err)
	for want, users := range map[string][]Credential{
		"same secret as the target": {twin}, "needs a user's secret": nil, "listed twice": {alice, alice}, "has no name": {alice, {}},
	} {
		_, err := NewServer(nil, ServerConfig{Users: users, Mutual: lab})
		require.ErrorContains(t, err, want)
		if len(users) < 2 {
			_, err = Dial(t.Context(), Address{Host: "localhost"}, DialConfig{User: append(users, Credential{})[0], Mutual: lab, dial: newPipeListener().dial})
			require.ErrorContains(t, err, want)
		}
	}
}

func TestAllowlistHoldsForDiscoveryToo(t *testing.T) {
	f := serveOn(t, listen(t), ServerConfig{AllowedInitiators: []string{"iqn.2026-12.a.b", "IQN.2026-12.test.example:RAW"}})
	f.session("").stillWorks()
	for _, addr := range []Address{f.addr, {Host: f.addr.Host}, {Host: f.addr.Host, IQN: "iqn.2026-12.no.such"}} {
		_, err := Dial(t.Context(), addr, DialConfig{InitiatorName: "iqn.2026-12.a.b.c"})
		require.ErrorIs(t, err, ErrNotAllowed)
		require.ErrorContains(t, err, "iqn.2026-12.a.b.c")
	}
	found, err := Discover(t.Context(), f.addr.Host, DialConfig{InitiatorName: "iqn.2026-12.a.b"})
	require.NoError(t, err)
	require.Equal(t, []Address{f.addr}, found)

	_, err = NewServer(nil, ServerConfig{AllowedInitiators: []string{""}})
	require.ErrorContains(t, err, "is not an iSCSI name")
}
