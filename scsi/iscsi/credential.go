package iscsi

import (
	"errors"
	"fmt"

	"osdtarget/scsi/iscsi/internal/chap"
)

const (
	// minSecretLen is the 96 bits that section 9.2.1 demands of an unencrypted connection.
	minSecretLen = 12
	maxCHAPLen   = 255
)

// Credential is a CHAP name with its secret. The zero value is none. The secret
// cannot be read back, and no way of printing or logging shows it.
type Credential struct{ chap chap.Credential }

// NewCredential takes a name of up to 255 bytes without spaces, and a secret of
// 12 to 255 bytes. Its errors quote neither.
func NewCredential(name, secret string) (Credential, error) {
	if len(name) > maxCHAPLen || !printableWord.MatchString(name) {
		return Credential{}, fmt.Errorf("a CHAP name has 1 to %d bytes, and no spaces or control characters", maxCHAPLen)
	}
	if len(secret) < minSecretLen || len(secret) > maxCHAPLen {
		return Credential{}, fmt.Errorf("a CHAP secret has %d to %d bytes", minSecretLen, maxCHAPLen)
	}
	return Credential{chap.NewCredential(name, secret)}, nil
}

// Name returns the CHAP name, or "" for the zero value.
func (c Credential) Name() string { return c.chap.Name }

func (c Credential) isZero() bool { return !c.chap.IsSet() }

// checkCredentials returns the users of either end, if they go together with the target's credential.
func checkCredentials(target Credential, users ...Credential) (checked []chap.Credential, err error) {
	if !target.isZero() && len(users) == 0 {
		return nil, errors.New("mutual CHAP needs a user's secret as well as the target's")
	}
	names := map[string]bool{}
	for _, user := range users {
		switch {
		case user.isZero():
			return nil, errors.New("a CHAP user has no name and no secret")
		case names[user.Name()]:
			return nil, fmt.Errorf("the CHAP user %q is listed twice", user.Name())
		case user.chap.SharesSecret(target.chap): // either end could then have the other answer its own challenge
			return nil, fmt.Errorf("the CHAP user %q has the same secret as the target; give each its own", user.Name())
		}
		names[user.Name()] = true
		checked = append(checked, user.chap)
	}
	return checked, nil
}
