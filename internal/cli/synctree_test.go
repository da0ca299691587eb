package cli

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// oddNames are few, so that edits often meet what is there.
var oddNames = []string{"a", "b", "a b", "a.", "-r", ".hidden", "\u00e9", "e\u0301", "new\nline", "\xff", "0x10000", "name:x", `back\slash`, "*"}

// gardener makes random edits to the folder "tree".
type gardener struct {
	*shell
	random *rand.Rand
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// survey returns every path in the tree, and those of its folders.
func (g gardener) survey() (all, folders []string) {
	require.NoError(g, filepath.WalkDir("tree", func(path string, entry fs.DirEntry, err error) error {
		all = append(all, path)
		if err == nil && entry.IsDir() {
			folders = append(folders, path)
		}
		return err
	}))
	return all, folders
}

func (g gardener) bytes(length int64) []byte {
	data := make([]byte, length)
	for i := range data {
		data[i] = byte(g.random.Uint32())
	}
	return data
}

// replace puts a new file, link or folder in the place of whatever is at path.
func (g gardener) replace(path string) error {
	if err := os.RemoveAll(path); err != nil {
		return err
	}
	switch g.random.IntN(5) {
	case 0:
		return os.Symlink(pick(g.random, "a", "b", ".", "..", "/no/where", "\xff"), path)
	case 1, 2:
		return os.Mkdir(path, 0o777)
	}
	return os.WriteFile(path, g.bytes(pick[int64](g.random, 0, 1, 1, 100, smallFile, smallFile+1)), 0o666)
}

func (g gardener) edit() error {
	all, folders := g.survey()
	path, free := pick(g.random, all...), filepath.Join(pick(g.random, folders...), pick(g.random, oddNames...))
	info, err := os.Lstat(path)
	require.NoError(g, err)
	isTop, isLink := path == "tree", info.Mode().Type() == fs.ModeSymlink
	switch choice := g.random.IntN(12); {
	case choice == 0 && !isTop:
		return os.RemoveAll(path)
	case choice == 1 && !isTop:
		return g.replace(path)
	case choice == 2 && !isTop:
		_ = os.Rename(path, free) // not every move is possible
		return nil
	case choice == 3 && !isLink:
		return os.Chtimes(path, time.Time{}, time.Unix(g.random.Int64N(4e9)-1e9, g.random.Int64N(1e9)))
	case choice == 4 && info.IsDir():
		return os.Chmod(path, pick[fs.FileMode](g.random, 0o700, 0o755, 0o775))
	case choice == 4 && !isLink:
		return os.Chmod(path, pick[fs.FileMode](g.random, 0o600, 0o644, 0o755, 0o666))
	case choice <= 6 && info.Mode().IsRegular():
		return os.WriteFile(path, g.bytes(info.Size()), 0)
	}
	return g.replace(free)
}

// describeTree returns all that sync and get promise to keep of each entry.
func describeTree(t *testing.T, top string) map[string]string {
	found := map[string]string{}
	require.NoError(t, filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
		require.NoError(t, err)
		var content string
		isTimed := true
		switch info.Mode().Type() {
		case fs.ModeSymlink:
			content, err = os.Readlink(path)
		case fs.ModeDir:
			var entries []fs.DirEntry
			entries, err = os.ReadDir(path)
			isTimed = len(entries) == 0 || info.Mode().Perm() != 0o755
		default:
			var data []byte
			data, err = os.ReadFile(path)
			content = fmt.Sprintf("%x", sha256.Sum256(data))
		}
		if isTimed {
			content += fmt.Sprint(" ", info.ModTime().UnixNano())
		}
		found[path[len(top):]] = fmt.Sprint(info.Mode(), " ", content)
		return err
	}))
	return found
}

func TestRandomTreeAlwaysComesBack(t *testing.T) {
	seeds := uint64(12)
	if testing.Short() {
		seeds = 3
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			g := gardener{shell: newSyncShell(t), random: rand.New(rand.NewPCG(seed, 0))}
			require.NoError(t, os.Mkdir("tree", 0o777))
			for round := range 12 {
				for range g.random.IntN(20) {
					require.NoError(t, g.edit())
				}
				// A sync that deletes nothing must not spoil the next.
				g.ok("sync tree " + pick(g.random, "", "--dry-run", "--delete", "--delete --checksum"))
				g.ok("sync tree --delete")
				require.Regexp(t, "^Sent 0 objects .*, updated 0, removed 0, skipped 0,", g.ok("sync tree --delete"))
				back := fmt.Sprint("back", round)
				g.ok("get tree/ -o " + back + "/")
				require.Equal(t, describeTree(t, "tree"), describeTree(t, back+"/tree"), "round %d", round)
			}
		})
	}
}
