package chap

import (
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/scsi/iscsi/internal/keys"
)

var (
	alice = NewCredential("alice", "alice's long secret")
	bob   = NewCredential("bob", "bob's longer secret")
	lab   = NewCredential("lab", "the target's secret")
)

// text parses pairs that are separated by spaces.
func text(pairs string) (parsed keys.Text) {
	for pair := range strings.FieldsSeq(pairs) {
		key, value, _ := strings.Cut(pair, "=")
		parsed.Add(key, value)
	}
	return parsed
}

// logIn passes keys between the two ends until neither has more to say.
func logIn(initiator *Initiator, target *Target) error {
	for request := (keys.Text{initiator.Methods()}); len(request) > 0; {
		reply, err := target.Answer(request)
		if err != nil {
			return err
		}
		if request, err = initiator.Answer(reply); err != nil {
			return err
		}
	}
	return initiator.Finish()
}

func TestLoginsThatSucceed(t *testing.T) {
	for name, c := range map[string]struct {
		initiator Initiator
		target    Target
		user      string
	}{
		"no CHAP":         {},
		"CHAP not needed": {initiator: Initiator{User: alice}},
		"one way":         {initiator: Initiator{User: bob}, target: Target{Users: []Credential{alice, bob}}, user: "bob"},
		"mutual":          {initiator: Initiator{User: alice, Target: lab}, target: Target{Users: []Credential{alice}, Own: lab}, user: "alice"},
	} {
		t.Run(name, func(t *testing.T) {
			require.NoError(t, logIn(&c.initiator, &c.target))
			assert.True(t, c.target.Satisfied())
			assert.True(t, c.initiator.Ready())
			assert.Equal(t, c.user, c.target.User())
		})
	}
}

func TestTheTargetRefuses(t *testing.T) {
	for reason, initiator := range map[string]Initiator{
		"takes only CHAP":            {},
		`secret of "alice" is wrong`: {User: NewCredential("alice", "bob's longer secret")},
		"the CHAP name is unknown":   {User: NewCredential("carol", "alice's long secret")},
		"has no secret of its own":   {User: alice, Target: lab},
	} {
		target := Target{Users: []Credential{alice, bob}}
		assert.ErrorContains(t, logIn(&initiator, &target), reason)
		assert.False(t, target.Satisfied(), reason)
		assert.Empty(t, target.User(), reason)
	}
}

func TestTheInitiatorRefusesATargetThatDoesNotProveItself(t *testing.T) {
	impostor := Target{Users: []Credential{alice}, Own: NewCredential("lab", "another secret")}
	assert.ErrorContains(t, logIn(&Initiator{User: alice, Target: lab}, &impostor), `did not prove that it is "lab"`)

	_, err := (&Initiator{User: alice, Target: lab}).Answer(text("AuthMethod=None"))
	assert.ErrorContains(t, err, "did not prove who it is")
}

// RFC 1994, section 4.1.
func TestAResponseIsTheHashOfIdentifierSecretAndChallenge(t *testing.T) {
	hashed := []byte("\x07alice's long secret\x01\x02\x03")
	for algorithm, want := range map[string]string{"5": fmt.Sprintf("%#x", md5.Sum(hashed)), "7": fmt.Sprintf("%#x", sha256.Sum256(hashed))} {
		for _, challenge := range []string{"0x010203", "0X10203", "0bAQID"} {
			initiator := Initiator{User: alice, step: awaitingAlgorithm}
			response, err := initiator.Answer(text("CHAP_A=" + algorithm + " CHAP_I=7 CHAP_C=" + challenge))
			require.NoError(t, err)
			assert.Equal(t, text("CHAP_N=alice CHAP_R="+want), response)
		}
	}
}

func TestMalformedChallengesAreRefused(t *testing.T) {
	for reply, reason := range map[string]string{
		"CHAP_A=6 CHAP_I=1 CHAP_C=0x01":                                      "not offered",
		"CHAP_A=5 CHAP_I=256 CHAP_C=0x01":                                    "CHAP_I is not",
		"CHAP_A=5 CHAP_I=1 CHAP_C=0x":                                        "CHAP_C is not",
		"CHAP_A=5 CHAP_I=1 CHAP_C=0xzz":                                      "CHAP_C is not",
		"CHAP_A=5 CHAP_I=1 CHAP_C=0x" + strings.Repeat("00", maxBinaryLen+1): "CHAP_C is not",
		"CHAP_N=lab": "out of turn",
	} {
		_, err := (&Initiator{User: alice, step: awaitingAlgorithm}).Answer(text(reply))
		assert.ErrorContains(t, err, reason)
	}
}

// challenged returns a target that has sent its challenge, and that challenge.
func challenged(t *testing.T, offered string) (*Target, keys.Text) {
	target := &Target{Users: []Credential{alice}, Own: lab, step: awaitingAlgorithm}
	challenge, err := target.Answer(text("CHAP_A=" + offered))
	require.NoError(t, err)
	return target, challenge
}

func TestTheTargetPrefersSHA256AndNeverRepeatsAChallenge(t *testing.T) {
	seen := map[string]bool{}
	for offered, want := range map[string]string{"5": "5", "5,7": "7", "7,5": "7", "6,5": "5"} {
		_, challenge := challenged(t, offered)
		assert.Equal(t, want, challenge.Get(keyAlgorithm), offered)
		assert.False(t, seen[challenge.Get(keyChallenge)])
		seen[challenge.Get(keyChallenge)] = true
	}
}

// RFC 7143, section 9.2.1.
func TestTheTargetDoesNotAnswerItsOwnChallenge(t *testing.T) {
	target, _ := challenged(t, "7")
	_, err := target.Answer(append(target.sent.answer(alice), target.sent.keys()...))
	assert.ErrorContains(t, err, "own challenge back")
	assert.False(t, target.Satisfied())
}

func TestSecretsAreNotPrinted(t *testing.T) {
	assert.NotContains(t, fmt.Sprintf("%v %+v %#v", alice, alice, Target{Own: alice}), "long secret")
}
