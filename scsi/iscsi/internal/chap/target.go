package chap

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"osdtarget/scsi/iscsi/internal/keys"
)

// Target is the target's part in one login.
type Target struct {
	// Users may log in. If there are none, anybody may.
	Users []Credential
	// Own answers an initiator's challenge.
	Own Credential

	step step
	sent challenge
	user string
}

// Satisfied reports whether the login may leave the security stage.
func (t *Target) Satisfied() bool { return len(t.Users) == 0 || t.step == finished }

// User returns the name that the initiator has proved, or "".
func (t *Target) User() string { return t.user }

// Answer takes the security keys of one request. An error fails the login.
func (t *Target) Answer(request keys.Text) (keys.Text, error) {
	if err := t.step.checkTurn(request); err != nil || len(request) == 0 {
		return nil, err
	}
	switch t.step {
	case awaitingMethod:
		return t.chooseMethod(request.Get(keys.AuthMethod))
	case awaitingAlgorithm:
		return t.challenge(request)
	}
	return t.verify(request)
}

func (t *Target) chooseMethod(offered string) (keys.Text, error) {
	ours, next := method, awaitingAlgorithm
	if len(t.Users) == 0 {
		ours, next = keys.None, finished
	}
	if keys.Choose(offered, ours) != ours {
		return nil, fmt.Errorf("the initiator offers AuthMethod=%.80q, and the target takes only %s", offered, ours)
	}
	t.step = next
	return keys.Text{{Key: keys.AuthMethod, Value: ours}}, nil
}

func (t *Target) challenge(request keys.Text) (keys.Text, error) {
	if hasChallenge(request) {
		return nil, errors.New("the initiator's challenge came before its response")
	}
	best := 0
	for offered := range strings.SplitSeq(request.Get(keyAlgorithm), ",") {
		n, ok := keys.Number(offered)
		supported := ok && algorithms[n] != nil
		if supported && best != withSHA256 {
			best = n
		}
	}
	if best == 0 {
		return nil, fmt.Errorf("%s=%.80q has neither SHA-256 (%d) nor MD5 (%d)", keyAlgorithm, request.Get(keyAlgorithm), withSHA256, withMD5)
	}
	t.step, t.sent = awaitingResponse, newChallenge(algorithms[best])
	return append(keys.Text{{Key: keyAlgorithm, Value: strconv.Itoa(best)}}, t.sent.keys()...), nil
}

// verify answers a challenge only for an initiator that has proved itself.
func (t *Target) verify(request keys.Text) (answers keys.Text, err error) {
	user, err := t.sent.verify(request, t.Users...)
	if err != nil {
		return nil, err
	}
	if hasChallenge(request) {
		theirs, err := parseChallenge(t.sent.newHash, request)
		switch {
		case err != nil:
			return nil, err
		case bytes.Equal(theirs.value, t.sent.value):
			return nil, errors.New("the initiator sent the target's own challenge back")
		case !t.Own.IsSet():
			return nil, errors.New("the initiator asks for mutual CHAP, and the target has no secret of its own")
		}
		answers = theirs.answer(t.Own)
	}
	t.step, t.user = finished, user
	return answers, nil
}
