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
		},
		ObjectStructureCheck: {Name: "OBJECT STRUCTURE CHECK", Addresses: Root | Partition, Locks: LockInHandler, Scope: AllWithin},
		CreatePartition: {
			Name: "CREATE PARTITION", Addresses: Partition, Reports: CurrentPartition,
			Locks: LockInHandler, KeepsContents: true, Scope: NewPartition,
		},
		RemovePartition: {
			Name: "REMOVE PARTITION", Addresses: Partition, Options: removeScope,
			Locks: LockToRemove, Frees: FreesAlways, KeepsContents: true,
		},
		SetKey:       {Name: "SET KEY"},
		SetMasterKey: {Name: "SET MASTER KEY"},

		// User objects.
		Create: {Name: "CREATE", Addresses: UserObject, Options: activeControl, Reports: CurrentObject, Locks: LockInHandler},
		CreateAndWrite: {
			Name: "CREATE AND WRITE", Addresses: UserObject, Descriptors: ScatterDescriptor, WritesData: true,
			Reports: CurrentObject, Locks: LockInHandler,
		},
		CopyUserObjects: {Name: "COPY USER OBJECTS", Addresses: UserObject, Descriptors: SourceDescriptor, Reports: CurrentObject, Locks: LockInHandler},
		Remove:          {Name: "REMOVE", Addresses: UserObject, Options: activeControl, Locks: LockToWrite, Frees: FreesAlways},
		Read:            {Name: "READ", Addresses: UserObject, Options: activeControl, Descriptors: ScatterDescriptor | VersionDescriptor, Reply: DataReply},
		Write:           {Name: "WRITE", Addresses: UserObject, Options: activeControl, Descriptors: ScatterDescriptor, WritesData: true, Locks: LockToWrite},
		Append:          {Name: "APPEND", Addresses: UserObject, WritesData: true, Reports: CurrentAddress, Locks: LockToWrite},
		Clear:           {Name: "CLEAR", Addresses: UserObject, Locks: LockToWrite, Frees: FreesUnlessItAdds},
		Punch:           {Name: "PUNCH", Addresses: UserObject, Locks: LockToWrite, Frees: FreesUnlessItAdds},
		ReadMap:         {Name: "READ MAP", Addresses: UserObject, Length: allocation, NoContinuation: true, Reply: MapReply},
		CompareAndSwap:  {Name: "COMPARE AND SWAP", Addresses: UserObject, Operands: 2, Reply: NumberReply, Locks: LockToWrite},
		FetchAndAdd:     {Name: "FETCH AND ADD", Addresses: UserObject, Operands: 1, Reply: NumberReply, Locks: LockToWrite},
		Batch: {
			Name: "BATCH", Addresses: Partition, Length: allocation, operations: &batchCodec, Reply: BatchReply,
			Locks: LockInHandler, Frees: FreesUnlessItAdds,
		},

		// Attributes and names.
		GetAttributes: {Name: "GET ATTRIBUTES", Addresses: anyKind, Locks: LockInHandler},
		SetAttributes: {Name: "SET ATTRIBUTES", Addresses: anyKind, Frees: FreesUnlessItAdds},
		FindByName:    {Name: "FIND BY NAME", Addresses: Root | Partition, Reply: FoundReply, Locks: LockInHandler, Scope: NamedObject},

		// Collections, lists and queries.
		CreateCollection: {Name: "CREATE COLLECTION", Addresses: Collection, Reports: CurrentObject, Locks: LockInHandler},
		CreateTrackingCollection: {
			Name: "CREATE USER TRACKING COLLECTION", Addresses: Collection, Address: "source-collection", AddressIsID: true,
			Reports: CurrentObject, Locks: LockInHandler,
		},
		RemoveCollection: {Name: "REMOVE COLLECTION", Addresses: Collection, Locks: LockToWrite, Frees: FreesAlways},
		List: {
			Name: "LIST", Addresses: Root | Partition, Options: sortOrder,
			Length: allocation, Address: "initial", AddressIsID: true, NoContinuation: true, Reply: ListReply,
		},
		ListCollection: {
			Name: "LIST COLLECTION", Addresses: Partition | Collection, OnMembers: true, Options: sortOrder,
			Length: allocation, Address: "initial", AddressIsID: true, NoContinuation: true, Reply: ListReply,
		},
		Query: {
			Name: "QUERY", Addresses: Partition | Collection, Length: allocation, Address: "matches-collection", AddressIsID: true,
			Descriptors: QueryDescriptor, Reply: MatchesReply, Locks: LockInHandler,
		},
		GetMemberAttributes: {Name: "GET MEMBER ATTRIBUTES", Addresses: Collection, OnMembers: true, Locks: LockToReadMembers},
		SetMemberAttributes: {Name: "SET MEMBER ATTRIBUTES", Addresses: Collection, OnMembers: true, Locks: LockToWriteMembers},
		RemoveMemberObjects: {Name: "REMOVE MEMBER OBJECTS", Addresses: Collection, OnMembers: true, Locks: LockToWriteMembers, Frees: FreesAlways},

		// History.
		CreateSnapshot:   {Name: "CREATE SNAPSHOT", Addresses: Partition, Reports: CurrentPartition, Locks: LockInHandler, KeepsContents: true},
		CreateClone:      {Name: "CREATE CLONE", Addresses: Partition, Reports: CurrentPartition, Locks: LockInHandler, KeepsContents: true},
		DetachClone:      {Name: "DETACH CLONE", Addresses: Partition, Locks: LockToWrite, KeepsContents: true},
		RefreshSnapshot:  {Name: "REFRESH SNAPSHOT OR CLONE", Addresses: Partition, Locks: LockInHandler, KeepsContents: true},
		RestorePartition: {Name: "RESTORE PARTITION FROM SNAPSHOT", Addresses: Partition, Locks: LockInHandler, KeepsContents: true},
		ListVersions:     {Name: "LIST VERSIONS", Addresses: UserObject, Length: allocation, Address: "first-version", Reply: VersionsReply},
		RollBack:         {Name: "ROLL BACK", Addresses: UserObject, Address: "version", Locks: LockToWrite},
		CopyToVersion:    {Name: "COPY TO VERSION", Addresses: UserObject, Descriptors: SourceDescriptor, Locks: LockInHandler},
		TrimVersions:     {Name: "TRIM VERSIONS", Addresses: UserObject, Address: "oldest-version", Locks: LockToWrite, Frees: FreesUnlessItAdds},
		Records: {
			Name: "RECORDS", Addresses: Root | Partition | UserObject, Length: allocation, operations: &recordsCodec, Reply: RecordsReply,
			Locks: LockInHandler, Frees: FreesUnlessItAdds,
		},

		// Durability.
		Flush:           {Name: "FLUSH", Addresses: UserObject, Options: flushScope},
		FlushCollection: {Name: "FLUSH COLLECTION", Addresses: Collection, Options: flushScope},
		FlushPartition:  {Name: "FLUSH PARTITION", Addresses: Root | Partition, Options: flushScope},
		FlushOSD:        {Name: "FLUSH OSD", Addresses: Root, Options: flushScope},
	}
}

// activeCode selects an active storage command: a service action, and its active storage control field.
type activeCode struct {
	action  Action
	control Options
}

// activeCommands has the rows that take the place of those above where the control field is not 0.
var activeCommands = map[activeCode]Traits{
	{Create, OnFunction}:          {Addresses: Partition, Locks: LockInHandler},
	{Remove, OnFunction}:          {Addresses: Partition, Locks: LockToAdd, Frees: FreesAlways},
	{Create, OnObjectBinding}:     {Addresses: UserObject, Locks: LockToWrite},
	{Remove, OnObjectBinding}:     {Addresses: UserObject, Locks: LockToWrite, Frees: FreesAlways},
	{Create, OnCollectionBinding}: {Addresses: Collection, Locks: LockToWrite},
	{Remove, OnCollectionBinding}: {Addresses: Collection, Locks: LockToWrite, Frees: FreesAlways},
	{Read, NetworkToNetwork}:      {Addresses: anyKind, Reply: DataReply, Locks: LockInHandler},
	{Read, DiskToNetwork}:         {Addresses: anyKind, Reply: DataReply, Locks: LockInHandler},
	{Write, NetworkToDisk}:        {Addresses: UserObject, Locks: LockInHandler},
	{Write, DiskToDisk}:           {Addresses: UserObject, Locks: LockInHandler},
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
