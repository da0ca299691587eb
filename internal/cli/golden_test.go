package cli

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/bench"
	"osdtarget/internal/testing/wasmtest"
)

var update = flag.Bool("update", false, "rewrite the golden files in testdata")

// golden returns a function that compares text with a file of testdata. People's scripts
// rely on every line of those files, so a change may add to them and must take nothing away.
func golden(t *testing.T, name string) func(text string) {
	path, err := filepath.Abs(filepath.Join("testdata", name))
	require.NoError(t, err)
	return func(text string) {
		if *update {
			require.NoError(t, os.WriteFile(path, []byte(text), 0o666))
		}
		want, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.Equal(t, string(want), text, "if this only adds to %s, run the test with -update", name)
	}
}

func withDescendants(command *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{command}
	for _, child := range command.Commands() {
		all = append(all, withDescendants(child)...)
	}
	return all
}

func TestFlagsArePinned(t *testing.T) {
	var text strings.Builder
	for _, command := range withDescendants(Commands()) {
		fmt.Fprintln(&text, strings.Join(append([]string{command.CommandPath()}, command.Aliases...), ", "))
		command.LocalFlags().VisitAll(func(f *pflag.Flag) {
			name := "--" + f.Name
			if f.Shorthand != "" {
				name += " -" + f.Shorthand
			}
			value := fmt.Sprintf("%q", f.DefValue)
			if f.Name == "fn-max-runs" {
				value = "(by the number of cores)"
			}
			fmt.Fprintf(&text, "\t%s %s %s\n", name, f.Value.Type(), value)
		})
	}
	golden(t, "flags.golden")(text.String())
}

// keyPaths returns the path of each key in a JSON value, such as [].name or .attrs.x.
func keyPaths(t *testing.T, text string) string {
	var value any
	require.NoError(t, json.Unmarshal([]byte(text), &value), text)
	paths := map[string]bool{}
	var walk func(path string, value any)
	walk = func(path string, value any) {
		switch value := value.(type) {
		case map[string]any:
			for key, inner := range value {
				walk(path+"."+key, inner)
			}
		case []any:
			if len(value) == 0 {
				paths[path+"[]"] = true
			}
			for _, inner := range value {
				walk(path+"[]", inner)
			}
		default:
			paths[path] = true
		}
	}
	walk("", value)
	var lines string
	for _, path := range slices.Sorted(maps.Keys(paths)) {
		if path == "" {
			path = "(one value)"
		}
		lines += "\t" + path + "\n"
	}
	return lines
}

// declaredPaths is keyPaths for all that the values of a type may have.
func declaredPaths(path string, of reflect.Type) (lines string) {
	switch of.Kind() {
	case reflect.Pointer:
		return declaredPaths(path, of.Elem())
	case reflect.Slice:
		return declaredPaths(path+"[]", of.Elem())
	case reflect.Struct:
		for field := range of.Fields() {
			if key, _, _ := strings.Cut(field.Tag.Get("json"), ","); key != "" {
				lines += declaredPaths(path+"."+key, field.Type)
			}
		}
		return lines
	}
	return "\t" + path + "\n"
}

// jsonTour runs in order, on one target and beside a stopped store.
var jsonTour = []string{
	"version", "info", "partition create lab", "partition users lab", "partition reserve lab 10", "partition ls", "collection create c",
	"put a -a x:float=inf -c c", "get a -o b", "ls", "ls --long", "ls --ids", "ls --count",
	"stat a", "stat collection:c", "stat partition:lab", "attr set a y=1", "attr get a", "attr get a y", "attr retype y float", "attr unset a y", "attr names",
	"query x", "query x --save d", "update --all z=1", "collection drop c a", "collection add c a", "collection ls", "collection rm c",
	"collection create e --map m", "collection rm-map m",
	"fn register cat.wasm", "fn ls", "fn bind cat a", "fn run cat a", "fn run compress a", "fn run cat a -o out", "fn unbind a", "fn rm cat",
	"locate a", "cp a b", "append a", "truncate a 1", "clear a 0 1", "punch a 0 1", "map b", "atomic add a", "atomic swap a 0 1",
	"put a -n v --versioned", "versions rollback v 1", "versions ls v", "versions trim v 2", "versions keep v 1",
	"record write r 1..2 --text ab --create", "record read r", "record probe r", "record probe r --fork 0", "record probe",
	"record apply r 'check 1 version=1' 'write 3 text=c' 'read 3'", "record reset r 1",
	"snapshot create s", "snapshot ls", "snapshot refresh s -y", "snapshot restore s -y", "snapshot rm s -y",
	"clone create k", "clone ls", "clone refresh k -y", "clone detach k", "clone create l", "clone rm l -y",
	"attr import a.csv --skip-missing",
	"sync f --dry-run", "sync f",
	"key init", "partition secure lab --method nosec", "grant a --allow read --for 1h -o a.credential", "revoke a", "key rotate",
	"rm a", "flush", "partition rm lab", "format -y",
	"cdb read -p 0x10000 --object 0x10001 --length 1", "cdb decode command osd.submit", "cdb decode reply --binary osd.submit a",
	"cdb decode sense '72 05 24 00 00 00 00 00'",
	"migrate store moved", "backup saved --dir store", "check --dir damaged --repair", "demo --runs 100",
}

func TestJSONKeysArePinned(t *testing.T) {
	compare := golden(t, "json.golden")
	s := newOwnerShell(t)
	s.write("a", "f/a")
	s.save("a.csv", "name,w\na,1\nnothing,2\n")
	s.save("cat.wasm", string(wasmtest.Cat()))

	server := program(t, "serve", "--dir", "store", "--listen", "127.0.0.1:0", "--json")
	stdout, err := server.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, server.Start())
	var banner json.RawMessage
	require.NoError(t, json.NewDecoder(stdout).Decode(&banner))
	stop(t, server, "store")
	require.NoError(t, os.CopyFS("damaged", os.DirFS("store")))
	require.NoError(t, os.WriteFile("damaged/attrs.db", []byte("no database"), 0o600))
	text := "serve\n" + keyPaths(t, string(banner))

	text += "bench\n" + declaredPaths("", reflect.TypeFor[[]bench.Report]()) // a run would take too long

	toured := map[string]bool{"osdtarget serve": true, "osdtarget bench": true}
	toured["osdtarget exec"] = true // its output is the program's
	root := Commands()
	for _, line := range jsonTour {
		command, _, err := root.Find(strings.Fields(line))
		require.NoError(t, err)
		toured[command.CommandPath()] = true
		status, stdout, stderr := s.run(line + " --json")
		if assert.Equal(t, command.Name() == "check", status != 0, "%s: %s", line, stderr) {
			text += line + "\n" + keyPaths(t, stdout)
		}
	}
	compare(text)

	for _, command := range withDescendants(root) {
		isLikeCDBRead := command.HasParent() && command.Parent().Name() == "cdb"
		assert.True(t, toured[command.CommandPath()] || command.HasSubCommands() || isLikeCDBRead, "add %s to jsonTour", command.CommandPath())
	}
}
