package cli

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/disk"
)

// notes runs a command that must end with this status, and returns the lines of its standard error.
func (s *shell) notes(line string, status int) []string {
	s.Helper()
	got, _, stderr := s.run(line)
	require.Equal(s, status, got, "%s: %s", line, stderr)
	return strings.FieldsFunc(strings.ReplaceAll(stderr, "osdtarget: ", ""), func(r rune) bool { return r == '\n' })
}

// asUser runs the program without root's right to read everything.
func (s *shell) asUser(args ...string) (status int, output string) {
	process := program(s.T, args...)
	if os.Geteuid() == 0 {
		const nobody = 65534
		process.Path = "/proc/self/exe" // the test's own folder is closed to others
		process.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	var printed strings.Builder
	process.Stdout, process.Stderr = &printed, &printed
	require.NoError(s, process.Start())
	_ = process.Wait() // the status tells
	return process.ProcessState.ExitCode(), printed.String()
}

// forbid takes away all permissions until the test ends.
func (s *shell) forbid(paths ...string) {
	for _, path := range paths {
		require.NoError(s, os.Chmod(path, 0))
		s.Cleanup(func() { assert.NoError(s, os.Chmod(path, 0o700)) })
	}
}

func TestOddEntriesAreNotedAndCostNothing(t *testing.T) {
	s := newShell(t)
	s.write("d/a", "d/z")
	require.NoError(t, errors.Join(
		os.Symlink("nowhere", "d/dangling"), os.Symlink("loop", "d/loop"), os.Symlink("a/b", "d/through"), syscall.Mkfifo("d/fifo", 0o666),
	))
	assert.Equal(t, []string{
		"skipping d/dangling: it is a link that leads nowhere", "skipping d/fifo: it is not a regular file",
		"skipping d/loop: it is a link that leads nowhere", "skipping d/through: it is a link that leads nowhere",
	}, s.notes("put d", 0))
	assert.Equal(t, []string{"d/a", "d/z"}, s.names("ls"))
}

func TestUnreadableEntriesFailThePutAfterTheRest(t *testing.T) {
	s := newShell(t)
	s.write("d/a", "d/closed/b", "d/secret", "d/z")
	s.forbid("d/closed", "d/secret")
	status, output := s.asUser("put", "d")
	assert.Equal(t, 1, status)
	assert.Equal(t, `osdtarget: skipping d/closed/: permission denied
osdtarget: skipping d/secret: permission denied
Stored 2 objects (6 B)
osdtarget: missed 2 of the files and folders, as noted above
`, output)
	assert.Equal(t, []string{"d/a", "d/z"}, s.names("ls"))
}

func TestRefusedObjectsFailThePutAfterTheRest(t *testing.T) {
	for _, command := range []string{"put", "sync"} {
		for _, size := range []int{10, smallFile + 1} {
			t.Run(fmt.Sprint(command, size), func(t *testing.T) {
				s := newShell(t)
				s.write("d/limited")
				s.ok("put d -a max-length=9")
				s.plant(0x20000, "d/twice")
				s.plant(0x20001, "d/twice")
				for _, path := range []string{"d/a", "d/limited", "d/twice", "d/z"} {
					s.save(path, strings.Repeat("x", size))
				}
				notes := strings.Join(s.notes(command+" d", 1), "\n")
				assert.Contains(t, notes, "skipping d/limited: ")
				assert.Contains(t, notes, "skipping d/twice: ")
				assert.Contains(t, notes, "missed 2 ")
				assert.Equal(t, "d/limited", s.ok("get d/limited -o -"))
				assert.Len(t, s.ok("get d/a d/z -o -"), 2*size)
			})
		}
	}
}

func TestNameOverTheLimitCostsOneFile(t *testing.T) {
	s := newShell(t)
	s.write("d/a", "d/too-long", "d/z")
	notes := s.notes("put d --name "+strings.Repeat("n", 4090), 1)
	assert.Equal(t, "skipping d/too-long: its name would have over 4096 bytes", notes[0])
	s.prints("ls --count", "2")
}

func TestLiveStoreIsNeverUploaded(t *testing.T) {
	s := newShell(t)
	s.write("p/a", "p/any/attrs.db", "p/any/attrs.journal", "p/any/data/0/1")
	require.NoError(t, errors.Join(os.Symlink("any/data/0/1", "p/link"), os.Symlink("p/any/data", "inside")))
	store, err := disk.OpenFolder("p/any")
	require.NoError(t, err)
	const reason = ": it belongs to the store of a running target"
	assert.Equal(t, []string{"skipping p/any/" + reason, "skipping p/link" + reason}, s.notes("put p", 0))
	assert.Equal(t, []string{"p/a"}, s.names("ls"))
	assert.Equal(t, []string{"skipping p/any/" + reason}, s.notes("sync p", 0))
	for _, line := range []string{"put p/any", "put p/any/attrs.db", "put p/link", "put inside", "put inside/..", "sync p/any", "sync inside"} {
		s.fails(line, reason)
	}
	database, err := store.Open("attrs.db")
	require.NoError(t, err)
	require.NoError(t, errors.Join(database.Lock(0, 1), store.Close()))
	if runtime.GOOS == "linux" { // elsewhere a process does not see its own lock
		s.fails("put p/any", reason) // as from another container, which sees only this lock
	}
	require.NoError(t, database.Close())
	assert.Empty(t, s.notes("put p/any", 0), "a store at rest is only files")
}

func TestPairsOfFileAndFolderAreWarnedOf(t *testing.T) {
	for _, command := range []string{"put", "sync"} {
		t.Run(command, func(t *testing.T) {
			s := newShell(t)
			warns := func(line, name string) {
				notes := s.notes(line, 0)
				require.Len(t, notes, 1, line)
				assert.Contains(t, notes[0], "warning: "+name+" is the name of both a file and a folder")
			}
			s.write("file/x", "folder/x/y/1", "folder/x/y/2")
			s.ok(command + " file -n t")
			warns(command+" folder -n t", "t/x")
			assert.Empty(t, s.notes(command+" folder -n t", 0), "the pair is not new")
			s.ok(command + " folder -n u")
			warns(command+" file -n u", "u/x")
			s.ok("put file/x -n v")
			warns(command+" file -n v/deep", "v")
			s.ok(command + " file -n w/deep")
			warns("put file/x -n w", "w")
			warns("put file/x folder/x", "x")
		})
	}
}

func TestTwinsInUnicodeAreWarnedOfAndKept(t *testing.T) {
	const composed, decomposed = "\u00e9", "e\u0301"
	for _, line := range []string{"put a", "sync a", "put b", "sync b"} {
		t.Run(line, func(t *testing.T) {
			s := newShell(t)
			s.write("a/"+composed, "b/"+decomposed)
			s.plant(0x20000, "a/"+decomposed)
			s.plant(0x20001, "b/"+composed)
			s.plant(0x20002, decomposed+"/a/"+composed)
			s.plant(0x20003, decomposed+"/b/"+composed)
			for _, name := range []string{"", " -n " + composed + "/" + line[len(line)-1:]} {
				notes := s.notes(line+name, 0)
				require.Len(t, notes, 1)
				assert.Contains(t, notes[0], "differ in Unicode normal form")
			}
			s.prints("query length=0 --count", "4")
			s.prints("ls --count", "6")
		})
	}
}
