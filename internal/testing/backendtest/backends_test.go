package backendtest

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/server/daemon"
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/rados"
	"osdtarget/osdcmd"
)

// place is where one store is: in a pool if it names one, and otherwise in the folder.
type place struct {
	dir  string
	pool rados.Config
}

// backends has a maker of empty places for each back end.
var backends = map[string]func(testing.TB) place{
	"folder": func(t testing.TB) place { return place{dir: t.TempDir()} },
}

func onEachBackend(t *testing.T, test func(*testing.T, place)) {
	t.Parallel()
	for name, newPlace := range backends {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newPlace(t))
		})
	}
}

func (p place) open() (disk.FS, error) {
	if p.pool.Pool == "" {
		return disk.OpenFolder(p.dir)
	}
	return rados.Open(context.Background(), p.pool)
}

// withFiles lends use the place's files.
func (p place) withFiles(t testing.TB, use func(disk.FS)) {
	t.Helper()
	fsys := must(p.open())
	defer func() { assert.NoError(t, fsys.Close()) }()
	use(fsys)
}

// withTarget lends use a target on the place, and checks the store afterwards.
func (p place) withTarget(t testing.TB, use func(url string)) {
	t.Helper()
	target, err := daemon.Start(daemon.Config{Dir: p.dir, Rados: p.pool})
	require.NoError(t, err)
	defer func() {
		assert.NoError(t, target.Shutdown(context.Background()))
		assert.Empty(t, p.faults())
	}()
	use(target.URL())
}

func (p place) withPartition(t testing.TB, use func(*client.Partition)) {
	t.Helper()
	p.withTarget(t, func(url string) {
		osd := must(client.Dial(t.Context(), url))
		defer func() { assert.NoError(t, osd.Close()) }()
		use(osd.Partition(client.DefaultPartition))
	})
}

func (p place) faults() (faults []error) {
	err := osdcmd.CheckOn(context.Background(), must(p.open()), osdcmd.CheckOptions{}, func(f osdcmd.Fault) { faults = append(faults, errors.New(f.Text)) })
	if err != nil {
		faults = append(faults, err)
	}
	return faults
}

// must is for calls whose failure is not what the test is about.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
