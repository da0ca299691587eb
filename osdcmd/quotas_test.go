package osdcmd_test

import (
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func administered(t *testing.T) *rig {
	r := newRig(t)
	r.close()
	r.options.Administrators, r.user = []string{"root"}, "bob"
	r.open()
	return r
}

func toPartition(action wire.Action, partition wire.ID) wire.Request {
	return wire.Request{CDB: wire.CDB{Action: action, Partition: partition}}
}

func (r *rig) limit(partition wire.ID, id wire.AttrID, limit uint64) {
	r.Helper()
	r.user = "root"
	r.do(setting(toPartition(wire.SetAttributes, partition), uintAttr(id, limit)), 0)
	r.user = "bob"
}

func (r *rig) maxUsed(partition wire.ID) uint64 {
	r.Helper()
	return wire.Uint(r.getting(toPartition(wire.GetAttributes, partition), wire.PartitionMaxUsed))
}

func (r *rig) derived(action wire.Action, source wire.ID) wire.ID {
	r.Helper()
	return wire.ID(wire.Uint(r.getting(toPartition(action, source), wire.CurrentPartition)))
}

func (r *rig) endsWith(code scsi.SenseCode, request wire.Request) {
	r.Helper()
	_, e := r.try(request, 1024)
	require.NotNil(r, e, "%v", request.Action)
	require.Equal(r, code, e.Code, "%v", e)
}

func TestOnlyAdministratorsRaiseQuotas(t *testing.T) {
	r := administered(t)
	r.limit(part, wire.PartitionMaxUsed, 1000)
	r.limit(part, wire.PartitionMaxLength, 100)
	r.limit(0, wire.RootMaxUsed, 5000)
	object := r.put("data")
	for _, request := range []wire.Request{
		setting(on(wire.SetAttributes, 0), uintAttr(wire.PartitionMaxUsed, 1001)),
		setting(on(wire.SetAttributes, 0), wire.Attr{ID: wire.PartitionMaxUsed}),
		setting(on(wire.FlushPartition, 0), uintAttr(wire.PartitionMaxLength, math.MaxUint64)),
		setting(on(wire.CreateClone, 0), uintAttr(wire.PartitionMaxUsed, 1001)),
		setting(toPartition(wire.CreatePartition, 0), uintAttr(wire.PartitionMaxUsed, 5001)),
		setting(toPartition(wire.SetAttributes, 0), wire.Attr{ID: wire.RootMaxUsed}),
		toPartition(wire.FormatOSD, 0),
		setting(on(wire.SetAttributes, object), uintAttr(wire.UserMaxLength, 101)),
		setting(on(wire.Create, 0), wire.Attr{ID: wire.UserMaxLength}),
		setting(on(wire.ConditionalSetAttributes, object), uintAttr(wire.UserMaxLength, 100), uintAttr(wire.UserMaxLength, 101)),
	} {
		r.endsWith(scsi.AccessDenied, request)
	}
	require.EqualValues(t, 1000, r.maxUsed(part))

	r.do(setting(on(wire.SetAttributes, 0), uintAttr(wire.PartitionMaxUsed, 1000), uintAttr(wire.PartitionMaxUsed, 900), wire.Attr{ID: wire.PartitionMaxLinks}), 0)
	r.do(setting(on(wire.SetAttributes, object), uintAttr(wire.UserMaxLength, 10), uintAttr(wire.UserMaxLength, 100)), 0)
	require.EqualValues(t, 900, r.maxUsed(part))
	r.limit(part, wire.PartitionMaxUsed, 2000)
	require.EqualValues(t, 2000, r.maxUsed(part))
}

func TestCopiesBringNoHigherQuotas(t *testing.T) {
	r := administered(t)
	object := r.put("small")
	small, clone := r.derived(wire.CreateSnapshot, part), r.derived(wire.CreateClone, part)
	r.do(writing(object, 0, strings.Repeat("x", 2000)), 0)
	large := r.derived(wire.CreateSnapshot, part)
	r.limit(part, wire.PartitionMaxUsed, 1000)
	r.limit(clone, wire.PartitionMaxUsed, 500)

	r.endsWith(scsi.QuotaError, toPartition(wire.RefreshSnapshot, clone))
	r.do(toPartition(wire.RestorePartition, small), 0)
	require.EqualValues(t, 1000, r.maxUsed(part))
	r.endsWith(scsi.QuotaError, writing(object, 0, strings.Repeat("x", 2000)))
	r.endsWith(scsi.QuotaError, toPartition(wire.RestorePartition, large))
	r.endsWith(scsi.QuotaError, toPartition(wire.CreateClone, large))
	require.Equal(t, "small", r.content(object))
	r.do(toPartition(wire.RefreshSnapshot, clone), 0)
	require.EqualValues(t, 500, r.maxUsed(clone))
	require.EqualValues(t, 1000, r.maxUsed(r.derived(wire.CreateClone, small)))
	r.limit(0, wire.RootMaxUsed, 700)
	require.EqualValues(t, 700, r.maxUsed(r.derived(wire.CreateClone, part)))

	r.user = "root"
	r.do(toPartition(wire.RestorePartition, large), 0)
	require.EqualValues(t, uint64(math.MaxUint64), r.maxUsed(part))
}
