package wire

import (
	"fmt"
	"slices"
)

// The attributes that the device defines, in order. Each row gives the page,
// number, name, size (0 for any), access, offset in page format (0 for none)
// and how to show the value.
var (
	UserPartition     = define(UserInfoPage, 1, "partition", 8, readOnly, 0, AsIdentifier)
	UserObjectID      = define(UserInfoPage, 2, "id", 8, readOnly, 0, AsIdentifier)
	UserName          = define(UserInfoPage, 9, "name", 0, writable, 0, AsText)
	UserUsed          = define(UserInfoPage, 0x81, "used", 8, readOnly, 0, AsCount)
	UserLength        = define(UserInfoPage, 0x82, "length", 8, writable, 0, AsCount)
	UserMaxLength     = define(UserQuotasPage, 1, "max-length", 8, writable, 8, AsCount)
	UserCreated       = define(UserTimesPage, 1, "created", 6, readOnly, 8, AsTime)
	UserAttrsAccessed = define(UserTimesPage, 2, "attrs-accessed", 6, readOnly, 14, AsTime)
	UserAttrsModified = define(UserTimesPage, 3, "attrs-modified", 6, readOnly, 20, AsTime)
	UserAccessed      = define(UserTimesPage, 4, "accessed", 6, readOnly, 26, AsTime)
	UserModified      = define(UserTimesPage, 5, "modified", 6, readOnly, 32, AsTime)
	UserPolicyTag     = define(UserPolicyPage, 0x40000001, "policy-tag", 4, writable, 8, AsCount)
	UserSwapValue     = define(UserAtomicsPage, 1, "swap-value", 8, writable, 0, AsCount)
	UserCounter       = define(UserAtomicsPage, 2, "counter", 8, writable, 0, AsCount)
	UserFunction      = define(UserBindingPage, 1, "default-function", 8, readOnly, 0, AsIdentifier)
	UserVersioned     = define(UserVersionsPage, 1, "versioned", 1, writable, 0, AsCount)
	UserNewestVersion = define(UserVersionsPage, 2, "newest-version", 8, readOnly, 0, AsCount)
	UserOldestVersion = define(UserVersionsPage, 3, "oldest-version", 8, readOnly, 0, AsCount)
	UserKeptVersions  = define(UserVersionsPage, 4, "keep-versions", 8, writable, 0, AsCount)
	UserFileStat      = define(UserFilePage, 1, "file-stat", fileStatLen, writable, 0, AsBytes)
	UserDataStamp     = define(UserStampPage, 1, "data-stamp", dataStampLen, readOnly, 0, AsBytes)

	PartitionID            = define(PartitionInfoPage, 1, "id", 8, readOnly, 0, AsIdentifier)
	PartitionName          = define(PartitionInfoPage, 9, "name", 0, writable, 0, AsText)
	PartitionUsed          = define(PartitionInfoPage, 0x81, "used", 8, readOnly, 0, AsCount)
	PartitionObjects       = define(PartitionInfoPage, 0xC1, "objects", 8, readOnly, 0, AsCount)
	PartitionMaxLength     = define(PartitionQuotasPage, 1, "default-max-length", 8, writable, 8, AsCount)
	PartitionMaxUsed       = define(PartitionQuotasPage, 0x10001, "max-used", 8, writable, 16, AsCount)
	PartitionMaxObjects    = define(PartitionQuotasPage, 0x10002, "max-objects", 8, writable, 24, AsCount)
	PartitionMaxLinks      = define(PartitionQuotasPage, 0x10081, "max-collections-per-object", 4, writable, 32, AsCount)
	PartitionCreated       = define(PartitionTimesPage, 1, "created", 6, readOnly, 8, AsTime)
	PartitionAttrsAccessed = define(PartitionTimesPage, 2, "attrs-accessed", 6, readOnly, 14, AsTime)
	PartitionAttrsModified = define(PartitionTimesPage, 3, "attrs-modified", 6, readOnly, 20, AsTime)
	PartitionAccessed      = define(PartitionTimesPage, 4, "accessed", 6, readOnly, 26, AsTime)
	PartitionModified      = define(PartitionTimesPage, 5, "modified", 6, readOnly, 32, AsTime)
	PartitionSecurity      = define(PartitionPolicyPage, 1, "security", 1, writable, 11, AsCount)
	PartitionOldestNonce   = define(PartitionPolicyPage, 2, "oldest-nonce", 6, writable, 12, AsCount)
	PartitionNewestNonce   = define(PartitionPolicyPage, 3, "newest-nonce", 6, writable, 18, AsCount)
	PartitionNonceDepth    = define(PartitionPolicyPage, 4, "nonce-depth", 2, readOnly, 24, AsCount)
	PartitionFrozenKeys    = define(PartitionPolicyPage, 5, "frozen-keys", 2, readOnly, 26, AsIdentifier)
	PartitionKeyID         = define(PartitionPolicyPage, 0x7FFF, "partition-key-id", 7, readOnly, 39, AsBytes)
	PartitionWorkingKeyIDs = defineEach(PartitionPolicyPage, 0x8000, WorkingKeys, "working-key-id", 7, 46, AsBytes)
	PartitionPolicyTag     = define(PartitionPolicyPage, 0x40000001, "policy-tag", 4, writable, 28, AsCount)
	PartitionNewTag        = define(PartitionPolicyPage, 0x40000002, "new-policy-tag", 4, writable, 32, AsCount)
	PartitionLineage       = define(LineagePage, 1, "lineage", 1, readOnly, 0, AsCount)
	PartitionSource        = define(LineagePage, 2, "source", 8, readOnly, 0, AsIdentifier)
	PartitionTaken         = define(LineagePage, 3, "taken", 6, readOnly, 0, AsTime)
	PartitionUsers         = define(LockerPage, 1, "users", 0, writable, 0, AsText)
	PartitionShare         = define(LockerPage, 2, "share", 1, writable, 0, AsCount)
	PartitionDeadline      = define(LockerPage, 3, "deadline", 16, writable, 0, AsBytes)
	PartitionPool          = define(LockerPage, 4, "pool", 0, writable, 0, AsText)
	PartitionReplicas      = define(LockerPage, 5, "replicas", 1, writable, 0, AsCount)
	PartitionStripeUnit    = define(LockerPage, 6, "stripe-unit", 8, writable, 0, AsCount)
	PartitionStripeCount   = define(LockerPage, 7, "stripe-count", 4, writable, 0, AsCount)

	CollectionPartition     = define(CollectionInfoPage, 1, "partition", 8, readOnly, 0, AsIdentifier)
	CollectionID            = define(CollectionInfoPage, 2, "id", 8, readOnly, 0, AsIdentifier)
	CollectionName          = define(CollectionInfoPage, 9, "name", 0, writable, 0, AsText)
	CollectionType          = define(CollectionInfoPage, 0xA, "tracking", 1, readOnly, 0, AsCount)
	CollectionUsed          = define(CollectionInfoPage, 0x81, "used", 8, readOnly, 0, AsCount)
	CollectionCreated       = define(CollectionTimesPage, 1, "created", 6, readOnly, 8, AsTime)
	CollectionAttrsAccessed = define(CollectionTimesPage, 2, "attrs-accessed", 6, readOnly, 14, AsTime)
	CollectionAttrsModified = define(CollectionTimesPage, 3, "attrs-modified", 6, readOnly, 20, AsTime)
	CollectionAccessed      = define(CollectionTimesPage, 4, "accessed", 6, readOnly, 26, AsTime)
	CollectionModified      = define(CollectionTimesPage, 5, "modified", 6, readOnly, 32, AsTime)
	TrackingPercent         = define(TrackingPage, 1, "percent-complete", 1, readOnly, 0, AsCount)
	TrackingActive          = define(TrackingPage, 2, "active-command", 2, readOnly, 0, AsIdentifier)
	TrackingStatus          = define(TrackingPage, 3, "ended-status", 2, readOnly, 0, AsIdentifier)
	TrackingSense           = define(TrackingPage, 4, "ended-sense", 0, readOnly, 0, AsBytes)
	TrackingMembers         = define(TrackingPage, 0x10, "members", 8, readOnly, 0, AsCount)
	TrackingProcessed       = define(TrackingPage, 0x11, "processed", 8, readOnly, 0, AsCount)
	CollectionPolicyTag     = define(CollectionPolicyPage, 0x40000001, "policy-tag", 4, writable, 8, AsCount)
	CollectionFunction      = define(CollectionBindingPage, 1, "default-function", 8, readOnly, 0, AsIdentifier)
	CollectionByName        = define(CollectionBindingPage, 2, "run-by-name", 1, writable, 0, AsCount)
	CollectionMap           = define(CollectionMapPage, 1, "map", 0, writable, 0, AsText)

	RootSystemID        = define(RootInfoPage, 3, "system-id", 20, readOnly, 0, AsBytes)
	RootVendor          = define(RootInfoPage, 4, "vendor", 8, readOnly, 0, AsText)
	RootProduct         = define(RootInfoPage, 5, "product", 16, readOnly, 0, AsText)
	RootModel           = define(RootInfoPage, 6, "model", 32, readOnly, 0, AsText)
	RootRevision        = define(RootInfoPage, 7, "revision", 4, readOnly, 0, AsText)
	RootSerial          = define(RootInfoPage, 8, "serial", 0, readOnly, 0, AsText)
	RootName            = define(RootInfoPage, 9, "name", 0, writable, 0, AsText)
	RootMaxContinuation = define(RootInfoPage, 0xA, "max-continuation", 4, readOnly, 0, AsCount)
	RootCapacity        = define(RootInfoPage, 0x80, "capacity", 8, readOnly, 0, AsCount)
	RootUsed            = define(RootInfoPage, 0x81, "used", 8, readOnly, 0, AsCount)
	RootPartitions      = define(RootInfoPage, 0xC0, "partitions", 8, readOnly, 0, AsCount)
	RootClock           = define(RootInfoPage, 0x100, "clock", 6, readOnly, 0, AsTime)
	RootIsolation       = define(RootInfoPage, 0x110, "default-isolation", 1, readOnly, 0, AsCount)
	RootDataAtomicity   = define(RootInfoPage, 0x120, "data-atomicity", 8, readOnly, 0, AsCount)
	RootDataAlignment   = define(RootInfoPage, 0x121, "data-atomicity-alignment", 8, readOnly, 0, AsCount)
	RootAttrAtomicity   = define(RootInfoPage, 0x122, "attr-atomicity", 8, readOnly, 0, AsCount)
	RootMaxSnapshots    = define(RootInfoPage, 0x1C1, "max-snapshots", 4, readOnly, 0, AsCount)
	RootMaxClones       = define(RootInfoPage, 0x1C2, "max-clones", 4, readOnly, 0, AsCount)
	RootMaxLength       = define(RootQuotasPage, 1, "default-max-length", 8, writable, 8, AsCount)
	RootMaxUsed         = define(RootQuotasPage, 0x10001, "default-max-used", 8, writable, 16, AsCount)
	RootMaxObjects      = define(RootQuotasPage, 0x10002, "default-max-objects", 8, writable, 24, AsCount)
	RootMaxLinks        = define(RootQuotasPage, 0x10081, "default-max-collections-per-object", 4, writable, 32, AsCount)
	RootMaxPartitions   = define(RootQuotasPage, 0x20002, "max-partitions", 8, writable, 36, AsCount)
	RootAttrsAccessed   = define(RootTimesPage, 2, "attrs-accessed", 6, readOnly, 8, AsTime)
	RootAttrsModified   = define(RootTimesPage, 3, "attrs-modified", 6, readOnly, 14, AsTime)
	RootSecurity        = define(RootPolicyPage, 1, "default-security", 1, writable, 8, AsCount)
	RootOldestNonce     = define(RootPolicyPage, 2, "max-oldest-nonce", 6, readOnly, 12, AsCount)
	RootNewestNonce     = define(RootPolicyPage, 3, "max-newest-nonce", 6, readOnly, 18, AsCount)
	RootNewSecurity     = define(RootPolicyPage, 6, "new-partition-security", 1, writable, 9, AsCount)
	RootSecurityMethods = define(RootPolicyPage, 7, "security-methods", 2, readOnly, 10, AsIdentifier)
	RootAdjustableClock = define(RootPolicyPage, 9, "adjustable-clock", 6, writable, 0, AsTime)
	RootBootEpoch       = define(RootPolicyPage, 0xA, "boot-epoch", 2, readOnly, 72, AsCount)
	RootMasterKeyID     = define(RootPolicyPage, 0x7FFD, "master-key-id", 7, readOnly, 25, AsBytes)
	RootKeyID           = define(RootPolicyPage, 0x7FFE, "root-key-id", 7, readOnly, 32, AsBytes)
	RootAlgorithms      = defineEach(RootPolicyPage, 0x80000000, 16, "algorithm", 1, 39, AsCount)
	RootExchangeGroups  = defineEach(RootPolicyPage, 0x80000010, 16, "exchange-group", 1, 55, AsCount)
	RootRuntime         = define(PlatformPage, 1, "fn-runtime", 0, readOnly, 0, AsText)
	RootFunctionTime    = define(PlatformPage, 2, "fn-max-millis", 8, readOnly, 0, AsCount)
	RootFunctionMemory  = define(PlatformPage, 3, "fn-max-memory", 8, readOnly, 0, AsCount)
	RootFunctionOutput  = define(PlatformPage, 4, "fn-max-output", 8, readOnly, 0, AsCount)
	RootFunctionCode    = define(PlatformPage, 5, "fn-max-code", 8, readOnly, 0, AsCount)
	RootFunctionRuns    = define(PlatformPage, 6, "fn-max-runs", 8, readOnly, 0, AsCount)
	RootBuiltins        = define(PlatformPage, 7, "fn-builtins", 0, readOnly, 0, AsText)
	RootPools           = define(PoolsPage, 1, "pools", 0, readOnly, 0, AsBytes)

	CurrentCheckValue = define(CurrentCommandPage, 1, "response-check-value", 32, readOnly, 8, AsBytes)
	CurrentKind       = define(CurrentCommandPage, 2, "command-object-type", 1, readOnly, 40, AsIdentifier)
	CurrentPartition  = define(CurrentCommandPage, 3, "command-partition", 8, readOnly, 44, AsIdentifier)
	CurrentObject     = define(CurrentCommandPage, 4, "command-object", 8, readOnly, 52, AsIdentifier)
	CurrentAddress    = define(CurrentCommandPage, 5, "append-address", 8, readOnly, 60, AsCount)
	CurrentUsedChange = define(CurrentCommandPage, 6, "used-change", 8, readOnly, 68, AsCount)
)

// CurrentDataLen tells how many bytes of Data-In are the command's own, which the gap before the
// retrieved attributes otherwise hides. It has no name, and no wildcard returns it.
var CurrentDataLen = AttrID{Page: CurrentCommandPage, Number: 0x8000}

// AttrInfo describes an attribute that the device defines.
type AttrInfo struct {
	ID AttrID
	// Name is unique among the attributes of one kind of object.
	Name string
	// Size is the length of the value, or 0 where any length will do.
	Size     int
	Writable bool
	// PageOffset is where the value stands in page format, or 0 if it does not.
	PageOffset int
	Form       Form
}

// Form says how to show a value to a person.
type Form uint8

// The forms of the attributes that the device defines.
const (
	AsBytes      Form = iota
	AsText            // perhaps with NULs at its end
	AsCount           // an unsigned number; all ones in a quota means no limit
	AsIdentifier      // an unsigned number that reads best in hex
	AsTime            // milliseconds since 1970
)

const readOnly, writable = false, true

var (
	knownAttrs []AttrInfo
	knownByID  = map[AttrID]AttrInfo{}
)

func define(page Page, number uint32, name string, size int, access bool, offset int, form Form) AttrID {
	info := AttrInfo{AttrID{page, number}, name, size, access, offset, form}
	knownAttrs = append(knownAttrs, info)
	knownByID[info.ID] = info
	return info.ID
}

// defineEach defines read-only attributes that follow each other, in number and in page format.
func defineEach(page Page, first uint32, count int, name string, size, offset int, form Form) []AttrID {
	ids := make([]AttrID, count)
	for i := range ids {
		ids[i] = define(page, first+uint32(i), fmt.Sprint(name, "-", i), size, readOnly, offset+i*size, form)
	}
	return ids
}

// KnownAttrs lists the attributes that the device defines, in order.
func KnownAttrs() []AttrInfo { return slices.Clone(knownAttrs) }

// Info describes id, if the device defines it.
func (id AttrID) Info() (AttrInfo, bool) {
	info, ok := knownByID[id]
	return info, ok
}

// NoStatus is the ended status of a collection on which no command has ended.
const NoStatus = 0xFFFF
