package cli

import (
	"bufio"
	"context"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/cli/session"
	"osdtarget/internal/server/secrets"
)

// serveWith runs serve with these flags until the test ends, and makes it the shell's target.
func (s *shell) serveWith(flags string) {
	ctx, stop := context.WithCancel(s.Context())
	output, stdout := io.Pipe()
	var log strings.Builder
	status := make(chan int, 1)
	go func() {
		status <- run(ctx, strings.Fields("serve --listen 127.0.0.1:0 "+flags), nil, stdout, &log)
		_ = stdout.Close()
	}()
	s.Cleanup(func() {
		stop()
		_, _ = io.Copy(io.Discard, output)
		require.Zero(s, <-status, log.String())
		require.NotContains(s, log.String(), "s3cret")
	})
	first, err := bufio.NewReader(output).ReadString('\n')
	require.NoError(s, err)
	s.Setenv(session.TargetEnv, regexp.MustCompile(`iscsi://\S+`).FindString(first))
}

func (s *shell) writeSecrets() {
	for path, content := range map[string]string{
		"all":      "user alice s3cret-of-alice\nuser bob s3cret-of-bob\ntarget lab s3cret-of-lab",
		"alice":    "user alice s3cret-of-alice",
		"wrong":    "user alice s3cret-of-nobody",
		"impostor": "user alice s3cret-of-alice\ntarget lab s3cret-of-nobody",
		"shared":   "user alice s3cret-of-alice\ntarget lab s3cret-of-alice",
		"short":    "user alice s3cret",
	} {
		require.NoError(s, os.WriteFile(path, []byte(content), 0o600))
	}
}

func TestLoginWithSecretsFromAFile(t *testing.T) {
	s := newShell(t)
	s.writeSecrets()
	s.serveWith("--chap-file all")
	s.write("a")
	s.ok("put a --chap-file alice --digest both")
	s.prints("attr get a name --chap-file all --chap-user bob --digest header", "a")
	for flags, words := range map[string]string{
		"":                                  "name a secrets file with --chap-file, or set $OSDTARGET_CHAP_USER",
		"--chap-file wrong":                 `refused the name or secret of user "alice"; make --chap-file`,
		"--chap-file impostor":              `the target did not prove that it is "lab"`,
		"--chap-file all":                   "all has several users; choose one with --chap-user",
		"--chap-file all --chap-user carol": `there is no user "carol" in all`,
		"--chap-user alice":                 "has no secret",
		"--chap-file missing":               "cannot read the CHAP secrets",
		"--digest yes":                      "--digest is header, data, both or none",
		"-t iscsi://alice:x@127.0.0.1":      "put them in a file for --chap-file",
		"-t /no/such/sg2 --digest header":   "with iscsiadm",
	} {
		s.fails("ls "+flags, words)
	}
	s.Setenv(secrets.FileEnv, "alice")
	require.Equal(t, []string{"a"}, s.names("ls"))
}

func TestLoginWithSecretsFromTheEnvironmentAndAnAllowlist(t *testing.T) {
	s := newShell(t)
	s.Setenv(secrets.UserEnv, "alice")
	s.Setenv(secrets.SecretEnv, "s3cret-of-alice")
	s.Setenv(secrets.TargetUserEnv, "lab")
	s.Setenv(secrets.TargetSecretEnv, "s3cret-of-lab")
	s.serveWith("--allow-initiator iqn.2026-12.test:a --allow-initiator iqn.2026-12.test:b")
	s.ok("info --initiator iqn.2026-12.test:a")
	s.ok("info --initiator iqn.2026-12.test:b")
	s.fails("info", "choose a name that it allows with --initiator")
	s.Setenv(secrets.SecretEnv, "s3cret-of-nobody")
	s.fails("info --initiator iqn.2026-12.test:a", "authentication failed")
}

func TestServeChecksWhoMayLogInBeforeItMakesAStore(t *testing.T) {
	s := newShell(t)
	s.writeSecrets()
	for flags, words := range map[string]string{
		"--chap-file short":              "short, line 1: a CHAP secret has 12 to 255 bytes",
		"--chap-file shared":             "the same secret as the target",
		"--chap-file ''":                 "the file name is empty",
		"--allow-initiator ''":           "is not an iSCSI name",
		"--initiator iqn.2026-12.test:a": "--allow-initiator",
	} {
		s.fails("serve --listen 127.0.0.1:0 "+flags, words)
		require.NoDirExists(t, "osd-data")
	}
}
