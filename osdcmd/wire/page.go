package wire

import (
	"cmp"
	"fmt"
)

// Page is the number of an attributes page.
type Page uint32

// Where each kind of object has its pages. Page +0 is that kind's directory.
const (
	UserPages       Page = 0x00000000
	PartitionPages  Page = 0x30000000
	CollectionPages Page = 0x60000000
	RootPages       Page = 0x90000000
	AnyKindPages    Page = 0xF0000000

	pagesPerKind = 0x30000000
)

// Where, within a kind's pages, applications and this project have theirs.
const (
	ApplicationPages Page = 0x00010000
	ProjectPages     Page = 0x20000000
)

// The pages that the device defines.
const (
	UserInfoPage          = UserPages + 1
	UserQuotasPage        = UserPages + 2
	UserTimesPage         = UserPages + 3
	UserCollectionsPage   = UserPages + 4
	UserPolicyPage        = UserPages + 5
	UserAtomicsPage       = UserPages + 7
	NamedValuesPage       = UserPages + ProjectPages
	UserBindingPage       = UserPages + ProjectPages + 1
	UserVersionsPage      = UserPages + ProjectPages + 2
	UserFilePage          = UserPages + ProjectPages + 3
	UserStampPage         = UserPages + ProjectPages + 4
	PartitionInfoPage     = PartitionPages + 1
	PartitionQuotasPage   = PartitionPages + 2
	PartitionTimesPage    = PartitionPages + 3
	AccessPage            = PartitionPages + 4
	PartitionPolicyPage   = PartitionPages + 5
	NamesPage             = PartitionPages + ProjectPages
	FunctionsPage         = PartitionPages + ProjectPages + 1
	LineagePage           = PartitionPages + ProjectPages + 2
	LockerPage            = PartitionPages + ProjectPages + 3
	CollectionInfoPage    = CollectionPages + 1
	CollectionTimesPage   = CollectionPages + 3
	TrackingPage          = CollectionPages + 4
	CollectionPolicyPage  = CollectionPages + 5
	CollectionBindingPage = CollectionPages + ProjectPages + 1
	CollectionMapPage     = CollectionPages + ProjectPages + 3
	RootInfoPage          = RootPages + 1
	RootQuotasPage        = RootPages + 2
	RootTimesPage         = RootPages + 3
	RootPolicyPage        = RootPages + 5
	PlatformPage          = RootPages + ProjectPages
	PoolsPage             = RootPages + ProjectPages + 1

	CurrentCommandPage Page = 0xFFFFFFFE
)

// In a get list these stand for every page, or every attribute, that is defined.
const (
	AllPages   Page   = 0xFFFFFFFF
	AllNumbers uint32 = 0xFFFFFFFF
)

// Limits of attributes.
const (
	MaxValueLen       = 0xFFFE
	PageNameLen       = 40
	MaxCollectionSlot = 0xFFFFFF00
)

// Pages returns the first page of this kind of object, which is its directory.
func (k Kind) Pages() Page {
	switch k {
	case Root:
		return RootPages
	case Partition:
		return PartitionPages
	case Collection:
		return CollectionPages
	}
	return UserPages
}

// IsPolicy reports whether setting an attribute of p needs [MaySetPolicy].
func (p Page) IsPolicy() bool {
	return p == AccessPage || p == UserPolicyPage || p == CollectionPolicyPage || p == PartitionPolicyPage || p == RootPolicyPage
}

// Suits reports whether objects of this kind have page p. The root also has the policy of partition 0.
func (p Page) Suits(kind Kind) bool {
	if kind == Root && (p == AccessPage || p == PartitionPolicyPage) {
		return true
	}
	return p >= AnyKindPages || p >= kind.Pages() && p-kind.Pages() < pagesPerKind
}

// IsApplication reports whether the device leaves the content of p to clients.
func (p Page) IsApplication() bool {
	if p >= AnyKindPages {
		return p < CurrentCommandPage
	}
	within := p % pagesPerKind
	return p < RootPages+pagesPerKind && within >= ApplicationPages && within < ProjectPages
}

// AttrID identifies an attribute of an object.
type AttrID struct {
	Page   Page
	Number uint32
}

func (id AttrID) String() string { return fmt.Sprintf("%#x:%#x", uint32(id.Page), id.Number) }

// IsWildcard reports whether id stands for several attributes.
func (id AttrID) IsWildcard() bool { return id.Page == AllPages || id.Number == AllNumbers }

// Compare orders attributes by page, then number.
func (id AttrID) Compare(other AttrID) int {
	return cmp.Or(cmp.Compare(id.Page, other.Page), cmp.Compare(id.Number, other.Number))
}

// Attr is an attribute with its value. An empty value means undefined.
type Attr struct {
	ID    AttrID
	Value []byte
}

var pageNames = map[Page]string{
	UserPages:             "T10 User Object Directory",
	UserInfoPage:          "T10 User Object Information",
	UserQuotasPage:        "T10 User Object Quotas",
	UserTimesPage:         "T10 User Object Timestamps",
	UserCollectionsPage:   "T10 Collections",
	UserPolicyPage:        "T10 User Object Policy/Security",
	UserAtomicsPage:       "User Object Atomics",
	NamedValuesPage:       "Named Values",
	PartitionPages:        "T10 Partition Directory",
	PartitionInfoPage:     "T10 Partition Information",
	PartitionQuotasPage:   "T10 Partition Quotas",
	PartitionTimesPage:    "T10 Partition Timestamps",
	AccessPage:            "T10 Attributes Access",
	PartitionPolicyPage:   "T10 Partition Policy/Security",
	NamesPage:             "Attribute Names",
	CollectionPages:       "T10 Collection Directory",
	CollectionInfoPage:    "T10 Collection Information",
	CollectionTimesPage:   "T10 Collection Timestamps",
	TrackingPage:          "T10 Command Tracking",
	CollectionPolicyPage:  "T10 Collection Policy/Security",
	RootPages:             "T10 Root Directory",
	RootInfoPage:          "T10 Root Information",
	RootQuotasPage:        "T10 Root Quotas",
	RootTimesPage:         "T10 Root Timestamps",
	RootPolicyPage:        "T10 Root Policy/Security",
	UserBindingPage:       "User Object Default Function",
	CollectionBindingPage: "Collection Default Function",
	FunctionsPage:         "Functions",
	PlatformPage:          "Active Storage Platform",
	UserVersionsPage:      "User Object Versions",
	UserFilePage:          "User Object Source File",
	UserStampPage:         "User Object Data Stamp",
	LineagePage:           "Snapshot or Clone",
	PoolsPage:             "Pools",
	LockerPage:            "Locker",
	CollectionMapPage:     "Collection Map",
	CurrentCommandPage:    "T10 Current Command",
}

// Identification returns attribute 0 of a page that the device defines: eight
// bytes of vendor, then the name. For any other page it returns nil.
func (p Page) Identification() []byte {
	name, ok := pageNames[p]
	if !ok {
		return nil
	}
	vendor := "OSDTGT"
	if name[:4] == "T10 " {
		vendor = "INCITS"
	}
	return PageName(vendor, name)
}

// PageName returns the value that names a page in its attribute 0.
func PageName(vendor, name string) []byte {
	b := make([]byte, PageNameLen)
	copy(b, fmt.Sprintf("%-8.8s%s", vendor, name))
	return b
}
