package osdcmd_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/model"
	"osdtarget/osdcmd/wire"
)

// The containers of the sweeps, and of the concurrent tests.
const (
	modelPartition  = wire.FirstID
	sweepCollection = wire.FirstID + 100
	sweepVersioned  = wire.FirstID + 200
)

var modelAttr = wire.AttrID{Page: wire.ApplicationPages, Number: 1}

func modelCommand(action wire.Action, partition, id wire.ID, set ...wire.Attr) model.Command {
	return model.Command{Request: wire.Request{CDB: wire.CDB{Action: action, Partition: partition, Object: id}, Set: set}}
}

func modelNumber(id wire.AttrID, n uint64) wire.Attr {
	return wire.Attr{ID: id, Value: wire.UintValue(n, 8)}
}

func modelWrite(id wire.ID, address uint64, data []byte, set ...wire.Attr) model.Command {
	c := modelCommand(wire.Write, modelPartition, id, set...)
	c.Address, c.Length, c.Data = address, uint64(len(data)), data
	return c
}

// sweepStore returns a device on which every list has several entries, of different lengths where they can be.
func sweepStore(t *testing.T) *model.Checker {
	_, transport := modelDevice(t)
	checker, err := model.NewChecker(t.Context(), transport)
	require.NoError(t, err)
	commands := []model.Command{
		modelCommand(wire.CreatePartition, modelPartition, 0),
		modelCommand(wire.CreatePartition, 1<<63, 0, wire.Attr{ID: wire.PartitionName, Value: []byte("far away")}),
		modelCommand(wire.CreateCollection, modelPartition, sweepCollection, wire.Attr{ID: wire.CollectionName, Value: []byte("all")}),
		modelCommand(wire.CreateTrackingCollection, modelPartition, sweepCollection+1),
	}
	link := modelNumber(wire.AttrID{Page: wire.UserCollectionsPage, Number: 1}, uint64(sweepCollection))
	for i, id := range []wire.ID{wire.FirstID, 1<<63 - 1, 1 << 63, 1<<64 - 1} {
		value := wire.Attr{ID: modelAttr, Value: bytes.Repeat([]byte{'v'}, 5*(3-i))}
		commands = append(commands, modelCommand(wire.Create, modelPartition, id, link, value), modelWrite(wire.FirstID, uint64(10*i), []byte("data")))
	}
	records := modelCommand(wire.Records, modelPartition, sweepVersioned)
	records.Records = []wire.RecordOp{recordsWrite(0, 1, 5, 1, "aaabbbcccdddeee"), recordsWrite(0, 7, 2, 2, ""), recordsWrite(0, 9, 1, 3, "one longer record"), recordsWrite(4, 0, 1, 1, "f")}
	commands = append(commands, modelCommand(wire.Create, modelPartition, sweepVersioned, versioned),
		modelWrite(sweepVersioned, 0, []byte("one")), modelWrite(sweepVersioned, 2, []byte("two")), records)
	for _, c := range commands {
		sweepDo(t, checker, c)
	}
	return checker
}

func sweepDo(t *testing.T, checker *model.Checker, c model.Command) []byte {
	t.Helper()
	reply, err := checker.Do(t.Context(), c)
	require.NoError(t, err)
	require.Nil(t, reply.Err, c)
	return reply.Data
}

// sweep holds the reply at every allocation length against the model. The buffer
// is full of junk, and either ends with the allocation or has room to spare.
func sweep(t *testing.T, checker *model.Checker, c model.Command, allocate func(*model.Command, int)) {
	c.KeepTimestamps = true
	allocate(&c, 4096)
	full := len(sweepDo(t, checker, c)) - int(c.Retrieved.Offset)
	require.Greater(t, full, 16, "the list has entries")
	require.Less(t, full, 4096, "the list is whole")
	for allocation := range full + 10 {
		allocate(&c, allocation)
		sweepDo(t, checker, c)
		c.InLen += 64
		sweepDo(t, checker, c)
	}
}

func TestSweepOwnAllocation(t *testing.T) {
	checker := sweepStore(t)
	withAttrs := func(c model.Command, get ...wire.AttrID) model.Command {
		c.Options, c.Get = wire.ListAttr, get
		return c
	}
	querying := func(collection wire.ID, criteria ...wire.Criterion) model.Command {
		c := modelCommand(wire.Query, modelPartition, collection)
		c.Query = &wire.QueryList{Criteria: criteria}
		return c
	}
	partitions, objects := modelCommand(wire.List, 0, 0), modelCommand(wire.List, modelPartition, 0)
	collections := modelCommand(wire.ListCollection, modelPartition, 0)
	members := modelCommand(wire.ListCollection, modelPartition, sweepCollection)
	later := objects
	later.Address = uint64(wire.FirstID + 1)
	for name, c := range map[string]model.Command{
		"partitions":                  partitions,
		"partitions with attributes":  withAttrs(partitions, wire.PartitionName),
		"objects":                     objects,
		"objects with attributes":     withAttrs(objects, modelAttr, wire.UserLength),
		"later objects":               later,
		"later objects with lengths":  withAttrs(later, wire.UserLength),
		"collections":                 collections,
		"collections with attributes": withAttrs(collections, wire.CollectionName),
		"members":                     members,
		"members with attributes":     withAttrs(members, wire.AttrID{Page: modelAttr.Page, Number: wire.AllNumbers}),
		"query of a collection":       querying(sweepCollection),
		"query of a partition":        querying(0, wire.Criterion{ID: modelAttr, Min: []byte("v")}),
		"versions":                    modelCommand(wire.ListVersions, modelPartition, sweepVersioned),
		"map":                         modelCommand(wire.ReadMap, modelPartition, wire.FirstID),
	} {
		t.Run(name, func(t *testing.T) {
			sweep(t, checker, c, func(c *model.Command, n int) { c.Length, c.InLen = uint64(n), n })
		})
	}
}

// RECORDS refuses an allocation without room for every result, so its sweep starts from there.
func TestSweepRecordsAllocation(t *testing.T) {
	checker, c := sweepStore(t), modelCommand(wire.Records, modelPartition, sweepVersioned)
	c.KeepTimestamps, c.Records = true, []wire.RecordOp{
		{Code: wire.ReadRecords}, {Code: wire.ProbeRecords}, {Code: wire.ProbeRecords, Level: wire.OfForks},
		{Code: wire.ReadRecords, Condition: wire.UntilNotOlder, First: 2, Version: 3}, {Code: wire.ProbeRecords, Level: wire.OfPartitions},
	}
	c.Length, c.InLen = 4096, 4096
	for allocation := range len(sweepDo(t, checker, c)) + 10 {
		for _, spare := range []int{0, 64} {
			c.Length, c.InLen = uint64(allocation), allocation+spare
			reply, err := checker.Do(t.Context(), c)
			require.NoError(t, err)
			require.Equal(t, allocation > 0 && allocation < 32*len(c.Records), reply.Err != nil)
		}
	}
}

func TestSweepRetrievedAllocation(t *testing.T) {
	checker := sweepStore(t)
	getting := func(c model.Command, get ...wire.AttrID) model.Command {
		c.Get = get
		return c
	}
	paging := func(c model.Command, page wire.Page) model.Command {
		c.Format, c.GetPage = wire.FormatPage, page
		return c
	}
	object := modelCommand(wire.GetAttributes, modelPartition, wire.FirstID)
	read, list := modelCommand(wire.Read, modelPartition, wire.FirstID), modelCommand(wire.List, modelPartition, 0)
	read.Length, list.Length = 13, 100
	for name, c := range map[string]model.Command{
		"list":         getting(object, modelAttr, wire.UserName, wire.UserLength),
		"wildcard":     getting(object, wire.AttrID{Page: wire.UserInfoPage, Number: wire.AllNumbers}),
		"timestamps":   paging(object, wire.UserTimesPage),
		"current":      paging(object, wire.CurrentCommandPage),
		"quotas":       paging(modelCommand(wire.GetAttributes, 0, 0), wire.RootQuotasPage),
		"members":      getting(modelCommand(wire.GetMemberAttributes, modelPartition, sweepCollection), modelAttr, wire.CollectionName),
		"after a READ": getting(read, modelAttr),
		"after a LIST": getting(list, wire.PartitionObjects),
	} {
		t.Run(name, func(t *testing.T) {
			sweep(t, checker, c, func(c *model.Command, n int) { c.InLen = c.RetrieveAfter(int(c.Length), n) })
		})
	}
}
