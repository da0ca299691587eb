package osdcmd_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
	"osdtarget/internal/testing/systemtest"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// signedAhead returns a command whose nonce is so far ahead of the clock.
func (r *keyedRig) signedAhead(lead time.Duration, request wire.Request) *scsi.Command {
	signed, _ := r.signAt(r.clock().Add(lead), request, r.issue(request)...)
	return signed.Command
}

func TestReplayIsRefused(t *testing.T) {
	restarts := map[string]func(*keyedRig) *simdisk.Disk{
		"stop":       func(r *keyedRig) *simdisk.Disk { r.close(); return r.disk.Kill() },
		"kill":       func(r *keyedRig) *simdisk.Disk { return r.disk.Kill() },
		"power loss": func(r *keyedRig) *simdisk.Disk { return r.disk.PowerLoss(rand.New(rand.NewPCG(1, 1))) },
		"format":     func(r *keyedRig) *simdisk.Disk { r.must(onRoot(wire.FormatOSD)); return r.disk.Kill() },
	}
	for name, restart := range restarts {
		for _, method := range signedMethods[1:] {
			t.Run(name+" "+method.String(), func(t *testing.T) {
				r := newKeyedRig(t)
				r.method = method
				r.pass(time.Minute)
				request := asking(onRoot(wire.GetAttributes), wire.RootClock) // it has no change of its own to store
				sent := []*scsi.Command{r.signedAhead(-time.Second, request), r.signedAhead(0, request), r.signedAhead(time.Minute, request)}
				for _, cmd := range sent {
					require.Nil(t, r.senseOf(r.execute(cmd)))
					r.hasCode(0x2406, r.senseOf(r.execute(cmd)))
				}
				for range 2 {
					r.restartOn(restart(r))
					for _, cmd := range sent {
						r.hasCode(0x2407, r.senseOf(r.execute(cmd)))
					}
					r.pass(time.Minute)
					r.must(request)
				}
			})
		}
	}
}

func TestNonceWindow(t *testing.T) {
	r := newKeyedRig(t)
	r.pass(time.Hour)
	check := func(oldest, newest time.Duration) {
		for _, lead := range []time.Duration{-oldest - time.Millisecond, newest + time.Millisecond} {
			e := r.senseOf(r.execute(r.signedAhead(lead, on(wire.Create, 0))))
			r.hasCode(0x2407, e, lead)
			assert.EqualValues(t, r.now.Load(), e.Info)
		}
		for _, lead := range []time.Duration{-oldest, newest} {
			assert.Nil(t, r.senseOf(r.execute(r.signedAhead(lead, on(wire.Create, 0)))), lead)
		}
	}
	check(5*time.Minute, 5*time.Minute)
	r.must(setting(on(wire.SetAttributes, 0), sizedAttr(wire.PartitionOldestNonce, 1000), sizedAttr(wire.PartitionNewestNonce, 2000)))
	check(time.Second, 2*time.Second)
	limit := wire.Uint(r.peek(0, 0, wire.RootOldestNonce))
	r.hasCode(0x2600, r.send(setting(on(wire.SetAttributes, 0), sizedAttr(wire.PartitionOldestNonce, limit+1))))
}

func TestForgedCommandUsesNoNonceUp(t *testing.T) {
	r := newKeyedRig(t)
	cmd := r.sign(on(wire.Create, 0)).Command
	cmd.CDB[184] ^= 1
	r.pointsTo(184, r.senseOf(r.execute(cmd)))
	cmd.CDB[184] ^= 1
	assert.Nil(t, r.senseOf(r.execute(cmd)))
}

func TestFullNonceTableStaysBoundedAndRefusesReplays(t *testing.T) {
	systemtest.SkipSweepIfShort(t)
	r := newKeyedRig(t)
	r.method = wire.CommandResponse
	request := at(wire.Read, r.put("x"), 0, 1)
	credentials := r.issue(request)
	var kept []*scsi.Command
	for i := range osdcmd.MaxNonces + 10_000 {
		if i%100 == 0 {
			r.pass(time.Millisecond)
		}
		signed, _ := r.signAt(r.clock(), request, credentials...)
		if result := r.execute(signed.Command); result.Status != scsi.Good {
			t.Fatal(i, r.senseOf(result))
		}
		if i%97 == 0 {
			kept = append(kept, signed.Command)
		}
	}
	assert.LessOrEqual(t, r.device.RememberedNonces(), osdcmd.MaxNonces)
	refusals := map[scsi.SenseCode]int{}
	for _, cmd := range kept {
		e := r.senseOf(r.execute(cmd))
		require.NotNil(t, e)
		refusals[e.Code]++
	}
	assert.NotZero(t, refusals[0x2407], "the oldest are forgotten")
	assert.Equal(t, len(kept), refusals[0x2406]+refusals[0x2407])
}
