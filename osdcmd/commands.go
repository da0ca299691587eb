package osdcmd

import "osdtarget/osdcmd/wire"

// handlers has the commands that the device implements, for dispatch and for REPORT SUPPORTED OPERATION CODES.
// All else about a command is in its row of the table in wire/commands.go.
var handlers = map[wire.Action]func(*task) error{
	wire.FormatOSD:            (*task).format,
	wire.ObjectStructureCheck: (*task).structureCheck,
	wire.CreatePartition:      (*task).createPartition,
	wire.RemovePartition:      (*task).removeContainer,

	wire.Create:          (*task).create,
	wire.CreateAndWrite:  (*task).createAndWrite,
	wire.CopyUserObjects: (*task).copyObjects,
	wire.Remove:          (*task).remove,
	wire.Read:            (*task).read,
	wire.Write:           (*task).write,
	wire.Append:          (*task).append,
	wire.Clear:           (*task).clear,
	wire.Punch:           (*task).punch,
	wire.ReadMap:         (*task).readMap,
	wire.Locate:          (*task).locate,
	wire.CompareAndSwap:  (*task).compareAndSwap,
	wire.FetchAndAdd:     (*task).fetchAndAdd,
	wire.Batch:           (*task).batch,

	wire.GetAttributes: (*task).getAttributes,
	wire.SetAttributes: (*task).observe,
	wire.FindByName:    (*task).findByName,

	wire.CreateCollection:         (*task).createCollection,
	wire.CreateTrackingCollection: (*task).createTrackingCollection,
	wire.RemoveCollection:         (*task).removeContainer,
	wire.List:                     (*task).list,
	wire.ListCollection:           (*task).list,
	wire.Query:                    (*task).query,
	wire.GetMemberAttributes:      (*task).memberAttributes,
	wire.SetMemberAttributes:      (*task).memberAttributes,
	wire.RemoveMemberObjects:      (*task).memberAttributes,

	wire.CreateSnapshot:   (*task).derive,
	wire.CreateClone:      (*task).derive,
	wire.DetachClone:      (*task).detachClone,
	wire.RefreshSnapshot:  (*task).refill,
	wire.RestorePartition: (*task).refill,
	wire.ListVersions:     (*task).listVersions,
	wire.RollBack:         (*task).rollBack,
	wire.CopyToVersion:    (*task).copyToVersion,
	wire.TrimVersions:     (*task).trimVersions,
	wire.Records:          (*task).records,

	wire.CompareAndSwapAttribute:  (*task).conditionalSet,
	wire.ConditionalSetAttributes: (*task).conditionalSet,
	wire.ReadMapsAndCompare:       (*task).compareMaps,

	wire.PerformSCSICommand:  (*task).performCommand,
	wire.PerformTaskFunction: (*task).performTaskFunction,

	wire.Flush:           (*task).flushObject,
	wire.FlushCollection: (*task).flushContainer,
	wire.FlushPartition:  (*task).flushContainer,
	wire.FlushOSD:        (*task).flushContainer,
}

// keyHandlers has those that only a store with a master key implements.
var keyHandlers = map[wire.Action]func(*task) error{wire.SetKey: (*task).setKey, wire.SetMasterKey: (*task).setMasterKey}

func (d *Device) handlerOf(action wire.Action) func(*task) error {
	if handler := handlers[action]; handler != nil || !d.HasKeys() {
		return handler
	}
	return keyHandlers[action]
}

// activeHandler returns the handler of an active storage command.
func (t *task) activeHandler() func(*task) error {
	switch {
	case t.Action == wire.Read:
		return (*task).runToNetwork
	case t.Action == wire.Write:
		return (*task).runToDisk
	case t.Options&wire.ActiveControl != wire.OnFunction:
		return (*task).bind
	case t.Action == wire.Create:
		return (*task).registerFunction
	}
	return (*task).cancelFunction
}
