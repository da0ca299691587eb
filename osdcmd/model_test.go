package osdcmd_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/server/daemon"
	"osdtarget/internal/testing/model"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

var (
	modelSeeds = flag.Uint64("model.seeds", 8, "how many random command sequences TestModel runs")
	modelSteps = flag.Int("model.steps", 400, "how many commands each sequence of TestModel has")
)

// modelTarget is a device behind iSCSI on loopback.
type modelTarget struct {
	t        *testing.T
	dir      string
	daemon   *daemon.Daemon
	sessions []*iscsi.Session
}

func newModelTarget(t *testing.T) *modelTarget {
	target := &modelTarget{t: t, dir: t.TempDir()}
	t.Cleanup(target.stop)
	return target
}

// dial returns a new session, first starting the target if it is stopped.
func (m *modelTarget) dial() scsi.Transport {
	var err error
	if m.daemon == nil {
		m.daemon, err = daemon.Start(daemon.Config{Dir: m.dir, Verify: true})
		require.NoError(m.t, err)
	}
	address, err := iscsi.ParseURL(m.daemon.URL())
	require.NoError(m.t, err)
	session, err := iscsi.Dial(m.t.Context(), address, iscsi.DialConfig{})
	require.NoError(m.t, err)
	m.sessions = append(m.sessions, session)
	return session
}

func (m *modelTarget) stop() {
	for _, session := range m.sessions {
		assert.NoError(m.t, session.Close())
	}
	if m.daemon != nil {
		assert.NoError(m.t, m.daemon.Shutdown(context.Background()))
	}
	m.sessions, m.daemon = nil, nil
}

// modelDevice returns a device and a transport that stays in the process.
func modelDevice(t *testing.T) (*osdcmd.Device, scsi.Transport) {
	device, err := osdcmd.Open(t.TempDir(), osdcmd.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, errors.Join(checkStructure(device), device.Close())) })
	return device, scsi.NewTarget(device, nil).Connect(scsi.Initiator{})
}

func TestModelKnowsEveryCommand(t *testing.T) {
	device, _ := modelDevice(t)
	var supported []wire.Action
	for _, op := range device.Operations() {
		supported = append(supported, wire.Action(op.ServiceAction))
	}
	require.Equal(t, supported, model.Actions())
}

// TestModel holds the device against the model over iSCSI. For a longer run:
//
//	go test ./osdcmd -run 'TestModel$' -model.seeds 500
//
// With -run 'TestModel$/seed=7$' it repeats one sequence.
func TestModel(t *testing.T) {
	good, refused := map[wire.Action]int{}, map[wire.Action]int{}
	var finished uint64
	for seed := range *modelSeeds {
		t.Run(fmt.Sprintf("seed=%d", seed), func(t *testing.T) {
			modelSequence(t, seed, func(action wire.Action, reply model.Reply) {
				if reply.Err == nil {
					good[action]++
				} else {
					refused[action]++
				}
			})
			finished++
		})
	}
	if finished < *modelSeeds {
		return
	}
	for _, action := range model.Actions() {
		t.Logf("%v: %d good, %d refused", action, good[action], refused[action])
		assert.NotZero(t, good[action], "%v never succeeded", action)
	}
	assert.Greater(t, len(refused), len(good)*3/4, "most commands are also refused at times")
}

func modelSequence(t *testing.T, seed uint64, count func(wire.Action, model.Reply)) {
	ctx, rng, target := t.Context(), rand.New(rand.NewPCG(seed, 0)), newModelTarget(t)
	checker, err := model.NewChecker(ctx, target.dial())
	require.NoError(t, err)
	var history []string
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("%v\nafter %d steps, of which the last were:\n%s", err, len(history), strings.Join(history[max(0, len(history)-20):], "\n"))
		}
	}
	for range *modelSteps {
		if rng.IntN(150) == 0 {
			target.stop()
			checker.Transport = target.dial()
			history = append(history, "restart")
			check(checker.Compare(ctx))
		}
		cmd := checker.Model.Generate(rng)
		reply, err := checker.Do(ctx, cmd)
		check(err)
		history = append(history, fmt.Sprintf("%v: %v", cmd, reply.Err))
		count(cmd.Action, reply)
		if reply.Err != nil || rng.IntN(4) == 0 {
			check(checker.CompareAround(ctx, cmd))
		}
	}
	check(checker.Compare(ctx))
}
