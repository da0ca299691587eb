package osdcmd

import (
	"bytes"
	"cmp"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// view is what an attribute's value may depend on.
type view struct {
	*task
	tx *store.Tx
	o  *store.Object
}

type getter func(view) ([]byte, error)

// computed has a getter for each attribute that is not simply what a client stored.
var computed = map[wire.AttrID]getter{}

func compute(get getter, ids ...wire.AttrID) {
	for _, id := range ids {
		computed[id] = get
	}
}

func number(get func(view) uint64, ids ...wire.AttrID) {
	for _, id := range ids {
		info, _ := id.Info()
		compute(func(v view) ([]byte, error) { return wire.UintValue(get(v), info.Size), nil }, id)
	}
}

func constant(n uint64, ids ...wire.AttrID) { number(func(view) uint64 { return n }, ids...) }

// text pads with NULs, because the Linux client prints these as C strings.
func text(s string, id wire.AttrID) {
	info, _ := id.Info()
	value := make([]byte, cmp.Or(info.Size, len(s)))
	copy(value, s)
	compute(func(view) ([]byte, error) { return value, nil }, id)
}

func timestamp(get func(attrdb.Times) attrdb.Millis, ids ...wire.AttrID) {
	number(func(v view) uint64 { return uint64(get(v.tx.Times(v.o))) }, ids...)
}

// storedOr is for attributes that read as fill in every byte until they are set.
func storedOr(fill byte, ids ...wire.AttrID) {
	for _, id := range ids {
		info, _ := id.Info()
		unset := bytes.Repeat([]byte{fill}, info.Size)
		compute(func(v view) ([]byte, error) {
			value, err := v.tx.Attr(v.o, id)
			if value == nil {
				value = unset
			}
			return value, err
		}, id)
	}
}

func init() {
	number(func(v view) uint64 { return uint64(v.o.Partition) },
		wire.UserPartition, wire.CollectionPartition, wire.PartitionID, wire.CurrentPartition)
	number(func(v view) uint64 { return uint64(v.o.ID) }, wire.UserObjectID, wire.CollectionID)
	number(func(v view) uint64 { return v.o.Used }, wire.UserUsed, wire.CollectionUsed, wire.PartitionUsed)
	number(func(v view) uint64 { return v.o.Length }, wire.UserLength)
	number(func(v view) uint64 { return v.o.Members + v.o.Collections }, wire.PartitionObjects)
	number(func(v view) uint64 { return v.o.Members - v.hiddenPartitions() }, wire.RootPartitions)
	number(func(v view) uint64 { return uint64(v.o.Kind - attrdb.LinkedCollection) }, wire.CollectionType)

	timestamp(func(t attrdb.Times) attrdb.Millis { return t.Created },
		wire.UserCreated, wire.CollectionCreated, wire.PartitionCreated)
	timestamp(func(t attrdb.Times) attrdb.Millis { return t.AttrsAccessed },
		wire.UserAttrsAccessed, wire.CollectionAttrsAccessed, wire.PartitionAttrsAccessed, wire.RootAttrsAccessed)
	timestamp(func(t attrdb.Times) attrdb.Millis { return t.AttrsModified },
		wire.UserAttrsModified, wire.CollectionAttrsModified, wire.PartitionAttrsModified, wire.RootAttrsModified)
	timestamp(func(t attrdb.Times) attrdb.Millis { return t.Accessed },
		wire.UserAccessed, wire.CollectionAccessed, wire.PartitionAccessed)
	timestamp(func(t attrdb.Times) attrdb.Millis { return t.Modified },
		wire.UserModified, wire.CollectionModified, wire.PartitionModified)

	for _, page := range []wire.Page{wire.UserQuotasPage, wire.PartitionQuotasPage, wire.RootQuotasPage} {
		storedOr(0xFF, page.Fields()...)
	}
	storedOr(0, wire.UserSwapValue, wire.UserCounter)

	compute(func(v view) ([]byte, error) { return v.tx.DataStamp(v.o).Value(), nil }, wire.UserDataStamp)

	for _, id := range []wire.AttrID{wire.CurrentCheckValue, wire.CurrentDataLen} {
		compute(func(v view) ([]byte, error) { return v.signatureAttr(id).Value, nil }, id)
	}
	number(func(v view) uint64 { return uint64(cmp.Or(v.newFunction, wire.ID(v.o.ID))) }, wire.CurrentObject)
	number(func(v view) uint64 { return uint64(kindOf(v.o)) }, wire.CurrentKind)
	number(func(v view) uint64 { return v.currentAddress }, wire.CurrentAddress)
	compute(func(v view) ([]byte, error) { return v.stderr, nil }, wire.CurrentStderr)
	number(func(v view) uint64 { return uint64(v.tx.UsedChange) }, wire.CurrentUsedChange)

	computeRoot()
	computePolicy()
	computePlatform()
	computeTracking()
	computeVersions()
}

func computeRoot() {
	const strictIsolation = 2
	text(vendor, wire.RootVendor)
	text(product, wire.RootProduct)
	text(model, wire.RootModel)
	text(revision, wire.RootRevision)
	compute(func(v view) ([]byte, error) { return []byte(v.store.Serial() + "\x00"), nil }, wire.RootSerial)
	compute(func(v view) ([]byte, error) { return v.device.systemID[:], nil }, wire.RootSystemID)
	compute(func(v view) ([]byte, error) {
		capacity, err := v.tx.Capacity()
		return wire.UintValue(capacity, 8), err
	}, wire.RootCapacity)
	compute(poolsValue, wire.RootPools)
	number(func(v view) uint64 { return v.tx.Used() }, wire.RootUsed)
	number(func(v view) uint64 { return uint64(v.store.Now()) }, wire.RootClock)
	constant(wire.MaxContinuationLen, wire.RootMaxContinuation)
	constant(strictIsolation, wire.RootIsolation)
	constant(1, wire.RootDataAtomicity, wire.RootDataAlignment)
	constant(wire.MaxValueLen, wire.RootAttrAtomicity)
	constant(store.MaxDerived, wire.RootMaxSnapshots, wire.RootMaxClones)
}
