// Package wire turns OSD-2 bytes into structs and back, for the device and its
// clients alike. It does no I/O and judges only the form of a command, never
// whether it makes sense for the store.
//
// A [Request] is a whole command: the [CDB] and what its Data-Out buffer holds.
// A client builds one and calls [Request.Encode]; the device calls
// [ParseRequest]. Parsed values point into the bytes that they came from.
//
// Two tables name things: [Action.Traits] the commands and [KnownAttrs] the
// attributes. docs/wire.md has the layouts.
package wire

import "fmt"

// ID identifies a partition on the device, or an object in its partition.
type ID uint64

// FirstID is the lowest ID of a partition, collection or user object.
const FirstID ID = 0x10000

func (id ID) String() string { return fmt.Sprintf("%#x", uint64(id)) }

// Kind is the type code of an object.
type Kind uint8

// The four kinds of object.
const (
	Root       Kind = 0x01
	Partition  Kind = 0x02
	Collection Kind = 0x40
	UserObject Kind = 0x80
)

func (k Kind) String() string {
	switch k {
	case Root:
		return "root"
	case Partition:
		return "partition"
	case Collection:
		return "collection"
	case UserObject:
		return "user object"
	}
	return fmt.Sprintf("object type %02Xh", uint8(k))
}

// CollectionKind says how objects come to be in a collection.
type CollectionKind uint8

const (
	// Linked collections hold the objects that point to them from their Collections page.
	Linked CollectionKind = 0
	// Tracking collections are filled by the device, from another collection or a QUERY.
	Tracking CollectionKind = 1
)

// Range is a run of bytes in an object.
type Range struct {
	Offset, Length uint64
}
