package released

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/wasmtest"
)

// large takes more than one command to move.
var large = func() []byte {
	content := make([]byte, 9<<20+17)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content) // it never fails
	return content
}()

const runs = 20

// fill stores some of everything that a store can hold.
func fill(u user) {
	u.run("collection create may")
	for i := range runs {
		u.writeFile(fmt.Sprintf("runs/%02d", i), fmt.Appendf(nil, "run %d\n", i))
	}
	u.run("put runs --collection may --attr temperature=300")
	u.run("attr set runs/07 temperature=372.5 catalyst=Pt zip:string=01234 doomed=1")
	u.run("update --where temperature>350 status=hot")
	u.run("update --collection may reviewed=yes --unset doomed")
	u.run("query temperature>350 --save hot")
	u.run("collection drop may runs/00")
	u.run("rm runs/19")

	u.writeFile("large", large)
	u.run("put large")
	u.feed("put - --name empty", "")
	u.run("cp runs/01 runs/02 joined")
	u.feed("put - --name edited", "0123456789")
	u.feed("append edited", "abcdef")
	u.run("clear edited 1 2")
	u.run("punch edited 4 3")
	u.run("truncate edited 11")
	u.feed("put - --name sparse", "x")
	u.run("truncate sparse 1GiB")
	u.prints("atomic add edited 5", "0\n")

	u.feed("put - --name notes --versioned", "first")
	u.feed("put - --name notes", "second")
	u.run("record write index 7 --text seven --create")
	u.run("record write index 9 --text nine")
	u.run("record reset index 9")

	u.writeFile("cat.wasm", wasmtest.Cat())
	u.run("fn register cat.wasm")
	u.run("fn run compress runs/03 --output packed")

	u.run("partition create other")
	u.feed("put - --name elsewhere -p other", "in the other partition")
	u.feed("put - --name diary", "Monday")
	u.run("snapshot create monday")
	u.run("clone create trial")
	u.feed("append diary -p trial", " on trial")
	u.feed("append diary", " and Tuesday")
}

// verify checks all that fill has stored, and changes nothing.
func verify(u user) {
	u.prints("ls runs --count", fmt.Sprintln(runs-1))
	u.prints("ls --collection may --count", fmt.Sprintln(runs-2))
	u.prints("ls --collection hot --count", "1\n")
	u.prints("query reviewed=yes --count", fmt.Sprintln(runs)) // one is removed, and one is copied to joined
	u.prints("query --any catalyst=Pt temperature<0 --count", "1\n")
	u.matches("query temperature=350..400 status=hot --json", `"name":"runs/07".*"temperature":372\.5`)
	u.prints("attr get runs/07 zip", "01234\n")
	u.fails("attr get runs/07 doomed", "doomed")
	u.matches("stat runs/07", `collections .*may`)
	u.prints("get runs/18 -o -", "run 18\n")
	u.fails("get runs/19 -o -", "runs/19")

	largeSum := fmt.Sprintf("%x\n", sha256.Sum256(large))
	assert.Equal(u.t, largeSum, fmt.Sprintf("%x\n", sha256.Sum256([]byte(u.run("get large -o -")))))
	u.prints("get empty -o -", "")
	u.prints("get joined -o -", "run 1\nrun 2\n")
	u.prints("get edited -o -", "0\x00\x003789abcd")
	u.prints("attr get sparse length --json", `{"length":1073741824}`+"\n")
	u.matches("map sparse", `(?s)written.*hole`)
	u.prints("atomic add edited 0", "5\n")

	u.prints("get notes -o -", "second")
	u.prints("get notes --version 1 -o -", "first")
	u.matches("versions ls notes", `(?m)^2 +6 B`)
	u.prints("record read index --raw", "seven")

	u.prints("fn run sha256 large", largeSum)
	u.prints("fn run cat joined", "run 1\nrun 2\n")
	u.prints("fn run decompress packed", "run 3\n")
	u.prints("fn run count --collection may -- lines", fmt.Sprintln(runs-2))

	u.prints("get elsewhere -p other -o -", "in the other partition")
	u.prints("get diary -o -", "Monday and Tuesday")
	u.prints("get diary -p monday -o -", "Monday")
	u.prints("get diary -p trial -o -", "Monday on trial")
	u.matches("snapshot ls", "monday")
	u.matches("clone ls", "trial")
	u.matches("partition ls", "other")
	u.matches("info", `partitions +4\n`)
}

// takeApart undoes much of what fill has done.
func takeApart(u user) {
	u.run("versions rollback notes 1")
	u.prints("get notes -o -", "first")
	u.run("clone detach trial")
	u.run("snapshot restore monday --yes")
	u.prints("get diary -o -", "Monday")
	u.run("snapshot rm monday --yes")
	u.prints("get diary -p trial -o -", "Monday on trial")
	u.run("partition rm other --yes")
	u.fails("ls -p other", "other")
	u.run("fn rm cat")
	u.fails("fn run cat joined", "cat")
	u.run("rm -r runs")
	u.prints("ls --collection may --count", "0\n")
	u.run("flush")
}

func checkStore(t *testing.T, program, store string) {
	t.Helper()
	newUser(t, program, target{}).matches("check --dir "+store, "No faults")
}

func TestTheReleasedProgramIsAClientOfTodaysTarget(t *testing.T) {
	released, today := programs(t)
	t.Parallel()
	store := filepath.Join(t.TempDir(), "store")
	server := serve(t, today, store)
	old := newUser(t, released, server)
	fill(old)
	verify(old)
	verify(newUser(t, today, server))
	takeApart(old)
	old.run("format --yes")
	old.matches("info", `partitions +0\n`)
	require.NoError(t, server.stop(syscall.SIGTERM))
	checkStore(t, today, store)
}

func TestTodaysProgramOpensTheReleasedProgramsStoreWhole(t *testing.T) {
	for name, signal := range map[string]syscall.Signal{"stopped": syscall.SIGTERM, "killed": syscall.SIGKILL} {
		t.Run(name, func(t *testing.T) {
			released, today := programs(t)
			t.Parallel()
			store := filepath.Join(t.TempDir(), "store")
			writer := serve(t, released, store)
			fill(newUser(t, released, writer))
			err := writer.stop(signal)
			require.Equal(t, signal == syscall.SIGKILL, err != nil, "the released target ended with %v", err)

			heir := serve(t, today, store)
			verify(newUser(t, released, heir))
			current := newUser(t, today, heir)
			verify(current)
			takeApart(current)
			require.NoError(t, heir.stop(syscall.SIGTERM))
			checkStore(t, today, store)
		})
	}
}
