package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/cli/local"
)

var storedTime = time.Unix(1_000_000_000, 123_456_789)

// storeAsSync puts an object with a mode and storedTime.
func (s *shell) storeAsSync(name string, mode fs.FileMode, data string) {
	attrs := client.Attrs{local.StatKey: local.Stat{Mode: mode, ModTime: storedTime}.Value()}
	_, err := s.target.Client.Partition(client.DefaultPartition).Put(s.Context(), name, strings.NewReader(data), attrs)
	require.NoError(s, err)
}

// restored describes all below a folder by its mode, its data or target, and a star if it has storedTime.
func (s *shell) restored(folder string) map[string]string {
	found := map[string]string{}
	require.NoError(s, filepath.Walk(folder, func(path string, info fs.FileInfo, err error) error {
		if err != nil || path == folder {
			return err
		}
		data, _ := os.Readlink(path)
		if info.Mode().IsRegular() {
			content, err := os.ReadFile(path)
			require.NoError(s, err)
			data = string(content)
		}
		if info.ModTime().Equal(storedTime) {
			data += "*"
		}
		found[strings.TrimPrefix(path, folder+"/")] = strings.TrimSpace(fmt.Sprint(info.Mode(), " ", data))
		return nil
	}))
	return found
}

func TestGetRestoresWhatSyncStores(t *testing.T) {
	s := newShell(t)
	defer syscall.Umask(syscall.Umask(0o077))
	s.storeAsSync("t/", fs.ModeDir|0o750, "")
	s.storeAsSync("t/empty/", fs.ModeDir|fs.ModeSticky|0o777, "")
	s.storeAsSync("t/locked/", fs.ModeDir|0o555, "")
	s.storeAsSync("t/locked/file", 0o444, "data")
	s.storeAsSync("t/usual/link", fs.ModeSymlink|0o777, "../nowhere")
	s.storeAsSync("t/program", fs.ModeSetuid|0o755, "code")
	s.storeAsSync("t/edited", 0o640, "old")
	s.storeAsSync("t/was-link", fs.ModeSymlink|0o777, "old")
	time.Sleep(2 * time.Millisecond) // the device's times are in milliseconds
	s.stdin = "+"
	s.ok("append t/edited")
	s.ok("append t/was-link")
	for _, ref := range []string{"t", "t/", "--all"} {
		status, stdout, stderr := s.run("get -o out " + ref)
		assert.Equal(t, []any{0, "Fetched 8 objects (26 B) to out\n"}, []any{status, stdout})
		assert.Equal(t, "osdtarget: out/t/program is written without its setuid and setgid bits, since owners are not stored\n", stderr)
		found := s.restored("out")
		assert.Regexp(t, `^L\S+ \.\./nowhere\*$`, found["t/usual/link"])
		delete(found, "t/usual/link")
		assert.Equal(t, map[string]string{
			"t": "drwxr-x--- *", "t/empty": "dtrwxrwxrwx *", "t/locked": "dr-xr-xr-x *", "t/locked/file": "-r--r--r-- data*",
			"t/usual": "drwxr-xr-x", "t/program": "-rwxr-xr-x code*", "t/edited": "-rw-r----- old+", "t/was-link": "-rw------- old+",
		}, found, ref)
	}
	require.NoError(t, os.Chmod("out/t/locked", 0o755)) // so that it can be removed
	s.prints("get t/edited --json", `[{"id":"0x10006","length":4,"name":"t/edited","path":"edited"}]`)
}

func TestGetListsEveryObstacleAndWritesNothing(t *testing.T) {
	s := newShell(t)
	long := strings.Repeat("n", 300)
	for _, name := range []string{"t/fine", "t/x", "t/x/deep/y", "t/link/below", "t/file", "t/folder/a", "t/linked/a", "t/new/" + long, "t/../up", "t/twice", "t/twice"} {
		s.plant(0, name)
	}
	s.storeAsSync("t/link", fs.ModeSymlink|0o777, "..")
	s.write("out/t/file/kept", "out/t/folder")
	require.NoError(t, os.Symlink("file", "out/t/linked"))
	before := s.restored("out")

	status, stdout, stderr := s.run("get t -o out")
	assert.Equal(t, []any{exitFailed, ""}, []any{status, stdout})
	for _, words := range []string{
		"out/t/x would be both a file and the folder of t/x/deep/y", "out/t/link would be both a link and the folder of t/link/below",
		"out/t/file: a folder is where the file must go", "out/t/folder: a file is where the folder must go",
		"out/t/linked: a link is where the folder must go", long + ": file name too long", "t/../up is not safe as a path",
		"would both be written to out/t/twice", "nothing was written, because of these 8 problems",
	} {
		assert.Contains(t, stderr, words)
	}
	assert.Equal(t, before, s.restored("out"))
	s.fails("get t/new -o missing/too", "file name too long")
	assert.NoDirExists(t, "missing")
	s.fails("get t/folder -o out/t/folder/x", "not a directory")
}

func TestGetNeverWritesThroughALink(t *testing.T) {
	s := newShell(t)
	s.write("victim", "folder/inner")
	s.storeAsSync("t/a", fs.ModeSymlink|0o777, "../victim")
	s.ok("get t")
	s.storeAsSync("t/a", 0o600, "new")
	s.ok("get t")
	assert.Equal(t, map[string]string{"a": "-rw------- new*"}, s.restored("t"))

	for _, target := range []string{"victim", "folder", "/dev/null"} {
		s.storeAsSync("link", fs.ModeSymlink|0o777, target)
		for range 2 {
			s.ok("get link -o copy")
			found, err := os.Readlink("copy")
			require.NoError(t, err)
			assert.Equal(t, target, found)
		}
		require.NoError(t, os.Remove("copy"))
	}
	assert.Equal(t, map[string]string{"victim": "victim", "folder/inner": "folder/inner", "t/a": "new"}, s.files("."))
	assert.NoFileExists(t, "folder/link")

	assert.Equal(t, "/dev/null", s.ok("get link -o -"))
	assert.Equal(t, "new", s.ok("get link t -o -"))
	s.storeAsSync("link", fs.ModeSymlink|0o777, "a\x00b")
	s.fails("get link", "its data is no path")

	require.NoError(t, errors.Join(os.Symlink("folder", "to-folder"), os.Symlink("victim", "to-file")))
	s.ok("get t -o to-folder")
	s.ok("get t/a -o to-file")
	assert.Equal(t, map[string]string{"victim": "new", "folder/inner": "folder/inner", "folder/t/a": "new", "t/a": "new"}, s.files("."))
}

func TestGetAll(t *testing.T) {
	s := newShell(t)
	s.prints("get --all", "Fetched 0 objects (0 B) to .")
	s.write("a/b")
	s.ok("put a")
	s.plant(0x20000, "/rooted/file")
	s.plant(0x20001, ".osdtarget-unfinished/a/b")
	_, err := s.target.Client.Partition(client.DefaultPartition).Create(t.Context(), 0x20002, nil)
	require.NoError(t, err)
	s.prints("get --all -o out", "Fetched 3 objects (3 B) to out")
	assert.Equal(t, map[string]string{"a/b": "a/b", "rooted/file": "", "0x20002": ""}, s.files("out"))

	s.plant(0x20003, "../up")
	s.fails("get --all -o out", "attr set id:0x20003 name=NAME")
	s.ok("attr set id:0x20003 name=up")
	s.ok("get --all -o out")
	assert.Equal(t, exitUsage, s.fails("get --all out", "put -o before it"))
	assert.Equal(t, exitUsage, s.fails("get", "OBJECT is missing"))
	assert.Equal(t, exitUsage, s.fails("get --all --version 1", "one object"))
}

func TestGetLeavesHoles(t *testing.T) {
	s := newShell(t)
	s.stdin = "x"
	s.ok("put - -n hollow")
	s.ok("truncate hollow 64M")
	s.ok("get hollow")
	redirected, err := os.Create("redirected")
	require.NoError(t, err)
	require.Zero(t, run(t.Context(), []string{"get", "hollow", "-o", "-"}, nil, redirected, os.Stderr))
	require.NoError(t, redirected.Close())
	for _, path := range []string{"hollow", "redirected"} {
		var stat syscall.Stat_t
		require.NoError(t, syscall.Stat(path, &stat))
		assert.EqualValues(t, 64<<20, stat.Size, path)
		assert.Less(t, stat.Blocks*512, int64(8<<20), path)
	}
}
