package cli

import (
	"encoding/json"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/bench"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/testing/wasmtest"
)

func (s *shell) save(path, content string) {
	require.NoError(s, os.MkdirAll(filepath.Dir(path), 0o777))
	require.NoError(s, os.WriteFile(path, []byte(content), 0o666))
}

func TestFnRun(t *testing.T) {
	s := newShell(t)
	s.save("logs/a", "ok 1\nfault 2\n")
	s.save("logs/b", "FAULT 3\n")
	s.ok("collection create all")
	s.ok("put logs/a -c all")
	s.ok("put logs/b -c all")
	s.ok("put logs")
	for _, inputs := range []string{"a b", "-c all", "collection:all", "logs"} {
		s.prints("fn run grep "+inputs+" -- -i fault", "fault 2", "FAULT 3")
	}
	s.prints("fn run count -c all --offset 5 --length 10", "10")
	s.prints("fn run 3 a --split 5", "5", "5", "3")
	s.prints("fn run count a --json", `{"length":3,"text":"13\n"}`)
	s.stdin = "\x01\xff\x02"
	s.prints("fn run select --json -- 2 255", `{"bytes":"0xff02","length":2}`)

	s.ok("fn run compress a -o a.zst")
	s.ok("fn bind decompress a.zst")
	s.prints("fn run default a.zst", "ok 1", "fault 2")
	s.ok("fn unbind a.zst")
	s.fails("fn run default a.zst", "no default")
	s.ok("fn bind count collection:all")
	s.prints("fn run default -c all", "21")

	s.prints("fn run grep a -o a -- fault", "Wrote 8 B to a")
	s.fails("fn run decompress a -o a", "cannot decompress")
	s.fails("fn run decompress a -o new", "cannot decompress")
	s.prints("get a -o -", "fault 2")
	assert.ElementsMatch(t, []string{"a", "a.zst", "b", "logs/a", "logs/b"}, s.names("ls"))

	s.fails("fn run grep fault a", "after --")
	s.fails("fn run gerp a", "no such function: gerp")
	s.fails("fn run 0 a", "no such function: 0")
	s.fails("fn run count a --split 1 -o b", "cannot be split")
	for line, words := range map[string]string{
		"fn run -- count": "FUNCTION is missing", "fn run count a -": "cannot be mixed",
		"fn run count a b --offset 1": "take one", "fn run count a --length x": "not a size",
	} {
		assert.Equal(t, exitUsage, s.fails(line, words))
	}
}

func TestFnRegister(t *testing.T) {
	s := newShell(t)
	s.stdin = "data\n"
	s.ok("put - -n a")
	s.save("f.wasm", string(wasmtest.CatThenFail(2)))
	s.ok("fn register f.wasm")
	s.ok("fn bind f a")
	s.fails("fn run default a", "exited with status 3: data")
	s.save("f.wasm", string(wasmtest.Cat()))
	assert.Contains(t, s.ok("fn register f.wasm"), "in place of 0x10001")
	s.prints("fn run default a", "data")
	assert.Equal(t, strings.Fields("select grep count sum min max sha256 compress decompress f"), s.names("fn ls"))
	s.prints("fn rm f", "Removed function f")
	s.fails("fn rm f", "no such function")
	s.fails("fn rm grep", "built in")

	s.save("broken/main.go", "package main\nfunc main() { oops() }\n")
	s.save("library/a.go", "package library\n")
	s.save("empty/notes", "")
	s.fails("fn register broken", "cannot build broken: ./main.go:2:15: undefined: oops")
	s.fails("fn register library", "not package main")
	s.fails("fn register empty", "no Go files")
	s.fails("fn register broken/main.go", "main.go:2:15: undefined: oops")
	s.save("notes.txt", "text")
	s.fails("fn register notes.txt", "is not WebAssembly")
	s.fails("fn register absent.wasm", "no such file")
	s.fails("fn register f.wasm -n grep", "built-in")
	s.fails("fn register f.wasm -n 12", "--name")
	t.Setenv("PATH", "")
	s.fails("fn register broken", "the go command is not installed")
}

func TestTheManualsFirstFunction(t *testing.T) {
	if testing.Short() {
		t.Skip("compiles a Go program to machine code")
	}
	manual, err := os.ReadFile("../../docs/functions.md")
	require.NoError(t, err)
	program := regexp.MustCompile(`(?s)<<'EOF'\n(.*?)EOF\n`).FindSubmatch(manual)
	require.NotNil(t, program)
	s := newShell(t)
	s.save("shout/main.go", string(program[1]))
	s.save("shout/modern.go", "package main\nfunc init() { for range 1 {} }\n")
	s.save("shout/other_windows.go", "package main\nfunc main() {}\n")
	s.ok("fn register shout")
	s.stdin = "hello\n"
	s.ok("put - -n greeting")
	s.prints("fn run shout greeting", "HELLO")
}

func TestServeTakesFunctionLimits(t *testing.T) {
	s := newShell(t)
	for _, flag := range []string{"--fn-max-time 0", "--fn-max-memory 5GiB", "--fn-max-runs -1", "--fn-max-code big"} {
		assert.Equal(t, exitUsage, s.fails("serve --listen 127.0.0.1:0 "+flag, ""))
	}
	assert.NoDirExists(t, "osd-data")
	dir := t.TempDir()
	server, url := serve(t, dir, strings.Fields("--fn-max-time 2m --fn-max-memory 10MiB --fn-max-output 1MB --fn-max-code 50 --fn-max-runs 3")...)
	s.prints("attr get device: fn-max-millis fn-max-memory fn-max-output fn-max-code fn-max-runs --json -t "+url,
		`{"fn-max-code":50,"fn-max-memory":10485760,"fn-max-millis":120000,"fn-max-output":1000000,"fn-max-runs":3}`)
	s.save("cat.wasm", string(wasmtest.Cat()))
	s.fails("fn register cat.wasm -t "+url, "limit of 50 B")
	stop(t, server, dir)
}

func TestBench(t *testing.T) {
	s := newShell(t)
	assert.Equal(t, exitUsage, s.fails("bench nothing", "unknown workload"))
	s.fails("bench active --dir absent", "absent")
	var reports []bench.Report
	require.NoError(t, json.Unmarshal([]byte(s.ok("bench active --quick --repeat 1 --dir . --json")), &reports))
	require.Len(t, reports, 1)
	assert.Len(t, reports[0].Tables, 9)
}

// BenchmarkRunMemory copies an object through a function from disk to disk, and
// reports the peak memory of a fresh target and of its worker.
func BenchmarkRunMemory(b *testing.B) {
	if runtime.GOOS != "linux" {
		b.Skip("reads /proc")
	}
	for _, length := range []int64{16 << 20, 4 << 30} {
		b.Run(output.Size(length), func(b *testing.B) {
			ctx, dir := b.Context(), b.TempDir()
			withServer := func(use func(pid int, p *client.Partition)) {
				server, url := serve(b, dir, "--fn-max-time", "10m")
				osd, err := client.Dial(ctx, url)
				require.NoError(b, err)
				use(server.Process.Pid, osd.Partition(client.DefaultPartition))
				require.NoError(b, osd.Close())
				stop(b, server, dir)
			}
			var id client.ID
			withServer(func(_ int, p *client.Partition) {
				object, err := p.Put(ctx, "data", io.LimitReader(rand.NewChaCha8([32]byte{}), length), nil)
				require.NoError(b, err)
				id = object.ID()
			})
			withServer(func(pid int, p *client.Partition) {
				cat, err := p.Register(ctx, "cat", wasmtest.Cat())
				require.NoError(b, err)
				b.SetBytes(length)
				for b.Loop() {
					written, err := cat.RunInto(ctx, client.Call{Inputs: []client.Input{p.Object(id)}}, p.Object(id))
					require.NoError(b, err)
					require.Equal(b, length, written)
				}
				b.ReportMetric(peakMiB(b, "Pid", pid), "target-MiB")
				b.ReportMetric(peakMiB(b, "PPid", pid), "worker-MiB")
			})
		})
	}
}

// peakMiB returns the highest resident size so far among the processes whose Pid or PPid is pid.
func peakMiB(b *testing.B, field string, pid int) (peak float64) {
	paths, err := filepath.Glob("/proc/[0-9]*/status")
	require.NoError(b, err)
	pattern := regexp.MustCompile(`(?s)\n` + field + `:\t` + strconv.Itoa(pid) + `\n.*\nVmHWM:\s+(\d+) kB`)
	for _, path := range paths {
		status, _ := os.ReadFile(path) // a process may have gone
		if match := pattern.FindSubmatch(status); match != nil {
			kib, err := strconv.ParseFloat(string(match[1]), 64)
			require.NoError(b, err)
			peak = max(peak, kib/1024)
		}
	}
	require.NotZero(b, peak)
	return peak
}

func TestFnRunShowsStandardErrorAsText(t *testing.T) {
	s := newShell(t)
	s.save("numbers", "1\n2\n3\n")
	s.ok("put numbers")
	s.prints("fn run sum numbers -- text", "6")
	for line, want := range map[string]string{
		"fn run sum numbers":                 "give the type text",
		"fn run sum numbers -o total":        "give the type text",
		"fn run count numbers --split 4":     "count gives an answer for each piece",
		"fn run grep numbers --split 4 -- 1": "as two lines",
	} {
		status, _, stderr := s.run(line)
		assert.Zero(t, status, line)
		assert.Contains(t, stderr, want, line)
	}

	s.save("complain.wasm", string(wasmtest.Complain()))
	s.ok("fn register complain.wasm")
	s.stdin = "a\tb\r\n\x1b[2Jé"
	status, stdout, stderr := s.run("fn run complain")
	assert.Zero(t, status)
	assert.Empty(t, stdout)
	assert.Equal(t, "a\tb\n\\x1b[2Jé\n", stderr)
}

// The output is on its way by then.
func TestARunThatFailsLateGivesNoOutput(t *testing.T) {
	s := newShell(t)
	s.save("late.wasm", string(wasmtest.CatThenFail(1)))
	s.ok("fn register late.wasm")
	s.stdin = strings.Repeat("x", 5<<20)
	status, stdout, stderr := s.run("fn run late")
	assert.Equal(t, 1, status)
	assert.Zero(t, len(stdout))
	assert.Contains(t, stderr, "exited with status 3")
}

func TestASplitNamesTheLimitThatItPasses(t *testing.T) {
	s := newShell(t)
	s.save("zeros", "")
	s.ok("put zeros")
	s.ok("truncate zeros 67108865")
	s.ok("fn run compress zeros -o z")
	s.fails("fn run decompress z --split 32MiB", "a piece gave 67108865 bytes of output, which passes the limit of 64 MiB")
	s.fails("fn run decompress z --split 33554433", "a piece of 33554433 bytes passes the limit of 32 MiB")
	s.ok("fn run compress zeros --length 64MiB -o z")
	assert.Equal(t, 64<<20, len(s.ok("fn run decompress z --split 32MiB")))
}
