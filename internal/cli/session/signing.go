package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/tools/nameform"
)

const (
	KeyFileEnv    = "OSDTARGET_KEY_FILE"
	CredentialEnv = "OSDTARGET_CREDENTIAL"
)

// SigningFlags say what to sign commands with.
type SigningFlags struct {
	keyFile, credential FilePath
	unsigned            bool
}

func (f *SigningFlags) register(root *cobra.Command) {
	flags := root.PersistentFlags()
	flags.Var(&f.keyFile, "key-file", "sign with the keys in this `FILE` (default $"+KeyFileEnv+", or osdtarget/key in your configuration folder)")
	flags.Var(&f.credential, "credential", "sign with the grant in this `FILE`, and with no key file (default $"+CredentialEnv+")")
	flags.BoolVar(&f.unsigned, "unsigned", false, "use no key file and no credential")
	root.MarkFlagsMutuallyExclusive("key-file", "credential", "unsigned")
}

// KeyFile returns where the key file is or would be, and whether somebody has named that place. Without a home the path is empty.
func (f *SigningFlags) KeyFile() (path string, isNamed bool) {
	if named := cmp.Or(string(f.keyFile), os.Getenv(KeyFileEnv)); named != "" {
		return named, true
	}
	folder, err := os.UserConfigDir()
	if err != nil {
		return "", false
	}
	return filepath.Join(folder, "osdtarget", "key"), false
}

// startSigning makes the client use the credential or the key file, if there is one.
func (s *Session) startSigning(ctx context.Context) (err error) {
	flags := s.Signing
	if flags.unsigned {
		s.NoKeys = errors.New("that takes the key file, which --unsigned leaves out")
		return nil
	}
	if path := cmp.Or(string(flags.credential), os.Getenv(CredentialEnv)); path != "" && flags.keyFile == "" {
		if s.Grant, err = client.ReadGrant(path); err != nil {
			return err
		}
		s.OSD, s.NoKeys = s.OSD.WithGrant(s.Grant), errors.New("that takes the key file, and not a credential")
		return nil
	}
	path, isNamed := flags.KeyFile()
	if _, err := os.Stat(path); err != nil && !isNamed {
		s.NoKeys = errors.New("there is no key file; make one with 'osdtarget key init', or name one with --key-file")
		return nil
	}
	keys, err := client.ReadKeyFile(path)
	if err != nil {
		return err
	}
	signing, err := s.OSD.WithKeys(ctx, keys)
	if err == nil {
		s.OSD = signing
		return nil
	}
	s.NoKeys = AdviseOnKeys(err, path)
	// The file in the usual place must not get in the way of targets that it is not for.
	isForOthers := errors.Is(err, client.ErrNoMasterKey) || errors.Is(err, client.ErrPermission)
	if isForOthers && !isNamed {
		return nil
	}
	return s.NoKeys
}

// AdviseOnKeys adds what to do about a target that does not take the key file at path.
func AdviseOnKeys(err error, path string) error {
	switch {
	case errors.Is(err, client.ErrNoMasterKey):
		return fmt.Errorf("%w; restart it with: osdtarget serve --master-key-file %s", err, syntax.ShellQuote(path))
	case errors.Is(err, client.ErrWrongKeys):
		return fmt.Errorf("%s: %w", output.Quote(path), err)
	}
	return err
}

// adviseOnSigning adds what to do about a command that should have been signed.
func (s *Session) adviseOnSigning(err error) error {
	switch {
	case s.Grant != nil || !errors.Is(err, client.ErrUnsigned):
		return err
	case errors.Is(s.NoKeys, client.ErrPermission):
		return fmt.Errorf("%w; %w", err, s.NoKeys)
	}
	return fmt.Errorf("%w; give --credential FILE or --key-file FILE", err)
}

// IsGranted reports whether ref is the name or ID of the credential's object.
func (s *Session) IsGranted(ref string) bool {
	if s.Grant == nil || s.Partition.ID() != s.Grant.Partition() {
		return false
	}
	name, id := SplitRef(ref)
	return id == s.Grant.Object() || name != "" && nameform.Key(name) == nameform.Key(s.Grant.Name())
}
