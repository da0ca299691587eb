// Package secrets reads CHAP credentials from a file or the environment, for
// target and client alike. A file has one credential a line:
//
//	# Who may log in. A client needs only its own line.
//	user   alice  SECRET
//	# What the target proves in return, for mutual CHAP.
//	target lab1   SECRET
//
// Any word of a malformed line may be a secret, so errors quote none of it.
package secrets

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"osdtarget/scsi/iscsi"
)

// The environment variables.
const (
	FileEnv         = "OSDTARGET_CHAP_FILE"
	UserEnv         = "OSDTARGET_CHAP_USER"
	SecretEnv       = "OSDTARGET_CHAP_SECRET"
	TargetUserEnv   = "OSDTARGET_CHAP_TARGET_USER"
	TargetSecretEnv = "OSDTARGET_CHAP_TARGET_SECRET"
)

const environmentSource = "the OSDTARGET_CHAP_* variables"

// Set is the credentials of one end. The zero value means no CHAP.
type Set struct {
	Users  []iscsi.Credential
	Target iscsi.Credential
	// Source is the path of their file, or else words for messages.
	Source string
}

// Load reads the file at path, or else the file that FileEnv names, or else the other variables.
func Load(path string) (Set, error) {
	if path != "" {
		return readFile(path)
	}
	path = os.Getenv(FileEnv)
	if path == "" {
		return readEnvironment()
	}
	if os.Getenv(SecretEnv) != "" || os.Getenv(TargetSecretEnv) != "" {
		return Set{}, fmt.Errorf("the environment has both $%s and a CHAP secret; unset one of them", FileEnv)
	}
	return readFile(path)
}

func readEnvironment() (Set, error) {
	user, err := fromVariables(UserEnv, SecretEnv)
	if err != nil {
		return Set{}, err
	}
	target, err := fromVariables(TargetUserEnv, TargetSecretEnv)
	switch {
	case err != nil:
		return Set{}, err
	case user.Name() != "":
		return Set{Users: []iscsi.Credential{user}, Target: target, Source: environmentSource}, nil
	case target.Name() != "":
		return Set{}, fmt.Errorf("mutual CHAP needs a user too; set $%s and $%s", UserEnv, SecretEnv)
	}
	return Set{}, nil
}

func fromVariables(nameEnv, secretEnv string) (iscsi.Credential, error) {
	name, secret := os.Getenv(nameEnv), os.Getenv(secretEnv)
	if name == "" && secret == "" {
		return iscsi.Credential{}, nil
	}
	if name == "" || secret == "" {
		return iscsi.Credential{}, fmt.Errorf("only one of $%s and $%s is set; set both or neither", nameEnv, secretEnv)
	}
	credential, err := iscsi.NewCredential(name, secret)
	if err != nil {
		err = fmt.Errorf("$%s and $%s: %w", nameEnv, secretEnv, err)
	}
	return credential, err
}

// ErrManyUsers means that a client has to say which user it is.
var ErrManyUsers = errors.New("has several users")

// User returns the credential that a client logs in with. The name may be empty if there is no choice.
func (s Set) User(name string) (iscsi.Credential, error) {
	switch i := s.find(name); {
	case i >= 0:
		return s.Users[i], nil
	case name != "" && len(s.Users) == 0:
		return iscsi.Credential{}, fmt.Errorf("a CHAP user is named and has no secret; name a secrets file, or set $%s and $%s", UserEnv, SecretEnv)
	case name != "":
		return iscsi.Credential{}, fmt.Errorf("there is no user %q in %s", name, s.Source)
	case len(s.Users) > 1:
		return iscsi.Credential{}, fmt.Errorf("%s %w", s.Source, ErrManyUsers)
	case len(s.Users) == 1:
		return s.Users[0], nil
	}
	return iscsi.Credential{}, nil
}

// Has reports whether there is a user of this name.
func (s Set) Has(name string) bool { return s.find(name) >= 0 }

func (s Set) find(name string) int {
	return slices.IndexFunc(s.Users, func(user iscsi.Credential) bool { return user.Name() == name })
}
