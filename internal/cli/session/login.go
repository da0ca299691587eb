package session

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/internal/cli/usage"
	"osdtarget/internal/server/secrets"
	"osdtarget/scsi/iscsi"
)

// LoginFlags say how to log in over iSCSI. No flag takes a secret: every user
// of a machine can read its command lines.
type LoginFlags struct {
	chapFile                    FilePath
	chapUser, initiator, digest string
}

// FilePath is a flag that refuses an empty name, so that an unset shell variable cannot turn a safeguard off.
type FilePath string

func (p *FilePath) String() string { return string(*p) }

func (p *FilePath) Type() string { return "string" }

func (p *FilePath) Set(path string) error {
	if path == "" {
		return errors.New("the file name is empty")
	}
	*p = FilePath(path)
	return nil
}

func (f *LoginFlags) register(root *cobra.Command) {
	flags := root.PersistentFlags()
	flags.Var(&f.chapFile, "chap-file", "read CHAP secrets from this `FILE` of 'user NAME SECRET' lines (default $"+secrets.FileEnv+")")
	flags.StringVar(&f.chapUser, "chap-user", "", "log in as the user of this `NAME`, if the file has several")
	flags.StringVar(&f.initiator, "initiator", "", "log in under this iSCSI `NAME`")
	flags.StringVar(&f.digest, "digest", "", "check the `PART` of each PDU with CRC32C: header, data, both or none")
}

// ServerSecrets also refuses a client's flags, which could be taken for restrictions.
func (f *LoginFlags) ServerSecrets() (secrets.Set, error) {
	if f.chapUser != "" || f.initiator != "" || f.digest != "" {
		return secrets.Set{}, usage.Errorf("--chap-user, --initiator and --digest are for clients; serve takes --chap-file and --allow-initiator")
	}
	return secrets.Load(string(f.chapFile))
}

func (f *LoginFlags) dialConfig(target string) (iscsi.DialConfig, error) {
	config := iscsi.DialConfig{InitiatorName: f.initiator}
	switch device := strings.HasPrefix(target, "/"); {
	case device && *f != LoginFlags{}:
		return config, usage.Errorf("the kernel logs in for %s; set CHAP, digests and the initiator's name with iscsiadm", target)
	case device:
		return config, nil
	case strings.Contains(target, "@"):
		return config, usage.Errorf("a URL may not hold a user name or password; put them in a file for --chap-file")
	}
	switch f.digest {
	case "", "none":
	case "header", "data", "both":
		config.HeaderDigest, config.DataDigest = f.digest != "data", f.digest != "header"
	default:
		return config, usage.Errorf("--digest is header, data, both or none, not %q", f.digest)
	}
	set, err := secrets.Load(string(f.chapFile))
	if err != nil {
		return config, err
	}
	config.Mutual = set.Target
	if config.User, err = set.User(f.chapUser); errors.Is(err, secrets.ErrManyUsers) {
		err = fmt.Errorf("%w; choose one with --chap-user", err)
	}
	return config, err
}

// adviseOnLogin adds what to do about a refused login, and passes any other error on.
func adviseOnLogin(err error, config iscsi.DialConfig) error {
	switch {
	case errors.Is(err, iscsi.ErrNotAllowed):
		return fmt.Errorf("%w; choose a name that it allows with --initiator", err)
	case !errors.Is(err, iscsi.ErrAuthentication):
		return err
	case config.User.Name() == "":
		return fmt.Errorf("%w; name a secrets file with --chap-file, or set $%s and $%s", err, secrets.UserEnv, secrets.SecretEnv)
	}
	return fmt.Errorf("%w; make --chap-file or the OSDTARGET_CHAP_* variables agree with the target's secrets", err)
}
