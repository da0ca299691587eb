package osdcmd_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
	"osdtarget/internal/testing/model"
	"osdtarget/internal/testing/systemtest"
	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// ending is all that a client learns from a command.
type ending struct {
	Data     []byte
	Overflow int
	Sense    *wire.Error
}

func (r *keyedRig) endingOf(result scsi.Result, buffer []byte) ending {
	r.device.AwaitBackground()
	e := ending{Data: buffer[:result.DataInLen], Overflow: result.DataInOverflow, Sense: r.senseOf(result)}
	if e.Sense != nil {
		e.Sense.Reason = e.Sense.Reason[:min(len(e.Sense.Reason), 100)] // a signature takes room from a long one
	}
	return e
}

func (r *keyedRig) unsigned(cmd model.Command) ending {
	cdb, out, err := cmd.Encode()
	require.NoError(r, err)
	buffer := bytes.Repeat([]byte{0xEE}, cmd.InLen)
	return r.endingOf(r.execute(&scsi.Command{CDB: cdb, DataOut: out, DataIn: buffer}), buffer)
}

func (r *keyedRig) signed(cmd model.Command, capabilities []wire.Capability) ending {
	buffer := bytes.Repeat([]byte{0xEE}, cmd.InLen)
	signed, err := security.Sign(&cmd.Request, buffer, r.issue(cmd.Request, capabilities...), r.token, r.clock())
	require.NoError(r, err, cmd)
	result, err := signed.Verify(r.execute(signed.Command))
	require.NoError(r, err, cmd)
	return r.endingOf(result, buffer)
}

// peek returns an attribute without leaving a trace, or nil if there is no such object.
func (r *keyedRig) peek(partition, object wire.ID, id wire.AttrID) []byte {
	request := asking(in(partition, on(wire.GetAttributes, object)), id)
	request.KeepTimestamps = true
	reply, e := r.try(request, request.RetrieveAfter(0, 256))
	if e != nil {
		return nil
	}
	list, err := wire.ParseRetrieved(reply)
	require.NoError(r, err)
	return list.Attrs[0].Value
}

// capabilitiesFor returns the least that a command needs, or nil if one of them can have no key.
func (r *keyedRig) capabilitiesFor(request wire.Request, twin *keyedRig) []wire.Capability {
	request.Kind = wire.Kind(wire.Uint(r.peek(request.Partition, request.Object, wire.CurrentKind)))
	capabilities := leastFor(request, wire.ID(wire.Uint(r.peek(request.Partition, 0, wire.PartitionSource))))
	for _, c := range capabilities {
		if c.Partition == 0 || len(r.peek(c.Partition, 0, wire.PartitionKeyID)) > 0 {
			continue
		}
		if r.peek(c.Partition, 0, wire.PartitionID) != nil {
			r.setKeys(c.Partition)
			twin.setKeys(c.Partition)
		} else if c.Kind != wire.Partition {
			return nil
		}
	}
	return capabilities
}

// The model's random commands go to a store without keys, and to two with keys: to one as they are, and to the other signed.
func TestKeysAndSignaturesChangeNoReply(t *testing.T) {
	systemtest.SkipSweepIfShort(t)
	for seed := range *modelSeeds {
		method := signedMethods[len(signedMethods)-1-int(seed)%len(signedMethods)]
		t.Run(fmt.Sprint(method, " seed=", seed), func(t *testing.T) {
			empty := newRigWithMasterKey(t, simdisk.New(), nil)
			empty.close()
			keyless := newRigWithMasterKey(t, empty.disk.Kill(), nil)
			keyed, signing := newRigWithMasterKey(t, empty.disk.Kill(), firstMasterKey), newRigWithMasterKey(t, empty.disk.Kill(), firstMasterKey)
			signing.method = method
			_, transport := modelDevice(t)
			checker, err := model.NewChecker(t.Context(), transport)
			require.NoError(t, err)
			rng := rand.New(rand.NewPCG(seed, 19))
			for range *modelSteps {
				cmd := checker.Model.Generate(rng)
				if isAboutKeys(cmd) {
					continue
				}
				_, err := checker.Do(t.Context(), cmd)
				require.NoError(t, err)
				compareEndings(t, cmd, keyless, keyed, signing)
			}
		})
	}
}

func isAboutKeys(cmd model.Command) bool {
	setsPolicy := func(a wire.Attr) bool { return a.ID.Page.IsPolicy() }
	return cmd.Action == wire.SetKey || cmd.Action == wire.SetMasterKey || slices.ContainsFunc(cmd.Set, setsPolicy)
}

func compareEndings(t *testing.T, cmd model.Command, keyless, keyed, signing *keyedRig) {
	for _, r := range []*keyedRig{keyless, keyed, signing} {
		r.pass(time.Millisecond)
	}
	capabilities := signing.capabilitiesFor(cmd.Request, keyed)
	want := keyed.unsigned(cmd)
	gets := slices.Clone(cmd.Get)
	for _, op := range cmd.Batch {
		gets = append(gets, op.Get...)
	}
	seesPolicy := func(id wire.AttrID) bool { return id.Page.IsPolicy() || id.Page == wire.AllPages }
	if !cmd.GetPage.IsPolicy() && !slices.ContainsFunc(gets, seesPolicy) {
		require.Equal(t, keyless.unsigned(cmd), want, cmd)
	} else if want.Sense == nil || want.Sense.Code != scsi.ParameterListLength {
		keyless.unsigned(cmd) // but not where the policy pages overflowed the buffer, since it has fewer and would go ahead
	}
	seesSignature := func(id wire.AttrID) bool {
		return id == wire.CurrentCheckValue || id.Page == wire.CurrentCommandPage && id.IsWildcard()
	}
	isComparable := signing.method == wire.CapKey || cmd.GetPage == 0 && !slices.ContainsFunc(gets, seesSignature)
	// Signing brings its own buffer and the list format, which mends these two faults.
	lacksRoom := want.Sense != nil && cmd.Retrieved.Offset+cmd.Retrieved.Length > uint64(cmd.InLen)
	lacksLists := want.Sense != nil && cmd.Options&wire.ListAttr != 0 && cmd.Format != wire.FormatLists
	// The response value goes after the caller's buffer, where a longer reply would reach it.
	allocatesTooMuch := cmd.Traits().Reply != wire.NoReply && cmd.Length > uint64(cmd.InLen)
	if capabilities == nil || !isComparable || lacksRoom || lacksLists || allocatesTooMuch {
		require.Equal(t, want, signing.unsigned(cmd), cmd)
		return
	}
	got := signing.signed(cmd, capabilities)
	if want.Sense != nil && want.Sense.Key != scsi.RecoveredError {
		// Of two faults, another may be found first.
		require.NotNil(t, got.Sense, "%v: %v", want.Sense, cmd)
		return
	}
	require.Equal(t, want, got, "%v: %v", cmd, got.Sense)
}
