package inject

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const object = wire.FirstID + 5

// rig is a device with one object, behind some rules.
type rig struct {
	t      *testing.T
	device *osdcmd.Device
	target *scsi.Target
	nexus  *scsi.Nexus
	log    strings.Builder
}

func newRig(t *testing.T, rules ...string) *rig {
	device, err := osdcmd.Open(t.TempDir(), osdcmd.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, device.Close()) })
	r, set := &rig{t: t, device: device, target: scsi.NewTarget(device, nil)}, &Set{}
	set.Attach(r.target, slog.New(slog.NewTextHandler(&r.log, nil)))
	r.nexus = r.target.Connect(scsi.Initiator{})
	r.run(testUnitReady())
	require.Equal(t, "..", r.outcomes(r.on(wire.CreatePartition, 0), r.on(wire.Create, object)))
	addRules(t, set, rules...)
	return r
}

func addRules(t *testing.T, set *Set, rules ...string) {
	for _, text := range rules {
		rule, err := Parse(text)
		require.NoError(t, err)
		_, err = set.Add(rule)
		require.NoError(t, err)
	}
}

func testUnitReady() *scsi.Command { return &scsi.Command{CDB: make([]byte, 6)} }

func (r *rig) on(action wire.Action, id wire.ID, batch ...wire.BatchOp) *scsi.Command {
	request := wire.Request{CDB: wire.CDB{Action: action, Partition: wire.FirstID, Object: id}, Batch: batch}
	cdb, out, err := request.Encode()
	require.NoError(r.t, err)
	return &scsi.Command{CDB: cdb, DataOut: out}
}

func (r *rig) run(cmd *scsi.Command) scsi.Result { return r.nexus.Execute(r.t.Context(), cmd) }

// outcomes has a letter for each command: a dot for GOOD, or else the first of its sense key or status.
func (r *rig) outcomes(commands ...*scsi.Command) string {
	var letters []byte
	for _, cmd := range commands {
		result := r.run(cmd)
		name := strings.Replace(result.Status.String(), "GOOD", ".", 1)
		if sense, err := scsi.ParseSense(result.Sense); err == nil {
			name = sense.Key.String()
		}
		letters = append(letters, name[0])
	}
	return string(letters)
}

func (r *rig) writes(count int) (letters string) {
	for range count {
		letters += r.outcomes(r.on(wire.Write, object))
	}
	return letters
}

func TestRulesCountByThemselvesAndTheOldestWins(t *testing.T) {
	r := newRig(t, "delay=1ns", "command=read,hang", "every=3,status=busy", "every=2,sense=3/0c00", "nth=5,status=task-set-full")
	assert.Equal(t, ".MBMTB.M", r.writes(8))
	assert.Equal(t, 8+6, strings.Count(r.log.String(), `level=WARN msg="injected a fault"`))
	assert.Contains(t, r.log.String(), `rule="nth=5,status=task-set-full" command=WRITE partition=0x10000 object=0x10005`)
}

func TestASeedRepeatsItsChances(t *testing.T) {
	strikes := func(seed string) string { return newRig(t, "chance=0.25,status=busy,seed="+seed).writes(400) }
	first := strikes("1")
	assert.InDelta(t, 100, strings.Count(first, "B"), 30)
	assert.Equal(t, first, strikes("1"))
	assert.NotEqual(t, first, strikes("2"))
}

func TestAUnitAttentionUsesUpNoTurn(t *testing.T) {
	r := newRig(t, "nth=2,status=busy")
	r.nexus = r.target.Connect(scsi.Initiator{})
	assert.Equal(t, "U.B.", r.writes(4))
}

func TestFiltersPickCommands(t *testing.T) {
	for filter, want := range map[string]string{
		"command=write":              ".B...",
		"command=test-unit-ready":    "B....",
		"command=0x7f":               ".BBBB",
		"partition=0x10000":          ".BBBB",
		"partition=0x10001":          ".....",
		"object=0x10005":             ".B.B.",
		"command=batch,object=65541": "...B.",
	} {
		r := newRig(t, filter+",status=busy")
		assert.Equal(t, want, r.outcomes(
			testUnitReady(), r.on(wire.Write, object), r.on(wire.Create, object+1),
			r.on(wire.Batch, 0, wire.BatchOp{Code: wire.BatchFind, Object: object}),
			r.on(wire.Batch, 0, wire.BatchOp{Code: wire.BatchCreate, Object: object + 2}),
		), filter)
	}
}

func TestTunnelledCommandsCountAsThemselvesOnce(t *testing.T) {
	for rule, want := range map[string]string{"nth=2": "..B...", "command=write,nth=3": "....B.", "command=fetch,nth=1": ".B...."} {
		r, got := newRig(t, rule+",status=busy"), ""
		for tag := range scsi.Tag(3) {
			got += r.outcomes(scsi.Submit(tag, r.on(wire.Write, object)))
			got += strings.Replace(r.outcomes(scsi.Fetch(tag, 0, nil)), "I", ".", 1) // there may be nothing to fetch
		}
		assert.Equal(t, want, got, rule)
	}
}

func TestAFailedCommandDoesNotRunAndNamesItsObject(t *testing.T) {
	r := newRig(t, "command=remove,nth=1,sense=3/0c00")
	sense, err := wire.ParseError(r.run(r.on(wire.Remove, object)).Sense)
	require.NoError(t, err)
	assert.Equal(t, scsi.WriteError, sense.Code)
	assert.Equal(t, []wire.ID{wire.FirstID, object}, []wire.ID{sense.Partition, sense.Object})
	assert.NotZero(t, sense.NotStarted&wire.StepCommand)
	assert.Equal(t, ".", r.writes(1))
}

func TestARecoveredErrorHasRun(t *testing.T) {
	r := newRig(t, "command=remove,sense=1/1800")
	assert.Equal(t, "RI", r.outcomes(r.on(wire.Remove, object), r.on(wire.Remove, object)))
}

func TestDelaysAddUpBeforeTheEffect(t *testing.T) {
	unit := newRig(t).device // its goroutines stay out of the bubble
	synctest.Test(t, func(t *testing.T) {
		set, target := &Set{}, scsi.NewTarget(unit, nil)
		set.Attach(target, nil)
		addRules(t, set, "delay=1m,status=busy", "delay=2s")
		nexus := target.Connect(scsi.Initiator{})
		nexus.Execute(t.Context(), testUnitReady()) // the unit attention
		started := time.Now()
		assert.Equal(t, scsi.Busy, nexus.Execute(t.Context(), testUnitReady()).Status)
		assert.Equal(t, 62*time.Second, time.Since(started))
	})
}

func TestAMalformedCommandIsLeftToTheDevice(t *testing.T) {
	r := newRig(t, "object=0x10005,status=busy")
	assert.Equal(t, "II", r.outcomes(&scsi.Command{CDB: []byte{wire.OperationCode}}, &scsi.Command{}))
}
