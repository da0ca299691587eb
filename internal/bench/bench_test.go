package bench

import (
	"context"
	"encoding/xml"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/systemtest"
)

func TestEveryWorkloadAtTheQuickScale(t *testing.T) {
	if testing.Short() {
		t.Skip("builds the program and runs every workload")
	}
	program := filepath.Join(t.TempDir(), "osdtarget")
	output, err := exec.Command("go", "build", "-o", program, "osdtarget/cmd/osdtarget").CombinedOutput()
	require.NoError(t, err, string(output))
	for _, w := range Workloads {
		t.Run(w.Name, func(t *testing.T) {
			dir := t.TempDir()
			report, err := w.Run(t.Context(), Options{Repeat: 1, Dir: dir, Quick: true, Program: program, OtherProgram: program})
			require.NoError(t, err)
			require.NotEmpty(t, report.Tables)
			for _, table := range report.Tables {
				for _, row := range table.Rows {
					assert.Len(t, row.Samples, 1, "%s: %s", table.Title, row.Case)
				}
			}
			for _, figure := range report.Figures {
				assert.Positive(t, figure.Value, figure.Name)
			}
			for _, plot := range report.Plots {
				assert.NoError(t, xml.Unmarshal([]byte(plot.SVG()), new(struct{})))
				assert.NotContains(t, plot.SVG(), "NaN")
			}
			if strings.Contains(strings.Join(report.Notes, " "), "left out") {
				systemtest.Missing(t, "%v", report.Notes)
			}
			left, err := os.ReadDir(dir)
			require.NoError(t, err)
			assert.Empty(t, left)
		})
	}
}

func mustFind(t *testing.T, text string) Workload {
	t.Helper()
	w, err := Find(text)
	require.NoError(t, err)
	return w
}

func TestOnlyTheNamedPartsRun(t *testing.T) {
	report, err := mustFind(t, "metadata:members").Run(t.Context(), Options{Quick: true})
	require.NoError(t, err)
	require.Len(t, report.Tables, 1)
	assert.Equal(t, "SET MEMBER ATTRIBUTES", report.Tables[0].Title)
	assert.Len(t, mustFind(t, "metadata").Parts, 3)

	for _, text := range []string{"metadata:copy", "metadata:", "qos:all"} {
		_, err := Find(text)
		assert.ErrorContains(t, err, "has no part", text)
	}
}

func TestFiguresAreJudged(t *testing.T) {
	var s session
	s.figure(Figure{Name: "room", Value: 1.61, Unit: "times", AtMost: 1.6})
	s.figure(Figure{Name: "wait", Value: 50, Unit: "ms", AtMost: 50})
	s.figure(Figure{Name: "rate", Value: 59_000.5, Unit: "a second", AtLeast: 740_000})
	s.figure(Figure{Name: "share", Value: 90, Unit: "%", AtLeast: 85})
	s.figure(Figure{Name: "rest", Value: 3, Unit: "ms"})
	assert.Equal(t, `figure  value            target
room    1.61 times       at most 1.6 times: missed
wait    50 ms            at most 50 ms: met
rate    59,000 a second  at least 740,000 a second: missed
share   90 %             at least 85 %: met
rest    3 ms             -
`, s.report.Figures.String())
}

func TestActiveWithoutClang(t *testing.T) {
	t.Setenv("PATH", "")
	report, err := mustFind(t, "active").Run(t.Context(), Options{Quick: true})
	require.NoError(t, err)
	assert.Contains(t, strings.Join(report.Notes, "\n"), "The C function is left out: clang")
	require.Len(t, report.Tables, 9)
	first := report.Tables[0]
	assert.Equal(t, "Select 20% of 4.0 MiB, 1 Gbit/s link", first.Title)
	require.Len(t, first.Rows, 5)
	rival, _ := first.row(fairRival)
	builtin, _ := first.row("built-in, pipelined")
	assert.InEpsilon(t, 4<<20, rival.WireBytes, 0.01)
	assert.InEpsilon(t, 4<<20/5, builtin.WireBytes, 0.03)
	assert.Equal(t, 4.0, builtin.Target.Speedup)
}

func TestMediansRatiosAndTargets(t *testing.T) {
	taking := func(seconds ...time.Duration) func(context.Context) error {
		return func(context.Context) error {
			time.Sleep(seconds[0] * time.Second)
			seconds = seconds[1:]
			return nil
		}
	}
	synctest.Test(t, func(t *testing.T) {
		s := &session{Options: Options{Repeat: 4}}
		c := comparison{title: "Title", check: func(context.Context) error { return nil }, cases: []rival{
			{name: "old", run: taking(10, 14), slow: true},
			{name: "new", run: taking(3, 90, 1, 3), baseline: "old", target: lessTime(75)},
			{name: "worse", run: taking(24, 24, 24, 24), baseline: "old", target: 1},
		}}
		table, err := s.compare(t.Context(), c)
		require.NoError(t, err)
		assert.Equal(t, `Title
case   runs  median  speedup             over  target
old    2     12 s    -                   -     -
new    4     3 s     4.00x (-75% time)   old   4.00x (-75% time): met
worse  4     24 s    0.50x (+100% time)  old   1.00x (+0% time): missed
`, table.String())

		c.cases = []rival{{name: "part", run: taking(2, 2, 2, 2), share: 5, check: c.check}}
		table, err = s.compare(t.Context(), c)
		require.NoError(t, err)
		assert.Contains(t, table.String(), "part (scaled from 1/5)  4     10 s")

		c.cases, c.check = []rival{{name: "fast", run: taking(1)}}, func(context.Context) error { return errors.New("wrong answer") }
		_, err = s.compare(t.Context(), c)
		assert.EqualError(t, err, "Title: fast: wrong answer")
	})
}

func TestLinkKeepsItsRateEvenAfterIdling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLink(nil)
		l.isLimited.Store(true)
		near, far := net.Pipe()
		limited, data := linkConn{near, l}, make([]byte, gigabit/10)
		for _, ends := range [][2]net.Conn{{limited, far}, {far, limited}} {
			time.Sleep(time.Hour)
			started := time.Now()
			go func() { _, _ = ends[0].Write(data) }()
			_, err := io.CopyN(io.Discard, ends[1], int64(len(data)))
			require.NoError(t, err)
			assert.InDelta(t, 97.5, time.Since(started).Seconds()*1000, 2.5)
		}
		assert.EqualValues(t, 2*len(data), l.bytes.Load())
	})
}
