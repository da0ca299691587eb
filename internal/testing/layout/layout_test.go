package layout

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// room is a folder with all that is below it, but for other rooms.
type room struct {
	folder string
	// uses is the rooms that its product code may import, besides itself and the basement.
	uses []string
}

const testRigs = "internal/testing"

// basement is what every room may use.
var basement = []string{"internal/memory", "internal/schedule"}

// rooms goes from the ground up.
var rooms = []room{
	{folder: "internal/memory"},
	{folder: "internal/schedule"},
	{folder: "internal/storage"},
	{folder: "scsi"},
	{folder: "scsi/iscsi", uses: []string{"scsi"}},
	{folder: "scsi/sgio", uses: []string{"scsi"}},
	{folder: "internal/dial", uses: []string{"scsi", "scsi/iscsi", "scsi/sgio"}},
	{folder: "internal/bsg", uses: []string{"scsi"}},
	{folder: "osdcmd/wire", uses: []string{"scsi"}},
	{folder: "osdcmd/internal/signing", uses: []string{"scsi", "osdcmd/wire"}},
	{folder: "osdcmd/security", uses: []string{"scsi", "osdcmd/wire", "osdcmd/internal/signing"}},
	{folder: "attrdb", uses: []string{"internal/storage", "osdcmd/wire"}},
	{folder: "objstore", uses: []string{"internal/storage"}},
	{folder: "active", uses: []string{"internal/storage"}},
	{folder: "osdcmd/internal/store", uses: []string{"osdcmd/security", "internal/storage", "osdcmd/wire", "attrdb", "objstore"}},
	{folder: "internal/tools/glob"},
	{folder: "internal/tools/attrvalue", uses: []string{"osdcmd/wire"}},
	{folder: "osdcmd", uses: []string{"osdcmd/security", "osdcmd/internal/signing",
		"internal/storage", "scsi", "osdcmd/wire", "attrdb", "objstore", "active", "osdcmd/internal/store", "internal/tools/glob", "internal/tools/attrvalue",
	}},
	{folder: "internal/tools", uses: []string{"scsi", "osdcmd/wire"}},
	{folder: "client", uses: []string{"scsi", "scsi/iscsi", "internal/dial", "osdcmd/wire", "osdcmd/security", "internal/tools", "internal/tools/glob", "internal/tools/attrvalue"}},
	{folder: "internal/server", uses: []string{
		"osdcmd/security", "internal/storage", "scsi", "scsi/iscsi", "osdcmd/wire", "attrdb", "objstore", "active", "osdcmd", "internal/tools",
	}},
	{folder: "osdtest", uses: []string{"scsi", "osdcmd/wire", "internal/storage", "scsi", "scsi/iscsi", "osdcmd", "active", "client", "internal/server"}},
	{folder: "internal/bench", uses: []string{
		"osdcmd/security", "internal/storage", "scsi", "scsi/iscsi", "osdcmd/wire", "active", "osdcmd", "internal/tools", "client",
	}},
	{folder: "internal/cli", uses: []string{
		"internal/storage", "scsi", "scsi/iscsi", "osdcmd/wire", "attrdb", "active", "osdcmd", "internal/tools", "client",
		"internal/server", "internal/bench", "internal/dial", "internal/bsg",
	}},
	{folder: "cmd/osdtarget", uses: []string{"internal/cli"}},
	{folder: testRigs},
}

// roomOf returns the innermost room that holds a folder, or the zero room.
func roomOf(folder string) (found room) {
	for _, r := range rooms {
		if strings.HasPrefix(folder+"/", r.folder+"/") && len(r.folder) > len(found.folder) {
			found = r
		}
	}
	return found
}

// judge says what is wrong with product code in one folder importing another, or returns "".
func judge(from, to string) string {
	user, used := roomOf(from), roomOf(to)
	switch {
	case user.folder == "":
		return "is in no room"
	case user.folder == used.folder:
		return ""
	case used.folder == testRigs:
		return "imports the test rig " + to
	case slices.Contains(user.uses, used.folder), slices.Contains(basement, used.folder):
		return ""
	}
	return "imports " + to + ", which its room may not use"
}

func TestRoomsUseOnlyThoseBelowThem(t *testing.T) {
	for i, r := range rooms {
		for _, used := range r.uses {
			assert.True(t, slices.ContainsFunc(rooms[:i], func(below room) bool { return below.folder == used }), "%s uses %s", r.folder, used)
		}
	}
}

// eachProductFile calls visit for each Go file that is no test, whatever its build tags.
func eachProductFile(t *testing.T, visit func(name string, source []byte)) {
	module, files := os.DirFS("../../.."), 0
	err := fs.WalkDir(module, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.Name() == "testdata", entry.Name() == ".git", name == testRigs:
			return skipFolder(entry)
		case !strings.HasSuffix(name, ".go"), strings.HasSuffix(name, "_test.go"):
			return nil
		}
		source, err := fs.ReadFile(module, name)
		if err == nil {
			files++
			visit(name, source)
		}
		return err
	})
	require.NoError(t, err)
	require.Greater(t, files, 100)
}

func TestImportsRunOneWay(t *testing.T) {
	eachProductFile(t, func(name string, source []byte) {
		file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ImportsOnly)
		require.NoError(t, err)
		for _, spec := range file.Imports {
			if to, isOurs := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), "osdtarget/"); isOurs {
				assert.Empty(t, judge(path.Dir(name), to), name)
			}
		}
	})
}

func skipFolder(entry fs.DirEntry) error {
	if entry.IsDir() {
		return fs.SkipDir
	}
	return nil
}

func TestWrongImportsAreCaught(t *testing.T) {
	assert.Contains(t, judge("scsi/iscsi", "osdcmd/wire"), "may not use")
	assert.Contains(t, judge("internal/storage/rados", "attrdb"), "may not use")
	assert.Contains(t, judge("internal/cli/objects", "internal/testing/model"), "test rig")
	assert.Contains(t, judge("internal/loose", "scsi"), "no room")
}
