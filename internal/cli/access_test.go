package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/testing/wasmtest"
	"osdtarget/osdtest"
)

// newOwnerShell has a target with a master key, and its key file in the environment.
func newOwnerShell(t *testing.T) *shell {
	keys, path := client.NewKeyring(), filepath.Join(t.TempDir(), "key")
	require.NoError(t, keys.Save(path))
	t.Setenv(session.KeyFileEnv, path)
	return newShell(t, osdtest.WithKeys(keys))
}

// withoutKeys leaves the shell with a home folder that has no key file.
func (s *shell) withoutKeys() {
	s.Setenv(session.KeyFileEnv, "")
	s.Setenv("HOME", s.TempDir())
	s.Setenv("XDG_CONFIG_HOME", "")
}

func TestTheKeyFileNeedsNoGrants(t *testing.T) {
	for _, method := range []string{"capkey", "cmdrsp", "alldata"} {
		t.Run(method, func(t *testing.T) {
			s := newOwnerShell(t)
			s.write("a", "f/a")
			s.save("a.csv", "name,w\na,1\n")
			s.save("cat.wasm", string(wasmtest.Cat()))
			s.ok("partition secure device: --method " + method)
			for _, line := range jsonTour {
				if line == "format -y" {
					break
				}
				s.ok(strings.Replace(line, "nosec", method, 1))
			}
			s.ok("format -y")
			s.ok("put a")
			require.Equal(t, "a", s.ok("get a -o -"))
			s.fails("stat 0x99999", "no such object")
			s.fails("ls --unsigned", "that is secured")
			s.withoutKeys()
			s.fails("get a -o -", "give --credential FILE or --key-file FILE")
			s.fails("partition create mine", "that is secured")
		})
	}
}

func TestAGrantAllowsThatAndNothingMore(t *testing.T) {
	uses := map[string]string{
		"get é.dat -o -": "read", "append é.dat other": "append write", "put other --name é.dat": "write",
		"attr set é.dat kelvin=3": "set-attrs", "stat é.dat": "read write set-attrs remove", "attr get é.dat kelvin": "read write set-attrs remove",
		"record write é.dat 1 --text x": "write", "record reset é.dat 2": "write", "record read é.dat 1": "read", "record write other 1 --text x": "",
		"get other -o -": "", "ls": "", "put other": "", "attr set é.dat unheard=1": "", "revoke é.dat": "", "rm other": "",
	}
	s := newOwnerShell(t)
	s.write("é.dat", "other")
	s.ok("partition create lab")
	s.ok("partition secure lab")
	s.ok("-p lab collection create c")
	s.ok("-p lab put é.dat other -a kelvin=2 -c c")
	for _, allow := range []string{"read", "append", "write", "set-attrs", "remove"} {
		s.ok("-p lab grant é.dat --allow " + allow + " -o " + allow)
		for line, allowing := range uses {
			if line += " --credential " + allow; strings.Contains(allowing, allow) {
				s.ok(line)
			} else {
				s.fails(line, "the credential does not allow")
			}
		}
		if allow != "remove" {
			s.fails("rm é.dat --credential "+allow, "the credential does not allow")
		}
	}
	s.ok("put other --name é.dat --credential write")
	require.Equal(t, "other", s.ok("get é.dat -o - -p lab --credential read"))
	s.prints("attr get é.dat kelvin --credential read", "3")
	s.ok("rm é.dat --credential remove")
	s.fails("get é.dat --credential read", "no such object")
	require.Equal(t, []string{"other"}, s.names("-p lab ls"))
}

func TestGrantsEnd(t *testing.T) {
	s := newOwnerShell(t)
	s.write("a")
	s.ok("put a")
	_, _, warning := s.run("grant a")
	require.Contains(t, warning, "the partition is not secured")
	s.ok("partition secure default --method cmdrsp")
	for _, ending := range []struct{ line, words string }{
		{line: "revoke a", words: "has been revoked"},
		{line: "key rotate default", words: "change of keys"},
		{line: "key rotate", words: "change of keys"},
		{line: "key rotate --master", words: "change of keys"},
		{line: "partition secure default", words: "stronger method"},
	} {
		s.save("credential", s.ok("grant a"))
		require.Equal(t, "a", s.ok("get a -o - --credential credential"))
		s.ok(ending.line)
		s.fails("get a -o - --credential credential", ending.words)
		require.Equal(t, "a", s.ok("get a -o -"))
		s.fails("get a -o - --credential credential", ending.words)
	}
	s.save("credential", s.ok("grant a --for 1d"))
	s.target.AdvanceClock(23 * time.Hour)
	s.ok("stat a --credential credential")
	s.target.AdvanceClock(2 * time.Hour)
	s.fails("stat a --credential credential", "the credential expired at")

	s.fails("grant a --json", "name a file")
	s.fails("grant a -o a", "a exists")
	s.fails("grant a --for 0s", "--for is a time")
	s.fails("grant a --allow all", "is not one of read,append")
	s.fails("stat a --credential a", "not a credential")
}

func TestKeyInit(t *testing.T) {
	plain := newShell(t)
	plain.withoutKeys()
	plain.fails("partition secure default", "osdtarget key init")
	require.Contains(t, plain.ok("key init"), "serve --master-key-file")
	path, _ := new(session.SigningFlags).KeyFile()
	info, err := os.Stat(path)
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o600), info.Mode())
	before := plain.files(filepath.Dir(path))
	require.Contains(t, plain.ok("key init"), "Kept")
	require.Equal(t, before, plain.files(filepath.Dir(path)))
	plain.ok("ls")
	plain.fails("partition secure default", "the target has no master key")

	keys := client.NewKeyring()
	s := newShell(t, osdtest.WithKeys(keys))
	require.NoError(t, keys.Save("master"))
	s.ok("ls")
	s.fails("ls --key-file "+path, "master key is not in the key file")
	s.fails("key init --key-file new", "already has another master key")
	require.NoFileExists(t, "new")
	s.fails("key init --master-key-file master", "never overwritten")
	require.Contains(t, s.ok("key init --key-file new --master-key-file master"), "The target has its keys")
	s.ok("key rotate --master --key-file new")
	s.ok("ls --key-file new")
	s.fails("ls --key-file master", "master key is not in the key file")
}
