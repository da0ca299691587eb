package osdtest_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// faultyLog is an object whose APPENDs a rule strikes.
type faultyLog struct {
	t      *testing.T
	target *osdtest.Target
	object *client.Object
	fault  *osdtest.Fault
}

func newFaultyLog(t *testing.T, rule osdtest.Rule) *faultyLog {
	target := osdtest.New(t)
	object, err := target.Client.Partition(client.DefaultPartition).Create(t.Context(), client.AnyID, nil)
	require.NoError(t, err)
	rule.Command = wire.Append
	fault, err := target.Inject(rule)
	require.NoError(t, err)
	return &faultyLog{t: t, target: target, object: object, fault: fault}
}

func (l *faultyLog) append(ctx context.Context) error {
	_, err := l.object.Append(ctx, []byte("x"))
	return err
}

// held starts an APPEND, and returns once the rule has struck it.
func (l *faultyLog) held(ctx context.Context) <-chan error {
	ended := make(chan error, 1)
	go func() { ended <- l.append(ctx) }()
	require.Eventually(l.t, func() bool { return l.fault.Strikes() == 1 }, time.Minute, time.Millisecond)
	return ended
}

// appended counts the APPENDs that ran.
func (l *faultyLog) appended() int {
	n, _ := l.object.Data(l.t.Context()).ReadAt(make([]byte, 100), 0)
	return n
}

func TestADropLosesTheCommandOrItsReply(t *testing.T) {
	for drop, ran := range map[osdtest.Drop]int{osdtest.DropBefore: 0, osdtest.DropAfter: 1} {
		log := newFaultyLog(t, osdtest.Rule{Drop: drop})
		require.ErrorIs(t, log.append(t.Context()), iscsi.ErrConnectionLost)
		assert.Equal(t, ran, log.appended(), drop)
	}
}

func TestTheClientRidesOutBusyAndRunsOnce(t *testing.T) {
	for _, status := range []scsi.Status{scsi.Busy, scsi.TaskSetFull} {
		log := newFaultyLog(t, osdtest.Rule{Nth: 1, Status: status})
		require.NoError(t, log.append(t.Context()))
		assert.Equal(t, 1, log.fault.Strikes())
		assert.Equal(t, 1, log.appended())
	}
}

func TestTheClientGivesUpOnEndlessUnitAttentions(t *testing.T) {
	log := newFaultyLog(t, osdtest.Rule{SenseKey: scsi.UnitAttention, SenseCode: scsi.PowerOnOrReset})
	require.ErrorContains(t, log.append(t.Context()), "UNIT ATTENTION")
	assert.Zero(t, log.appended())
}

func TestAnAbortEndsAHeldCommandUnrun(t *testing.T) {
	for _, rule := range []osdtest.Rule{{Hang: true}, {Delay: time.Hour}} {
		log := newFaultyLog(t, rule)
		ctx, cancel := context.WithCancel(t.Context())
		ended := log.held(ctx)
		cancel()
		err := <-ended
		require.ErrorIs(t, err, context.Canceled)
		require.NotErrorIs(t, err, iscsi.ErrConnectionLost)
		assert.Zero(t, log.appended())
	}
}

func TestRemovingARuleLetsItsCommandsRun(t *testing.T) {
	for _, rule := range []osdtest.Rule{{Hang: true}, {Delay: time.Hour}} {
		log := newFaultyLog(t, rule)
		ended := log.held(t.Context())
		assert.Zero(t, log.appended())
		log.fault.Remove()
		log.fault.Remove()
		require.NoError(t, <-ended)
		assert.Equal(t, 1, log.appended())
	}
}

func TestALostConnectionEndsAHang(t *testing.T) {
	log := newFaultyLog(t, osdtest.Rule{Hang: true})
	ended := log.held(t.Context())
	_, err := log.target.Inject(osdtest.Rule{Command: wire.FlushOSD, Drop: osdtest.DropBefore})
	require.NoError(t, err)
	require.ErrorIs(t, log.target.Client.Flush(t.Context()), iscsi.ErrConnectionLost)
	require.ErrorIs(t, <-ended, iscsi.ErrConnectionLost)
	assert.Zero(t, log.appended())
}

func TestARestartEndsAHangAndKeepsTheRule(t *testing.T) {
	log := newFaultyLog(t, osdtest.Rule{Hang: true, Nth: 1})
	second, err := log.target.Inject(osdtest.Rule{Command: wire.Append, Nth: 2, SenseKey: scsi.MediumError})
	require.NoError(t, err)
	ended := log.held(t.Context())
	require.NoError(t, log.target.Restart())
	require.ErrorContains(t, <-ended, "injected hang")
	require.ErrorContains(t, log.append(t.Context()), "MEDIUM ERROR")
	assert.Equal(t, 1, second.Strikes())
	assert.Zero(t, log.appended())
}

func TestWrongRulesAreRefused(t *testing.T) {
	target := osdtest.New(t)
	for words, rule := range map[string]osdtest.Rule{
		"no effect":    {Command: wire.Write},
		"nth=-1":       {Nth: -1, Hang: true},
		"chance=2":     {Chance: 2, Hang: true},
		"sense=0/0c00": {SenseCode: scsi.WriteError},
		"status=":      {Status: scsi.CheckCondition},
		"drop=soon":    {Drop: "soon"},
		"not both":     {Command: wire.Write, Opcodes: []uint8{0x12}, Hang: true},
	} {
		_, err := target.Inject(rule)
		assert.ErrorContains(t, err, words)
	}
}
