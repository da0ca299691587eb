package osdcmd_test

import (
	"context"
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

func TestPerformFieldsArePinned(t *testing.T) {
	request := wire.Request{CDB: wire.CDB{Action: wire.PerformTaskFunction}}
	request.SetTaskRequest(wire.TaskRequest{Function: scsi.QueryTask, Tag: 0x1234, Allocation: 8})
	cdb, _, err := request.Encode()
	require.NoError(t, err)
	require.Equal(t, unhex(t, "8f7d"), cdb[8:10])
	require.Equal(t, unhex(t, "0008 0000000000 80 0000000000001234"), cdb[32:48])
	outcome := scsi.TaskOutcome{Response: scsi.FunctionSucceeded, Attention: scsi.UnitWasReset}
	require.Equal(t, unhex(t, "0006 0000 05 16 2903"), wire.EncodeTaskOutcome(outcome))

	request.Action = wire.PerformSCSICommand
	require.NoError(t, request.SetInnerCDB(unhex(t, "12 00 00 00 60 00")))
	cdb, _, err = request.Encode()
	require.NoError(t, err)
	require.Equal(t, unhex(t, "8f7c"), cdb[8:10])
	require.Equal(t, unhex(t, "120000006000 00000000000000000000"), cdb[32:48])
}

func TestAWrappedCommandEndsAsABareOne(t *testing.T) {
	r := newRig(t)
	nexus := scsi.NewTarget(r.device, nil).Connect(scsi.Initiator{})
	defer func() { require.NoError(t, nexus.Close()) }()
	nexus.Execute(t.Context(), &scsi.Command{CDB: make([]byte, 6)})
	for _, inner := range []string{"12 00 00 00 60 00", "1a 00 0a 00 ff 00", "1a 00 01 00 ff 00", "1d 04 00 00 00 00", "28 00 00 00 00 00"} {
		bare := &scsi.Command{CDB: unhex(t, inner), DataIn: make([]byte, 200)}
		request := toPartition(wire.PerformSCSICommand, 0)
		require.NoError(t, request.SetInnerCDB(bare.CDB))
		cdb, _, err := request.Encode()
		require.NoError(t, err)
		wrapped := &scsi.Command{CDB: cdb, DataIn: make([]byte, 200)}
		require.Equal(t, nexus.Execute(t.Context(), bare), nexus.Execute(t.Context(), wrapped), inner)
		require.Equal(t, bare.DataIn, wrapped.DataIn, inner)
	}
}

// tunnelled sends each command as a SUBMIT and a FETCH.
type tunnelled struct{ scsi.Transport }

func (t tunnelled) Do(ctx context.Context, cmd *scsi.Command) (scsi.Result, error) {
	result, err := t.Transport.Do(ctx, scsi.Submit(1, cmd))
	if err != nil || result.Status != scsi.Good {
		return result, err
	}
	if result, err = t.Transport.Do(ctx, scsi.Fetch(1, 0, cmd.DataIn)); err != nil || result.Status == scsi.Good {
		return result, err
	}
	return t.Transport.Do(ctx, scsi.Fetch(1, 0, cmd.DataIn)) // past the unit attention of a reset
}

func TestTaskFunctionsReachRealTasks(t *testing.T) {
	const modeSense = 0x1A
	r, started := newRig(t), make(chan struct{})
	target := scsi.NewTarget(r.device, nil)
	target.Intercept(func(ctx context.Context, call scsi.Call) scsi.Result {
		if call.Command.CDB[0] != modeSense {
			return call.Run()
		}
		started <- struct{}{}
		<-ctx.Done()
		return scsi.Result{Status: scsi.TaskAborted}
	})
	dial := serveForTest(t, target)
	// hold starts a command that runs until it is aborted.
	hold := func(t *testing.T, session scsi.Transport) <-chan scsi.Status {
		_, err := session.Do(t.Context(), &scsi.Command{CDB: make([]byte, 6)})
		require.NoError(t, err)
		ended := make(chan scsi.Status, 1)
		go func() {
			result, _ := session.Do(t.Context(), &scsi.Command{CDB: []byte{modeSense, 5: 0}})
			ended <- result.Status
		}()
		<-started
		return ended
	}
	for name, carry := range map[string]func(scsi.Transport) scsi.Transport{
		"direct":    func(s scsi.Transport) scsi.Transport { return s },
		"tunnelled": func(s scsi.Transport) scsi.Transport { return tunnelled{s} },
	} {
		t.Run(name, func(t *testing.T) {
			own := dial(t)
			osd := client.New(carry(own))
			respond := func(function scsi.TaskFunction, tag uint64) scsi.TaskResponse {
				outcome, err := osd.ManageTasks(t.Context(), function, tag)
				require.NoError(t, err)
				return outcome.Response
			}
			others := hold(t, dial(t))
			require.Equal(t, scsi.FunctionComplete, respond(scsi.QueryUnitAttention, 0))
			require.Equal(t, scsi.FunctionRejected, respond(scsi.ClearACA, 0))
			for _, function := range []scsi.TaskFunction{scsi.AbortTask, scsi.AbortTaskSet, scsi.ClearTaskSet, scsi.ResetNexus, scsi.ResetUnit} {
				require.Empty(t, others, "before %v", function)
				require.Equal(t, scsi.FunctionComplete, respond(scsi.QueryTaskSet, 0))
				ended, tag := hold(t, own), uint64(0)
				require.Equal(t, scsi.FunctionSucceeded, respond(scsi.QueryTaskSet, 0))
				for function == scsi.AbortTask && respond(scsi.QueryTask, tag) != scsi.FunctionSucceeded {
					tag++
					require.Less(t, tag, uint64(100), "no tag was found")
				}
				require.Equal(t, scsi.FunctionComplete, respond(scsi.AbortTask, tag+1<<32))
				require.Equal(t, scsi.FunctionSucceeded, respond(scsi.QueryTaskSet, 0))
				require.Equal(t, scsi.FunctionComplete, respond(function, tag))
				require.Equal(t, scsi.TaskAborted, <-ended, "%v", function)
			}
			require.Equal(t, scsi.TaskAborted, <-others)
		})
	}
}

// serveForTest serves a target on loopback, and returns a function that logs in to it.
func serveForTest(t *testing.T, target *scsi.Target) func(*testing.T) scsi.Transport {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server, err := iscsi.NewServer(target, iscsi.ServerConfig{})
	require.NoError(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { require.NoError(t, server.Shutdown(context.Background())) })
	return func(t *testing.T) scsi.Transport {
		address, err := iscsi.ParseURL("iscsi://" + listener.Addr().String())
		require.NoError(t, err)
		session, err := iscsi.Dial(t.Context(), address, iscsi.DialConfig{})
		require.NoError(t, err)
		t.Cleanup(func() { _ = session.Close() })
		return session
	}
}
