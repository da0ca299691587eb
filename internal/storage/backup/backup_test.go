package backup

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var moment = Moment{Mark: []byte("mark\x00\xff"), LastFile: 1 << 62}

// target is a server on a store that only notes what is asked of it.
type target struct {
	*Server
	dir string

	mu    sync.Mutex
	calls []string
	// rest runs while the store comes to rest.
	rest func(context.Context) error
}

func start(t *testing.T, dir string, rest func(context.Context) error) *target {
	tg := &target{dir: dir, rest: rest}
	folder, err := os.OpenRoot(dir)
	require.NoError(t, err)
	defer func() { require.NoError(t, folder.Close()) }()
	tg.Server, err = Serve(folder, tg.freezeStore, slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	t.Cleanup(func() { _ = tg.Close() }) // some tests close it sooner
	return tg
}

func (tg *target) note(call string) {
	tg.mu.Lock()
	defer tg.mu.Unlock()
	tg.calls = append(tg.calls, call)
}

func (tg *target) heard() []string {
	tg.mu.Lock()
	defer tg.mu.Unlock()
	return tg.calls
}

func (tg *target) freezeStore(ctx context.Context) (*Frozen, error) {
	if tg.rest != nil {
		if err := tg.rest(ctx); err != nil {
			return nil, err
		}
	}
	tg.note("freeze")
	return &Frozen{Moment: moment, ThawDatabase: func() { tg.note("thaw database") }, Thaw: func() { tg.note("thaw") }}, nil
}

// kill stops the server without a last answer.
func (tg *target) kill(t *testing.T) {
	path := filepath.Join(tg.dir, FileName)
	synctest.Wait()
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, tg.Close())
	require.NoError(t, os.WriteFile(path, content, 0o600))
}

func connect(t *testing.T, dir string) *Client {
	c, err := Connect(dir)
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() }) // some tests close it sooner
	return c
}

// whileFrozen runs a test, on a clock of its own, in the first phase of a backup.
func whileFrozen(t *testing.T, test func(held context.Context, t *testing.T, tg *target, c *Client)) {
	synctest.Test(t, func(t *testing.T) {
		tg := start(t, t.TempDir(), nil)
		c := connect(t, tg.dir)
		held, got, err := c.Freeze(t.Context())
		require.NoError(t, err)
		require.Equal(t, moment, got)
		test(held, t, tg, c)
	})
}

func TestAMomentHoldsForAsLongAsItIsNeeded(t *testing.T) {
	whileFrozen(t, func(held context.Context, t *testing.T, tg *target, c *Client) {
		_, err := Connect(tg.dir)
		assert.ErrorIs(t, err, ErrBusy)
		time.Sleep(3 * silenceTimeout)
		assert.Equal(t, []string{"freeze"}, tg.heard())
		require.NoError(t, c.ThawDatabase(held))
		time.Sleep(3 * silenceTimeout)
		assert.Equal(t, []string{"freeze", "thaw database"}, tg.heard())
		require.NoError(t, c.Finish(held))
		require.NoError(t, errors.Join(c.Close(), tg.Close()))
		assert.Equal(t, []string{"freeze", "thaw database", "thaw"}, tg.heard())
	})
}

func TestTheTargetThawsWhenABackupGoes(t *testing.T) {
	whileFrozen(t, func(_ context.Context, t *testing.T, tg *target, c *Client) {
		require.NoError(t, c.Close())
		time.Sleep(2 * pollInterval)
		assert.Equal(t, []string{"freeze", "thaw"}, tg.heard())
	})
	whileFrozen(t, func(_ context.Context, t *testing.T, tg *target, c *Client) {
		require.NoError(t, c.Close())
		_, _, err := connect(t, tg.dir).Freeze(t.Context())
		require.NoError(t, err)
		assert.Equal(t, []string{"freeze", "thaw", "freeze"}, tg.heard(), "the next one came before the target looked")
	})
}

func TestABackupThatStandsStillLosesItsMoment(t *testing.T) {
	whileFrozen(t, func(_ context.Context, t *testing.T, tg *target, c *Client) {
		c.stop()
		time.Sleep(silenceTimeout + 2*pollInterval)
		assert.Equal(t, []string{"freeze", "thaw"}, tg.heard())
		assert.ErrorContains(t, c.Finish(t.Context()), "stood still for 1m")
	})
}

func TestABackupFailsWithItsTarget(t *testing.T) {
	whileFrozen(t, func(held context.Context, t *testing.T, tg *target, c *Client) {
		require.NoError(t, tg.Close())
		assert.Equal(t, []string{"freeze", "thaw"}, tg.heard())
		<-held.Done()
		assert.EqualError(t, context.Cause(held), "the target was stopped")
		assert.EqualError(t, c.Finish(t.Context()), "the target was stopped")
	})
	whileFrozen(t, func(held context.Context, t *testing.T, tg *target, c *Client) {
		require.NoError(t, c.ThawDatabase(held))
		tg.kill(t)
		assert.ErrorIs(t, c.Finish(held), ErrNoAnswer)
	})
	for _, databaseIsCopied := range []bool{false, true} {
		whileFrozen(t, func(held context.Context, t *testing.T, tg *target, c *Client) {
			if databaseIsCopied {
				require.NoError(t, c.ThawDatabase(held))
			}
			tg.kill(t)
			start(t, tg.dir, nil)
			time.Sleep(3 * beatInterval)
			assert.EqualError(t, c.Finish(t.Context()), "the target was restarted")
		})
	}
}

func TestEveryWaitForAMomentEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		_, err := Connect(dir)
		assert.ErrorContains(t, err, "takes no backups")

		tg := start(t, dir, func(ctx context.Context) error {
			<-ctx.Done()
			return ctx.Err()
		})
		c := connect(t, dir)
		_, _, err = c.Freeze(t.Context())
		assert.ErrorContains(t, err, "the target cannot hold its store still")
		require.NoError(t, errors.Join(c.Close(), tg.Close()))

		_, _, err = connect(t, dir).Freeze(t.Context())
		assert.ErrorIs(t, err, ErrNoAnswer)
	})
}

func TestAHalfWrittenMessageIsNone(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), FileName))
	require.NoError(t, err)
	defer func() { require.NoError(t, file.Close()) }()
	require.NoError(t, requestSlot.write(file, request{Token: "aaaa", Phase: frozen}))
	for offset, part := range map[int64]string{20: "b", 4: "\xff"} {
		_, err = file.WriteAt([]byte(part), offset)
		require.NoError(t, err)
		_, ok := requestSlot.read(file)
		assert.False(t, ok)
	}
}

func TestATargetOnCephIsKnownWhileItRuns(t *testing.T) {
	dir := t.TempDir()
	assert.False(t, IsInCeph(dir))
	announcement, err := AnnounceCeph(dir)
	require.NoError(t, err)
	assert.True(t, IsInCeph(dir))
	require.NoError(t, announcement.Close())
	assert.False(t, IsInCeph(dir))
}
