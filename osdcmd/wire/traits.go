package wire

// Traits is all that is known of a command in general: how its bytes are laid out, and how it behaves on a device.
// The zero value of each field suits most commands. Later releases may add fields.
type Traits struct {
	Name string
	// Addresses is the kinds of object that the CDB may name. The type codes are single bits.
	Addresses Kind
	// OnMembers is set if the attributes that it gets and sets can be those of a collection's members.
	OnMembers bool
	Options   OptionField
	// Length and Address name bytes 32-39 and 40-47, where they are not what those words say.
	Length, Address string
	AddressIsID     bool

	// Descriptors is what its continuation segment may hold, besides capabilities.
	Descriptors Descriptors
	// NoContinuation is set if bytes 48-51 are not the length of such a segment.
	NoContinuation bool
	// Its Data-Out is object data if WritesData, or else so many Operands of 8 bytes, or else a list of operations.
	WritesData bool
	Operands   int
	operations *operationsCodec
	Reply      Reply
	// Reports is the attribute that tells its result, such as the ID that the device chose.
	Reports AttrID

	// Needs is the permissions that its capability must always have, and Reach which bytes that must cover.
	// [Request.Needs] adds what follows from the rest of a command.
	Needs Permissions
	Reach Reach

	Locks Locking
	Frees Freeing
	// KeepsContents is set if it changes nothing inside the CDB's partition, which may so be a snapshot.
	KeepsContents bool
	Scope         Scope
}

// operationsCodec reads and writes a list of operations at the start of Data-Out.
type operationsCodec struct {
	parse  func(*Request) error
	encode func(*Request) ([]byte, error)
}

// allocation is the Length of a command whose reply is as long as the device decides, up to that bound.
const allocation = "allocation"

// HasAllocation reports whether bytes 32-39 bound a reply whose length the device decides.
func (t Traits) HasAllocation() bool { return t.Length == allocation }

// OptionField is a field in the low four bits of byte 11, and its highest valid value.
type OptionField struct {
	Name      string
	Mask, Max Options
	// MayBeInIsolation is set if some clients send it where the isolation method belongs.
	MayBeInIsolation bool
}

// Descriptors is a set of the kinds of descriptor in a [Continuation].
type Descriptors uint8

// The kinds of descriptor.
const (
	ScatterDescriptor Descriptors = 1 << iota
	QueryDescriptor
	SourceDescriptor
	VersionDescriptor
	ObjectDescriptor
)

// Has reports whether a kind is in the set.
func (d Descriptors) Has(kind Descriptors) bool { return d&kind != 0 }

// Reply is the layout of a command's own Data-In.
type Reply uint8

// The layouts, each with the function that reads it.
const (
	NoReply        Reply = iota
	DataReply            // bytes of an object
	ListReply            // [ParseListing]
	MatchesReply         // [ParseMatches]
	MapReply             // [ParseMap]
	NumberReply          // [Uint]
	VersionsReply        // [ParseVersions]
	RecordsReply         // [ParseRecordResults]
	FoundReply           // [ParseFound]
	BatchReply           // [ParseBatchResults]
	InnerReply           // that of the command within
	TaskReply            // [ParseTaskOutcome]
	LocationsReply       // [ParseLocations]
)

// Locking says what a device locks before it runs a command.
type Locking uint8

const (
	// LockToRead shares the object with other readers, unless the command also sets attributes.
	LockToRead Locking = iota
	// LockToAdd is LockToRead for a command that adds to its partition or takes from it.
	LockToAdd
	// LockToWrite keeps the object to itself.
	LockToWrite
	// LockToRemove is LockToWrite that does not wait for a stopped command on the partition to be finished.
	LockToRemove
	// LockToReadMembers is LockToRead, or LockToWriteMembers if the command sets attributes.
	LockToReadMembers
	// LockToWriteMembers keeps the whole partition to itself.
	LockToWriteMembers
	// LockInHandler leaves it to the command, whose locks depend on what it is asked.
	LockInHandler
)

// Freeing says when a command counts as freeing space, and so must work on a full disk.
type Freeing uint8

// The cases.
const (
	FreesNothing Freeing = iota
	FreesAlways
	// FreesUnlessItAdds holds while it neither sets a value nor has an operation that stores something.
	FreesUnlessItAdds
)

// Scope says how far a command reaches, and so who may give it where partitions have owners.
type Scope uint8

const (
	// OneObject is for a command that those may give who can see its partition. Only an administrator sets the root's attributes.
	OneObject Scope = iota
	// NamedObject is OneObject for a command whose attributes are of the object that it finds, and never the root's.
	NamedObject
	// NewPartition is for a command that anybody may give.
	NewPartition
	// AllWithin is for a command on all that its object holds, which for the root takes an administrator.
	AllWithin
)
