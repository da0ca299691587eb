package model

import (
	"maps"
	"slices"

	"osdtarget/osdcmd/wire"
)

// rule is what the model knows of one service action.
type rule struct {
	// apply runs the command on the model.
	apply func(*run)
	// generate fills in the command's own fields, and returns the kind of object that it addresses.
	generate func(*generator) wire.Kind
	// weight is how often the command comes up among the others.
	weight int
}

var rules = map[wire.Action]rule{
	wire.FormatOSD:                {(*run).format, (*generator).format, 1},
	wire.CreatePartition:          {(*run).createPartition, (*generator).createPartition, 6},
	wire.Create:                   {(*run).create, (*generator).create, 30},
	wire.CreateAndWrite:           {(*run).createAndWrite, (*generator).createAndWrite, 20},
	wire.CreateCollection:         {(*run).createCollection, (*generator).createCollection, 12},
	wire.CreateTrackingCollection: {(*run).createTracking, (*generator).createTracking, 12},
	wire.Remove:                   {(*run).remove, (*generator).userObject, 12},
	wire.RemoveCollection:         {(*run).removeCollection, (*generator).removeCollection, 8},
	wire.RemovePartition:          {(*run).removePartition, (*generator).removePartition, 4},
	wire.Read:                     {(*run).read, (*generator).read, 30},
	wire.Write:                    {(*run).write, (*generator).write, 40},
	wire.Append:                   {(*run).append, (*generator).append, 15},
	wire.Clear:                    {(*run).clear, (*generator).byteRange, 15},
	wire.Punch:                    {(*run).punch, (*generator).byteRange, 15},
	wire.ReadMap:                  {(*run).readMap, (*generator).readMap, 15},
	wire.Locate:                   {(*run).locate, (*generator).locate, 4},
	wire.CopyUserObjects:          {(*run).copy, (*generator).copy, 15},
	wire.CompareAndSwap:           {(*run).compareAndSwap, (*generator).compareAndSwap, 8},
	wire.FetchAndAdd:              {(*run).fetchAndAdd, (*generator).fetchAndAdd, 8},
	wire.CompareAndSwapAttribute:  {(*run).conditionalSet, (*generator).userObject, 12},
	wire.ConditionalSetAttributes: {(*run).conditionalSet, (*generator).userObject, 12},
	wire.ReadMapsAndCompare:       {(*run).compareMaps, (*generator).compareMaps, 20},
	wire.PerformSCSICommand:       {(*run).performCommand, (*generator).performCommand, 4},
	wire.PerformTaskFunction:      {(*run).performTaskFunction, (*generator).performTaskFunction, 4},
	wire.GetAttributes:            {(*run).getAttributes, (*generator).anyObject, 30},
	wire.SetAttributes:            {(*run).setAttributes, (*generator).anyObject, 70},
	wire.List:                     {(*run).list, (*generator).list, 30},
	wire.ListCollection:           {(*run).listCollection, (*generator).listCollection, 25},
	wire.Query:                    {(*run).query, (*generator).query, 40},
	wire.GetMemberAttributes:      {(*run).getMembers, (*generator).memberCommand, 15},
	wire.SetMemberAttributes:      {(*run).setMembers, (*generator).memberCommand, 20},
	wire.RemoveMemberObjects:      {(*run).removeMembers, (*generator).memberCommand, 5},
	wire.ObjectStructureCheck:     {(*run).structureCheck, (*generator).structureCheck, 4},
	wire.CreateSnapshot:           {(*run).derive, (*generator).derive, 5},
	wire.CreateClone:              {(*run).derive, (*generator).derive, 5},
	wire.DetachClone:              {(*run).detachClone, (*generator).derived, 5},
	wire.RefreshSnapshot:          {(*run).refresh, (*generator).derived, 8},
	wire.RestorePartition:         {(*run).restore, (*generator).derived, 8},
	wire.ListVersions:             {(*run).listVersions, (*generator).onVersion, 8},
	wire.RollBack:                 {(*run).rollBack, (*generator).onVersion, 15},
	wire.CopyToVersion:            {(*run).copyToVersion, (*generator).copyToVersion, 12},
	wire.TrimVersions:             {(*run).trimVersions, (*generator).onVersion, 8},
	wire.Records:                  {(*run).records, (*generator).records, 70},
	wire.Batch:                    {(*run).batch, (*generator).batch, 90},
	wire.Flush:                    flushRule(wire.UserObject),
	wire.FlushCollection:          flushRule(wire.Collection),
	wire.FlushPartition:           flushRule(wire.Partition),
	wire.FlushOSD:                 flushRule(wire.Root),
}

// Actions lists the service actions that the model applies and generates, in order.
func Actions() []wire.Action { return slices.Sorted(maps.Keys(rules)) }
