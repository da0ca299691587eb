package chap

import (
	"errors"
	"fmt"

	"osdtarget/scsi/iscsi/internal/keys"
)

// Initiator is the initiator's part in one login.
type Initiator struct {
	// User answers the target's challenge.
	User Credential
	// Target, if set, is what the target must prove.
	Target Credential

	step step
	sent challenge
}

// Methods returns the offer that opens the security stage.
func (in *Initiator) Methods() keys.Pair {
	offer := keys.None
	if in.Target.IsSet() {
		offer = method
	} else if in.User.IsSet() {
		offer = method + "," + keys.None
	}
	return keys.Pair{Key: keys.AuthMethod, Value: offer}
}

// Ready reports whether the initiator has said all that it has to, and so may ask for the next stage.
func (in *Initiator) Ready() bool { return !in.User.IsSet() || in.step >= awaitingResponse }

// Finish fails if the target had to prove itself and has not. Call it when the target leaves the security stage.
func (in *Initiator) Finish() error {
	if in.Target.IsSet() && in.step != finished {
		return errors.New("the target did not prove who it is")
	}
	in.step = finished
	return nil
}

// Answer takes the security keys of one response. An error fails the login.
func (in *Initiator) Answer(reply keys.Text) (keys.Text, error) {
	if err := in.step.checkTurn(reply); err != nil || len(reply) == 0 {
		return nil, err
	}
	switch in.step {
	case awaitingMethod:
		return in.takeMethod(reply.Get(keys.AuthMethod))
	case awaitingAlgorithm:
		return in.respond(reply)
	}
	if _, err := in.sent.verify(reply, in.Target); err != nil {
		return nil, fmt.Errorf("the target did not prove that it is %q: %w", in.Target.Name, err)
	}
	in.step = finished
	return nil, nil
}

func (in *Initiator) takeMethod(chosen string) (keys.Text, error) {
	switch {
	case chosen == method && in.User.IsSet():
		in.step = awaitingAlgorithm
		// MD5 comes first because tgt takes the first that it knows, and takes 7 for SHA-1.
		return keys.Text{{Key: keyAlgorithm, Value: fmt.Sprintf("%d,%d", withMD5, withSHA256)}}, nil
	case chosen == keys.None:
		return nil, in.Finish()
	}
	return nil, in.Refused()
}

func (in *Initiator) respond(reply keys.Text) (keys.Text, error) {
	n, ok := keys.Number(reply.Get(keyAlgorithm))
	if !ok || algorithms[n] == nil {
		return nil, fmt.Errorf("the target chose %s=%.80q, which was not offered", keyAlgorithm, reply.Get(keyAlgorithm))
	}
	theirs, err := parseChallenge(algorithms[n], reply)
	if err != nil {
		return nil, err
	}
	if !in.Target.IsSet() {
		in.step = finished
		return theirs.answer(in.User), nil
	}
	in.step, in.sent = awaitingResponse, newChallenge(theirs.newHash)
	return append(theirs.answer(in.User), in.sent.keys()...), nil
}

// Refused says what it means that the target has turned down the latest request.
func (in *Initiator) Refused() error {
	switch {
	case !in.User.IsSet():
		return errors.New("the target demands authentication")
	case in.step == awaitingMethod:
		return errors.New("the target does not use CHAP")
	case in.step == awaitingAlgorithm:
		return errors.New("the target takes neither SHA-256 nor MD5")
	case in.step == awaitingResponse:
		return fmt.Errorf("the target refused the name or secret of user %q, or has no secret of its own for mutual CHAP", in.User.Name)
	}
	return fmt.Errorf("the target refused the name or secret of user %q", in.User.Name)
}
