package save

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/cli/local"
)

func text(data string) Content {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, data)
		return err
	}
}

func withMode(path string, mode fs.FileMode) *Item {
	return &Item{Path: path, Type: mode.Type(), Stat: local.Stat{Mode: mode}, State: local.StatOutdated}
}

// writeAll writes items with one content into the current folder.
func writeAll(t *testing.T, content Content, items ...*Item) (warnings []string, err error) {
	tree := Plan(".", items)
	require.Empty(t, tree.Obstacles.Lines())
	require.NoError(t, tree.Open())
	writer := tree.NewWriter()
	for _, item := range items {
		err = errors.Join(err, writer.Write(item, content))
	}
	writer.Close()
	tree.Close()
	return tree.Warnings.Lines(), err
}

func mustWrite(t *testing.T, content Content, items ...*Item) {
	warnings, err := writeAll(t, content, items...)
	require.NoError(t, err)
	assert.Empty(t, warnings)
}

func glob(t *testing.T, pattern string) []string {
	paths, err := filepath.Glob(pattern)
	require.NoError(t, err)
	return paths
}

// access returns a file's owner, group and permissions.
func access(t *testing.T, path string) string {
	var stat syscall.Stat_t
	require.NoError(t, syscall.Lstat(path, &stat))
	return fmt.Sprintf("%d:%d %o", stat.Uid, stat.Gid, stat.Mode&0o7777)
}

func assertHolds(t *testing.T, path, want string) {
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, want, string(data))
}

// asOrdinaryUser makes a test that runs as root go on as user 1234, who owns the current folder.
func asOrdinaryUser(t *testing.T) {
	if os.Geteuid() == 0 {
		require.NoError(t, errors.Join(os.Chown(".", 1234, unchanged), syscall.Seteuid(1234)))
		t.Cleanup(func() { require.NoError(t, syscall.Seteuid(0)) })
	}
}

func TestFailedWriteKeepsTheOldFile(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("precious", []byte("precious"), 0o600))
	_, err := writeAll(t, func(w io.Writer) error { return errors.Join(text("new")(w), io.ErrUnexpectedEOF) }, &Item{Path: "precious"})
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	assert.Equal(t, []string{"precious"}, glob(t, "*"))
	assertHolds(t, "precious", "precious")
}

func TestTemporaryFileIsPrivate(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, errors.Join(os.WriteFile("replaced", nil, 0o600), os.Chmod("replaced", 0o640)))
	mustWrite(t, func(io.Writer) error {
		assert.Regexp(t, " 600$", access(t, glob(t, temporaryPrefix+"*")[0]))
		return nil
	}, &Item{Path: "replaced"}, withMode("stored", 0o660))
	assert.Regexp(t, " 640$", access(t, "replaced"))
	assert.Regexp(t, " 660$", access(t, "stored"))
}

func TestReplacedFileKeepsItsOwnerWherePermitted(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can make another user's file")
	}
	t.Chdir(t.TempDir())
	require.NoError(t, errors.Join(os.WriteFile("theirs", nil, 0o600), os.Chown("theirs", 4321, 4322), os.Chmod("theirs", 0o664)))
	mustWrite(t, text("by root"), &Item{Path: "theirs"})
	assert.Equal(t, "4321:4322 664", access(t, "theirs"))

	asOrdinaryUser(t)
	warnings, err := writeAll(t, text("by a user"), &Item{Path: "theirs"})
	require.NoError(t, err)
	assert.Equal(t, []string{
		"cannot keep user 4321 as the owner of theirs, which is now yours: operation not permitted",
		"cannot keep group 4322 of theirs, so its new group may do only what all may: operation not permitted",
	}, warnings)
	assert.Regexp(t, `^1234:\d+ 644$`, access(t, "theirs"))
	assertHolds(t, "theirs", "by a user")
}

func TestRestoredFolderThatKeepsItsOwnerOutIsWrittenAgain(t *testing.T) {
	t.Chdir(t.TempDir())
	asOrdinaryUser(t)
	for _, data := range []string{"first", "second"} {
		mustWrite(t, text(data), withMode("a", fs.ModeDir|0o555), withMode("a/b", fs.ModeDir), withMode("a/b/file", 0o400))
	}
	mustWrite(t, text("third"), withMode("a/b/file", 0o400))
	assert.Regexp(t, " 555$", access(t, "a"))
	assert.Regexp(t, " 0$", access(t, "a/b"))

	_, err := writeAll(t, text("not synced"), &Item{Path: "a/other"})
	require.EqualError(t, err, "cannot write a/other: permission denied")
	require.NoError(t, errors.Join(os.Chmod("a", 0o700), os.Chmod("a/b", 0o700)))
	assertHolds(t, "a/b/file", "third")
}

func TestOnlyAbandonedTemporaryFilesAreRemoved(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.Mkdir("d", 0o777))
	fetched, folder := "d/"+temporaryName(), "d/"+temporaryName()
	kept := []string{fetched, "d/.osdtarget-notes", "d/" + temporaryName() + ".bak", "d/.osdtarget-abcdefghijklmnopqrstuvwxyz"}
	for _, path := range append(kept, "d/.osdtarget-ABCDEFGHIJKLMNOPQRSTUVW234") {
		require.NoError(t, os.WriteFile(path, nil, 0o400))
	}
	require.NoError(t, os.Mkdir(folder, 0o777))

	fail := func(io.Writer) error { return io.ErrUnexpectedEOF }
	_, err := writeAll(t, fail, &Item{Path: fetched})
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	assert.ElementsMatch(t, append(kept, folder), glob(t, "d/*"))

	mustWrite(t, func(w io.Writer) error {
		mustWrite(t, text("meanwhile"), &Item{Path: "d/quick"})
		return text("still running")(w)
	}, &Item{Path: "d/slow"})
	assertHolds(t, "d/slow", "still running")
}

func TestLinkThatAppearsAfterThePlanIsNotFollowed(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.Mkdir("elsewhere", 0o777))
	item := withMode("d/file", 0o600)
	tree := Plan(".", []*Item{item})
	require.NoError(t, errors.Join(tree.Open(), os.Remove("d"), os.Symlink("elsewhere", "d")))
	defer tree.Close()
	writer := tree.NewWriter()
	defer writer.Close()
	require.ErrorContains(t, writer.Write(item, text("data")), "cannot write d/file")
	assert.Empty(t, glob(t, "elsewhere/*"))
}

func TestNotesAreBounded(t *testing.T) {
	var notes Notes
	for i := range maxNotes + 7 {
		notes.Add("%d", i)
	}
	assert.Equal(t, []string{"99", "and 7 more"}, notes.Lines()[maxNotes-1:])
}
