package cli

import (
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// newSyncShell makes folders with the usual permissions, whatever the umask was.
func newSyncShell(t *testing.T) *shell {
	umask := syscall.Umask(0o022)
	t.Cleanup(func() { syscall.Umask(umask) })
	return newShell(t)
}

func (s *shell) setTime(path string, seconds int64) {
	require.NoError(s, os.Chtimes(path, time.Time{}, time.Unix(seconds, 0)))
}

func TestSyncSendsOnlyWhatDiffers(t *testing.T) {
	s := newSyncShell(t)
	s.write("d/edited", "d/grown", "d/mode", "d/sub/same", "d/time")
	require.NoError(t, errors.Join(os.Mkdir("d/empty", 0o777), os.Symlink("nowhere", "d/link")))
	s.prints("sync d", "Sent 7 objects (44 B), updated 0, removed 0, skipped 0, unchanged 0")
	assert.Equal(t, []string{"d/edited", "d/empty/", "d/grown", "d/link", "d/mode", "d/sub/same", "d/time"}, s.names("ls"))

	const times = "ls -a name -a created -a accessed -a modified -a attrs-modified -a attrs-accessed --json"
	before := s.ok(times)
	time.Sleep(2 * time.Millisecond) // so that any stamp would show
	s.prints("sync d --delete", "Sent 0 objects (0 B), updated 0, removed 0, skipped 0, unchanged 7")
	s.prints("sync d --checksum --json", `{"sent":0,"bytes":0,"updated":0,"removed":0,"skipped":0,"unchanged":7}`)

	s.save("d/edited", "D/EDITED")
	s.save("d/grown", "d/grown more")
	s.setTime("d/time", 1e9)
	require.NoError(t, errors.Join(os.Chmod("d/mode", 0o700), os.Remove("d/link")))
	s.prints("sync d --delete --dry-run", "send    d/grown", "send    d/edited", "update  d/mode", "update  d/time", "remove  d/link",
		"Would send 2 objects (20 B), update 2, remove 1, skip 0, leave 2 unchanged")
	assert.Equal(t, before, s.ok(times))

	modified := s.ok("attr get d/time modified")
	s.prints("sync d", "Sent 2 objects (20 B), updated 2, removed 0, skipped 0, unchanged 2")
	assert.Equal(t, modified, s.ok("attr get d/time modified"))
	s.prints("sync d --delete", "Sent 0 objects (0 B), updated 0, removed 1, skipped 0, unchanged 6")
}

func TestSyncFindsChangesThatKeepSizeAndTime(t *testing.T) {
	s := newSyncShell(t)
	s.write("d/small")
	large := strings.Repeat("x", 600_000)
	s.save("d/large", large+"a")
	s.setTime("d/large", 1e9)
	s.ok("put d")
	s.prints("sync d", "Sent 0 objects (0 B), updated 2, removed 0, skipped 0, unchanged 0")

	s.save("d/large", large+"b")
	s.setTime("d/large", 1e9)
	s.ok("clear d/small 0 1")
	s.prints("sync d", "Sent 1 object (7 B), updated 0, removed 0, skipped 0, unchanged 1")
	s.prints("sync d --checksum", "Sent 1 object (586 KiB), updated 0, removed 0, skipped 0, unchanged 1")
	assert.True(t, s.ok("get d/small d/large -o -") == "d/small"+large+"b")
}

func TestDryRunCreatesNothing(t *testing.T) {
	s := newSyncShell(t)
	s.write("d/a")
	partitions := s.ok("partition ls")
	s.prints("sync d --dry-run --json", `{"sent":1,"bytes":3,"updated":0,"removed":0,"skipped":0,"unchanged":0,"changes":[{"action":"send","name":"d/a"}]}`)
	assert.Equal(t, partitions, s.ok("partition ls"))
}

func TestSyncDeletesOnlyWhatIsCertainlyGone(t *testing.T) {
	s := newSyncShell(t)
	s.write("\u00e9/closed/a", "\u00e9/fifo", "\u00e9/gone", "\u00e9/x")
	require.NoError(t, os.Symlink("\u00e9", "link"))
	s.ok("sync link -n \u00e9")
	s.plant(0x20000, "\u00e9")
	s.plant(0x20001, "\u00e92/a")
	s.plant(0x20002, "\u00e9/gone")
	require.NoError(t, errors.Join(os.Remove("\u00e9/fifo"), syscall.Mkfifo("\u00e9/fifo", 0o666), os.Remove("\u00e9/gone"), os.Remove("\u00e9/x")))
	s.write("\u00e9/x/y", "other/a")
	s.forbid("\u00e9/closed")
	status, output := s.asUser("sync", "\u00e9", "--delete")
	assert.Equal(t, 1, status)
	assert.Contains(t, output, "Sent 1 object (6 B), updated 0, removed 3, skipped 2, unchanged 0\n")
	assert.NotContains(t, output, "warning: \u00e9/x")
	kept := []string{"\u00e9", "\u00e9/closed/a", "\u00e9/fifo", "\u00e9/x/y", "\u00e92/a"}
	assert.ElementsMatch(t, kept, s.names("ls"))

	status, output = s.asUser("sync", "\u00e9/closed", "--name", "\u00e9", "--delete")
	assert.Equal(t, []any{1, "osdtarget: \u00e9/closed: permission denied\n"}, []any{status, output})
	s.fails("sync missing -n \u00e9 --delete", "no such file")
	s.fails("sync other/a -n \u00e9 --delete", "is not a folder")
	s.fails("sync other -n .osdtarget-unfinished --delete", "kept for puts in progress")
	s.ok("sync other -n e\u0301 --delete")
	assert.ElementsMatch(t, append(kept, "e\u0301/a"), s.names("ls"))
}

func TestFolderHasAnObjectOnlyWhereItNeedsOne(t *testing.T) {
	s := newSyncShell(t)
	s.write("d/sub/a")
	require.NoError(t, os.Chmod("d/sub", 0o700))
	s.ok("sync d")
	assert.ElementsMatch(t, []string{"d/sub/", "d/sub/a"}, s.names("ls"))
	require.NoError(t, os.Chmod("d/sub", 0o755))
	s.prints("sync d", "Sent 0 objects (0 B), updated 1, removed 0, skipped 0, unchanged 1")
	s.ok("sync d --delete")
	assert.Equal(t, []string{"d/sub/a"}, s.names("ls"))
	s.plant(0x20000, "d/sub/") // not one of sync's own
	s.prints("sync d", "Sent 0 objects (0 B), updated 0, removed 0, skipped 0, unchanged 1")
	require.NoError(t, os.RemoveAll("d/sub"))
	s.ok("sync d --delete")
	assert.Equal(t, []string{"d/"}, s.names("ls"))
}

func TestSyncResumesAndClearsLeftovers(t *testing.T) {
	s := newSyncShell(t)
	s.writeMany(filesInGroup + 50)
	s.plant(0x20000, ".osdtarget-unfinished/many/gone")
	s.plant(0x20001, ".osdtarget-unfinished/many/gone")
	s.plant(0x20002, ".osdtarget-unfinished/many/0001")
	s.plant(0x20003, ".osdtarget-unfinished/many2/a")
	s.ok("attr set partition:default max-objects=1020")
	s.fails("sync many", "stopped after 1000 of 1050 files")
	s.ok("attr set partition:default max-objects=unlimited")
	s.prints("sync many", "Sent 50 objects (450 B), updated 0, removed 0, skipped 0, unchanged 1000")
	assert.Equal(t, []string{".osdtarget-unfinished/many2/a"}, s.names("ls .osdtarget-unfinished/"))
}
