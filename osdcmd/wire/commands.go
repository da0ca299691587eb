package wire

import (
	"fmt"
	"maps"
	"slices"
)

const anyKind = Root | Partition | Collection | UserObject

var (
	activeControl = OptionField{Name: "active storage control", Mask: ActiveControl}
	sortOrder     = OptionField{Name: "sort order", Mask: 0x0F}
	masterKeyStep = OptionField{Name: "step", Mask: keyOptions, Max: 1}
	removeScope   = OptionField{Name: "remove scope", Mask: 0x07, Max: 1}
	flushScope    = OptionField{Name: "flush scope", Mask: 0x03, Max: 2, MayBeInIsolation: true} // as osc-osd's client does
)

// commands is the one table of what each command is like. The codec, the device, the
// trace and the cdb command all read it. It is filled in by init, as the codecs name commands in their errors.
var commands map[Action]Traits

func init() {
	commands = map[Action]Traits{
		// The device and its partitions.
		FormatOSD: {
			Name: "FORMAT OSD", Addresses: Root, Length: "capacity",
			Locks: LockToWrite, Frees: FreesAlways, Scope: AllWithin,
			Needs: MayManageObject | MayGlobal,
		},
		ObjectStructureCheck: {
			Name: "OBJECT STRUCTURE CHECK", Addresses: Root | Partition, Locks: LockInHandler, Scope: AllWithin,
			Needs: MayManageDevice,
		},
		CreatePartition: {
			Name: "CREATE PARTITION", Addresses: Partition, Reports: CurrentPartition,
			Locks: LockInHandler, KeepsContents: true, Scope: NewPartition,
			Needs: MayCreate,
		},
		RemovePartition: {
			Name: "REMOVE PARTITION", Addresses: Partition, Options: removeScope,
			Locks: LockToRemove, Frees: FreesAlways, KeepsContents: true,
			Needs: MayRemove,
		},
		SetKey: {
			Name: "SET KEY", Addresses: Root | Partition, NoContinuation: true, Locks: LockToAdd, KeepsContents: true, Scope: AllWithin,
			Needs: MayManageDevice | MaySetPolicy,
		},
		SetMasterKey: {
			Name: "SET MASTER KEY", Addresses: Root, Options: masterKeyStep, Scope: AllWithin,
			Needs: MayManageDevice | MaySetPolicy | MayGlobal,
		},

		// User objects.
		Create: {
			Name: "CREATE", Addresses: UserObject, Options: activeControl, Reports: CurrentObject, Locks: LockInHandler,
			Needs: MayCreate,
		},
		CreateAndWrite: {
			Name: "CREATE AND WRITE", Addresses: UserObject, Descriptors: ScatterDescriptor, WritesData: true,
			Reports: CurrentObject, Locks: LockInHandler,
			Needs: MayCreate | MayWrite, Reach: SomeBytes,
		},
		CopyUserObjects: {
			Name: "COPY USER OBJECTS", Addresses: UserObject, Descriptors: SourceDescriptor, Reports: CurrentObject, Locks: LockInHandler,
			Needs: MayCreate | MayWrite, Reach: AllBytes,
		},
		Remove: {
			Name: "REMOVE", Addresses: UserObject, Options: activeControl, Locks: LockToWrite, Frees: FreesAlways,
			Needs: MayRemove,
		},
		Read: {
			Name: "READ", Addresses: UserObject, Options: activeControl, Descriptors: ScatterDescriptor | VersionDescriptor, Reply: DataReply,
			Needs: MayRead, Reach: SomeBytes,
		},
		Write: {
			Name: "WRITE", Addresses: UserObject, Options: activeControl, Descriptors: ScatterDescriptor, WritesData: true, Locks: LockToWrite,
			Needs: MayWrite, Reach: SomeBytes,
		},
		Append: {
			Name: "APPEND", Addresses: UserObject, WritesData: true, Reports: CurrentAddress, Locks: LockToWrite,
			Needs: MayAppend, Reach: BytesAtEnd,
		},
		Clear: {
			Name: "CLEAR", Addresses: UserObject, Locks: LockToWrite, Frees: FreesUnlessItAdds,
			Needs: MayWrite, Reach: SomeBytes,
		},
		Punch: {
			Name: "PUNCH", Addresses: UserObject, Locks: LockToWrite, Frees: FreesUnlessItAdds,
			Needs: MayWrite, Reach: BytesToEnd,
		},
		ReadMap: {
			Name: "READ MAP", Addresses: UserObject, Length: allocation, NoContinuation: true, Reply: MapReply,
			Needs: MayRead, Reach: BytesToEnd,
		},
		Locate: {
			Name: "LOCATE", Addresses: UserObject, Length: allocation, Reply: LocationsReply,
			Needs: MayRead, Reach: BytesToEnd,
		},
		CompareAndSwap: {
			Name: "COMPARE AND SWAP", Addresses: UserObject, Operands: 2, Reply: NumberReply, Locks: LockToWrite,
			Needs: MayGetAttrs | MaySetAttrs,
		},
		FetchAndAdd: {
			Name: "FETCH AND ADD", Addresses: UserObject, Operands: 1, Reply: NumberReply, Locks: LockToWrite,
			Needs: MayGetAttrs | MaySetAttrs,
		},
		Batch: {
			Name: "BATCH", Addresses: Partition, Length: allocation, operations: &batchCodec, Reply: BatchReply,
			Locks: LockInHandler, Frees: FreesUnlessItAdds,
			Needs: MayGlobal,
		},

		// Attributes and names.
		GetAttributes: {Name: "GET ATTRIBUTES", Addresses: anyKind, Locks: LockInHandler, Needs: onlyAttrs},
		SetAttributes: {Name: "SET ATTRIBUTES", Addresses: anyKind, Frees: FreesUnlessItAdds, Needs: onlyAttrs},
		FindByName: {
			Name: "FIND BY NAME", Addresses: Root | Partition, Reply: FoundReply, Locks: LockInHandler, Scope: NamedObject,
			Needs: MayRead,
		},

		// Collections, lists and queries.
		CreateCollection: {
			Name: "CREATE COLLECTION", Addresses: Collection, Reports: CurrentObject, Locks: LockInHandler,
			Needs: MayCreate,
		},
		CreateTrackingCollection: {
			Name: "CREATE USER TRACKING COLLECTION", Addresses: Collection, Address: "source-collection", AddressIsID: true,
			Reports: CurrentObject, Locks: LockInHandler,
			Needs: MayCreate | MayWrite,
		},
		RemoveCollection: {
			Name: "REMOVE COLLECTION", Addresses: Collection, Locks: LockToWrite, Frees: FreesAlways,
			Needs: MayRemove,
		},
		List: {
			Name: "LIST", Addresses: Root | Partition, Options: sortOrder,
			Length: allocation, Address: "initial", AddressIsID: true, NoContinuation: true, Reply: ListReply,
			Needs: MayRead,
		},
		ListCollection: {
			Name: "LIST COLLECTION", Addresses: Partition | Collection, OnMembers: true, Options: sortOrder,
			Length: allocation, Address: "initial", AddressIsID: true, NoContinuation: true, Reply: ListReply,
			Needs: MayRead,
		},
		Query: {
			Name: "QUERY", Addresses: Partition | Collection, Length: allocation, Address: "matches-collection", AddressIsID: true,
			Descriptors: QueryDescriptor, Reply: MatchesReply, Locks: LockInHandler,
			Needs: MayQuery,
		},
		GetMemberAttributes: {
			Name: "GET MEMBER ATTRIBUTES", Addresses: Collection, OnMembers: true, Locks: LockToReadMembers,
			Needs: MayMembers | MayGetAttrs,
		},
		SetMemberAttributes: {
			Name: "SET MEMBER ATTRIBUTES", Addresses: Collection, OnMembers: true, Locks: LockToWriteMembers,
			Needs: MayMembers | MaySetAttrs,
		},
		RemoveMemberObjects: {
			Name: "REMOVE MEMBER OBJECTS", Addresses: Collection, OnMembers: true, Locks: LockToWriteMembers, Frees: FreesAlways,
			Needs: MayMembers | MayRemove,
		},

		// History.
		CreateSnapshot: {
			Name: "CREATE SNAPSHOT", Addresses: Partition, Reports: CurrentPartition, Locks: LockInHandler, KeepsContents: true,
			Needs: MayRead,
		},
		CreateClone: {
			Name: "CREATE CLONE", Addresses: Partition, Reports: CurrentPartition, Locks: LockInHandler, KeepsContents: true,
			Needs: MayRead,
		},
		DetachClone: {Name: "DETACH CLONE", Addresses: Partition, Locks: LockToWrite, KeepsContents: true, Needs: MayWrite},
		RefreshSnapshot: {
			Name: "REFRESH SNAPSHOT OR CLONE", Addresses: Partition, Locks: LockInHandler, KeepsContents: true,
			Needs: MayWrite,
		},
		RestorePartition: {
			Name: "RESTORE PARTITION FROM SNAPSHOT", Addresses: Partition, Locks: LockInHandler, KeepsContents: true,
			Needs: MayRead,
		},
		ListVersions: {
			Name: "LIST VERSIONS", Addresses: UserObject, Length: allocation, Address: "first-version", Reply: VersionsReply,
			Needs: MayRead,
		},
		RollBack: {
			Name: "ROLL BACK", Addresses: UserObject, Address: "version", Locks: LockToWrite,
			Needs: MayWrite, Reach: AllBytes,
		},
		CopyToVersion: {
			Name: "COPY TO VERSION", Addresses: UserObject, Descriptors: SourceDescriptor, Locks: LockInHandler,
			Needs: MayWrite, Reach: AllBytes,
		},
		TrimVersions: {
			Name: "TRIM VERSIONS", Addresses: UserObject, Address: "oldest-version", Locks: LockToWrite, Frees: FreesUnlessItAdds,
			Needs: MayWrite, Reach: AllBytes,
		},
		Records: {
			Name: "RECORDS", Addresses: Root | Partition | UserObject, Length: allocation, operations: &recordsCodec, Reply: RecordsReply,
			Locks: LockInHandler, Frees: FreesUnlessItAdds,
			Needs: onlyAttrs, Reach: AllBytes,
		},

		// Comparisons.
		CompareAndSwapAttribute:  {Name: "COMPARE AND SWAP ATTRIBUTE", Addresses: UserObject, Needs: MayGetAttrs | MaySetAttrs, Locks: LockToWrite},
		ConditionalSetAttributes: {Name: "CONDITIONAL SET ATTRIBUTES", Addresses: UserObject, Needs: MayGetAttrs | MaySetAttrs, Locks: LockToWrite},
		ReadMapsAndCompare: {
			Name: "READ MAPS AND COMPARE", Addresses: UserObject, Length: allocation, Descriptors: ObjectDescriptor, Reply: MapReply,
			Locks: LockInHandler, Needs: MayRead, Reach: BytesToEnd,
		},

		// SCSI within a command that can be signed.
		PerformSCSICommand:  {Name: "PERFORM SCSI COMMAND", Addresses: Root, Needs: MayManageDevice | MayGlobal, Reply: InnerReply, Locks: LockInHandler},
		PerformTaskFunction: {Name: "PERFORM TASK MANAGEMENT FUNCTION", Addresses: Root, Needs: MayManageDevice | MayGlobal, Reply: TaskReply, Locks: LockInHandler},

		// Durability.
		Flush:           {Name: "FLUSH", Addresses: UserObject, Options: flushScope, Needs: MayManageObject},
		FlushCollection: {Name: "FLUSH COLLECTION", Addresses: Collection, Options: flushScope, Needs: MayManageObject},
		FlushPartition:  {Name: "FLUSH PARTITION", Addresses: Root | Partition, Options: flushScope, Needs: MayManageObject},
		FlushOSD:        {Name: "FLUSH OSD", Addresses: Root, Options: flushScope, Needs: MayManageObject},
	}
}

// activeCode selects an active storage command: a service action, and its active storage control field.
type activeCode struct {
	action  Action
	control Options
}

// activeCommands has the rows that take the place of those above where the control field is not 0.
var activeCommands = map[activeCode]Traits{
	{Create, OnFunction}:          {Addresses: Partition, Locks: LockInHandler, Needs: MayManageObject},
	{Remove, OnFunction}:          {Addresses: Partition, Locks: LockToAdd, Frees: FreesAlways, Needs: MayManageObject},
	{Create, OnObjectBinding}:     {Addresses: UserObject, Locks: LockToWrite, Needs: MayManageObject},
	{Remove, OnObjectBinding}:     {Addresses: UserObject, Locks: LockToWrite, Frees: FreesAlways, Needs: MayManageObject},
	{Create, OnCollectionBinding}: {Addresses: Collection, Locks: LockToWrite, Needs: MayManageObject},
	{Remove, OnCollectionBinding}: {Addresses: Collection, Locks: LockToWrite, Frees: FreesAlways, Needs: MayManageObject},
	{Read, NetworkToNetwork}:      {Addresses: anyKind, Reply: DataReply, Locks: LockInHandler, Needs: MayRead | MayGlobal},
	{Read, DiskToNetwork}:         {Addresses: anyKind, Reply: DataReply, Locks: LockInHandler, Needs: MayRead | MayGlobal},
	{Write, NetworkToDisk}:        {Addresses: UserObject, Locks: LockInHandler, Needs: MayRead | MayWrite | MayGlobal},
	{Write, DiskToDisk}:           {Addresses: UserObject, Locks: LockInHandler, Needs: MayRead | MayWrite | MayGlobal},
}

// Actions lists every service action that has a name, in order.
func Actions() []Action { return slices.Sorted(maps.Keys(commands)) }

// Traits returns those of a command, which are zero for an unknown one.
func (a Action) Traits() Traits { return commands[a] }

func (a Action) String() string {
	if name := commands[a].Name; name != "" {
		return name
	}
	return fmt.Sprintf("service action %04Xh", uint16(a))
}

// Traits returns those of the command, or of the active storage command that its options select.
func (c *CDB) Traits() Traits {
	if !c.IsActive() {
		return commands[c.Action]
	}
	traits := activeCommands[activeCode{c.Action, c.Options & ActiveControl}]
	traits.Name = c.Action.String()
	return traits
}
