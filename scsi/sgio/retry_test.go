package sgio

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
)

const opSubmit, opFetch = 0xD0, 0xD1

var stopping = scsi.Sense{Key: scsi.NotReady, Code: unitNotReady}.Result()

// troubledHost has a session with a real target, and sends each command by way of do.
type troubledHost struct {
	strictHost
	target *scsi.Target
	do     func(*scsi.Command) (scsi.Result, error)
}

func newTroubledHost(t *testing.T, unit *cannedUnit) *troubledHost {
	h := &troubledHost{target: scsi.NewTarget(unit, nil)}
	h.Nexus = h.target.Connect(scsi.Initiator{})
	h.do = h.pass
	t.Cleanup(func() { assert.NoError(t, h.Close()) })
	return h
}

func (h *troubledHost) Do(_ context.Context, cmd *scsi.Command) (scsi.Result, error) {
	return h.do(cmd)
}

func (h *troubledHost) pass(cmd *scsi.Command) (scsi.Result, error) {
	return h.strictHost.Do(context.Background(), cmd)
}

func (h *troubledHost) logInAgain() {
	_ = h.Close()
	h.Nexus = h.target.Connect(scsi.Initiator{})
}

// beforeFetch makes something happen ahead of the nth FETCH.
func (h *troubledHost) beforeFetch(nth int, event func()) {
	h.do = func(cmd *scsi.Command) (scsi.Result, error) {
		if cmd.CDB[0] == opFetch {
			nth--
			if nth == 0 {
				event()
			}
		}
		return h.pass(cmd)
	}
}

func (h *troubledHost) run(ctx context.Context) (scsi.Result, error) {
	return newDevice(h, testTransfer).Do(ctx, longCommand(0, 4*testTransfer))
}

func TestLostResultIsAnError(t *testing.T) {
	losses := map[string]func(*troubledHost){
		"new session": (*troubledHost).logInAgain,
		"expiry":      func(*troubledHost) { time.Sleep(62 * time.Second) },
	}
	pastEnd := scsi.Sense{Key: scsi.RecoveredError, Code: scsi.ReadPastEnd}.Bytes()
	for name, lose := range losses {
		for _, sense := range [][]byte{nil, pastEnd} {
			for nth := 1; nth <= 3; nth++ {
				synctest.Test(t, func(t *testing.T) {
					unit := &cannedUnit{data: make([]byte, 2*testTransfer+9), sense: sense}
					h := newTroubledHost(t, unit)
					h.beforeFetch(nth, func() { lose(h) })
					result, err := h.run(t.Context())
					require.ErrorContains(t, err, "the command ran, but its reply was lost", "%s before FETCH %d", name, nth)
					assert.Zero(t, result.DataInLen)
					assert.Equal(t, 1, unit.runs)
				})
			}
		}
	}
}

func TestFetchRidesOutAUnitAttention(t *testing.T) {
	for nth := 1; nth <= 3; nth++ {
		unit := &cannedUnit{data: make([]byte, 2*testTransfer+9)}
		h := newTroubledHost(t, unit)
		h.beforeFetch(nth, h.target.Reset)
		result, err := h.run(t.Context())
		require.NoError(t, err)
		assert.Equal(t, len(unit.data), result.DataInLen)
		assert.Equal(t, 1, unit.runs)
	}
}

func TestRoundResultArrivesFromATargetWithoutFetchPart(t *testing.T) {
	unit := &cannedUnit{data: make([]byte, 2*testTransfer)}
	h := newTroubledHost(t, unit)
	h.do = func(cmd *scsi.Command) (scsi.Result, error) {
		cmd.CDB[1] = 0
		return h.pass(cmd)
	}
	result, err := h.run(t.Context())
	require.NoError(t, err)
	assert.Equal(t, len(unit.data), result.DataInLen)
}

func TestGracefulRestartFailsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unit := &cannedUnit{data: []byte("abc")}
		h, closes := newTroubledHost(t, unit), time.Now().Add(11*time.Second)
		h.do = func(*scsi.Command) (scsi.Result, error) {
			if time.Now().Before(closes) {
				return stopping, nil
			}
			h.logInAgain()
			h.do = h.pass
			return scsi.Result{}, errors.New("the connection closed under the command")
		}
		result, err := h.run(t.Context())
		require.NoError(t, err)
		assert.Equal(t, scsi.Result{DataInLen: 3}, result)
		assert.Equal(t, 1, unit.runs)
	})
}

func TestWaitingHasAnEnd(t *testing.T) {
	for patience, refusal := range map[time.Duration]scsi.Result{
		restartPatience: stopping,
		busyPatience:    {Status: scsi.Busy},
		0:               scsi.Sense{Key: scsi.UnitAttention}.Result(),
	} {
		synctest.Test(t, func(t *testing.T) {
			h, started := newTroubledHost(t, &cannedUnit{}), time.Now()
			h.do = func(*scsi.Command) (scsi.Result, error) { return refusal, nil }
			result, err := h.run(t.Context())
			require.NoError(t, err)
			assert.Equal(t, refusal, result)
			assert.WithinDuration(t, started.Add(patience), time.Now(), longestPause)
		})
	}
}

func TestCommandWithoutAnAnswerIsNotRepeated(t *testing.T) {
	unit, cut := &cannedUnit{}, errors.New("the connection closed")
	h := newTroubledHost(t, unit)
	h.do = func(cmd *scsi.Command) (scsi.Result, error) {
		result, err := h.pass(cmd)
		if cmd.CDB[0] == opSubmit && result.Status == scsi.Good {
			return scsi.Result{}, cut
		}
		return result, err
	}
	_, err := h.run(t.Context())
	require.ErrorIs(t, err, cut)
	assert.Equal(t, 1, unit.runs)
}

func TestInnerRefusalIsFinal(t *testing.T) {
	for _, sense := range []scsi.Sense{{Key: scsi.IllegalRequest, Code: scsi.InsufficientResources}, {Key: scsi.NotReady}} {
		unit := &cannedUnit{sense: sense.Bytes()}
		result, err := open(t, unit).Do(t.Context(), longCommand(0, 10))
		require.NoError(t, err)
		assert.Equal(t, sense.Result(), result)
		assert.Equal(t, 1, unit.runs)
	}
}

func TestFullTunnelIsWaitedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unit := &cannedUnit{data: []byte("abc")}
		h := newTroubledHost(t, unit)
		for tag := scsi.Tag(0); ; tag++ {
			result, err := h.pass(scsi.Submit(tag, longCommand(0, 3)))
			require.NoError(t, err)
			if scsi.TunnelIsFull(senseOf(result)) {
				break
			}
		}
		time.Sleep(55 * time.Second) // those results expire after a minute
		unit.runs = 0
		result, err := h.run(t.Context())
		require.NoError(t, err)
		assert.Equal(t, scsi.Result{DataInLen: 3}, result)
		assert.Equal(t, 1, unit.runs)
	})
}
