package wire

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// Need is what one capability of a command must allow.
type Need struct {
	// Kind is UserObject|Collection if the command takes either, and the CDB does not tell.
	Kind              Kind
	Partition, Object ID
	Permissions       Permissions
	// Reach and Range say which bytes of a user object the command touches.
	Reach Reach
	Range Range
	// IsNew says that the command creates the object, so that the tag to check is its container's.
	IsNew bool
}

// Reach says which bytes of a user object a command touches.
type Reach uint8

// The cases.
const (
	NoBytes    Reach = iota
	SomeBytes        // those of a range
	BytesToEnd       // those of a range, and all between it and the object's end
	BytesAtEnd       // as many as a range has, at the object's end
	AllBytes
)

// onlyAttrs stands in the table of commands for one that needs nothing but what its get and set lists do.
const onlyAttrs Permissions = 1

func (n Need) String() string {
	switch n.Kind {
	case Root:
		return "the root"
	case Partition:
		return fmt.Sprintf("partition %v", n.Partition)
	case Collection:
		return fmt.Sprintf("collection %v in partition %v", n.Object, n.Partition)
	}
	return fmt.Sprintf("object %v in partition %v", n.Object, n.Partition)
}

// Capability returns the least one that meets n, but for a range without bounds. Of two kinds it takes the user object.
func (n Need) Capability() Capability {
	c := Capability{Kind: n.Kind, Partition: n.Partition, Object: n.Object, Permissions: n.Permissions}
	if n.Kind&UserObject != 0 {
		c.Kind, c.Range = UserObject, Range{Length: NoEnd}
	}
	return c
}

// RangeIn returns the bytes that n touches in an object of this length, where that depends on it.
func (n Need) RangeIn(length uint64) Range {
	if n.Reach == BytesAtEnd {
		return Range{Offset: length, Length: n.Range.Length}
	}
	return n.Range.hull(Range{Offset: length})
}

// Needs returns what the command's capabilities must allow: first that of the CDB, and then the extension capabilities.
// source is the partition that the CDB's snapshot or clone comes from, which only REFRESH and RESTORE touch.
func (r *Request) Needs(source ID) []Need {
	traits := r.Traits()
	own := r.addressed(traits)
	// A row without permissions needs them all.
	own.Permissions = (cmp.Or(traits.Needs, math.MaxUint16) | r.optionNeeds()) &^ onlyAttrs
	own.IsNew = traits.Needs&MayCreate != 0
	own.Reach, own.Range = traits.Reach, r.dataRange(traits.Reach)
	own.addAttrs(r.Get, r.GetPage, r.Set)
	r.addOperations(&own)
	return append([]Need{own}, r.otherNeeds(source)...)
}

// addressed returns the object that the CDB's capability is for.
func (r *Request) addressed(traits Traits) Need {
	objects, containers := traits.Addresses&(UserObject|Collection), traits.Addresses&(Root|Partition)
	isContainer := objects == 0 || r.Object == 0 && containers != 0
	switch {
	case r.IsActive() && r.Partition != 0, traits.Addresses == Partition:
		return Need{Kind: Partition, Partition: r.Partition}
	case traits.Addresses == Root, isContainer && r.Partition == 0, r.Action == SetKey && r.NewKey().Level == RootKey:
		return Need{Kind: Root}
	case isContainer:
		return Need{Kind: Partition, Partition: r.Partition}
	}
	return Need{Kind: cmp.Or(objects&r.Kind, objects), Partition: r.Partition, Object: r.Object}
}

// optionNeeds returns the permissions that follow from byte 11.
func (r *Request) optionNeeds() Permissions {
	switch {
	case r.Action == RemovePartition && r.Options&RemoveNonEmpty != 0:
		return MayRemoveAll
	case (r.Action == List || r.Action == ListCollection) && r.Options&ListAttr != 0:
		return MayMembers | MayGetAttrs
	case r.Action == SetKey && r.NewKey().Level == RootKey:
		return MayGlobal
	case r.Action == FindByName && r.Options&CreateIfMissing != 0:
		return MayMembers | MayCreate | MayGlobal
	case r.Action == FindByName && getsOwnAttrs(r.Get, r.GetPage):
		return MayMembers
	}
	return 0
}

func (r *Request) dataRange(reach Reach) Range {
	switch {
	case reach == BytesToEnd:
		return Range{Offset: r.Address}
	case len(r.Scatter) == 0:
		return Range{Offset: r.Address, Length: r.Length}
	}
	at := func(part Range) Range {
		return Range{Offset: Range{Offset: r.Address, Length: part.Offset}.end(), Length: part.Length}
	}
	all := at(r.Scatter[0])
	for _, part := range r.Scatter[1:] {
		all = all.hull(at(part))
	}
	return all
}

// getsOwnAttrs reports whether anything is asked for but the Current Command page, which anybody may read.
func getsOwnAttrs(get []AttrID, page Page) bool {
	return page != 0 && page != CurrentCommandPage || slices.ContainsFunc(get, func(id AttrID) bool { return id.Page != CurrentCommandPage })
}

func (n *Need) addAttrs(get []AttrID, page Page, set []Attr) {
	if getsOwnAttrs(get, page) {
		n.Permissions |= MayGetAttrs
	}
	for _, a := range set {
		n.Permissions |= MaySetAttrs
		if a.ID.Page.IsPolicy() {
			n.Permissions |= MaySetPolicy
		}
		if a.ID == UserLength {
			n.addNewLength(Uint(a.Value))
		}
	}
}

func (n *Need) addNewLength(length uint64) {
	n.Permissions |= MayWrite
	switch n.Reach {
	case NoBytes:
		n.Reach, n.Range = BytesToEnd, Range{Offset: length}
	case SomeBytes, BytesToEnd:
		n.Reach, n.Range = BytesToEnd, n.Range.hull(Range{Offset: length})
	default:
		n.Reach = AllBytes
	}
}

var batchNeeds = map[BatchCode]Permissions{
	BatchFind: MayRead, BatchRead: MayRead, BatchCreate: MayCreate | MayWrite, BatchWrite: MayWrite, BatchReplace: MayWrite,
	BatchMove: MayRead | MayWrite | MayRemove, BatchRemove: MayRemove,
}

// addOperations adds what those of a BATCH or RECORDS command need.
func (r *Request) addOperations(own *Need) {
	for i := range r.Batch {
		op := &r.Batch[i]
		own.Permissions |= batchNeeds[op.Code]
		if op.Condition == OrCreate {
			own.Permissions |= MayCreate
		}
		own.addAttrs(op.Get, 0, op.Set)
	}
	for _, op := range r.Records {
		if op.Code == WriteRecords || op.Code == ResetRecords {
			own.Permissions |= MayWrite
		} else {
			own.Permissions |= MayRead
		}
		isOwnObject := op.Level < OfObjects && (op.Object == 0 || op.Object == r.Object)
		if !isOwnObject && own.Kind != Root {
			own.Kind, own.Object = Partition, 0
		}
		if own.Kind != UserObject {
			own.Permissions |= MayGlobal
		}
	}
}

// otherNeeds returns those of the objects besides the CDB's.
func (r *Request) otherNeeds(source ID) (needs []Need) {
	second := Need{Kind: Collection, Partition: r.Partition, Object: ID(r.Address)}
	switch {
	case r.Action == CreateTrackingCollection && r.Address != 0:
		second.Permissions = MayRead
		return []Need{second}
	case r.Action == Query && r.Address != 0:
		second.Permissions = MayWrite
		return []Need{second}
	case r.Compared != nil:
		other := Need{Kind: UserObject, Partition: r.Compared.Partition, Object: r.Compared.ID, Permissions: MayRead}
		other.Reach, other.Range = BytesToEnd, Range{Offset: r.Address}
		return []Need{other}
	case r.Action == CreateSnapshot, r.Action == CreateClone:
		return []Need{{Kind: Partition, Partition: r.Object, Permissions: MayCreate, IsNew: true}}
	case r.Action == RefreshSnapshot && source != 0:
		return []Need{{Kind: Partition, Partition: source, Permissions: MayRead}}
	case r.Action == RestorePartition && source != 0:
		return []Need{{Kind: Partition, Partition: source, Permissions: MayWrite}}
	}
	for _, s := range r.Sources {
		needs = append(needs, s.need())
	}
	return needs
}

func (s CopySource) need() Need {
	n := Need{Kind: UserObject, Partition: s.Partition, Object: s.Object, Permissions: MayRead, Reach: BytesToEnd}
	for i, r := range s.Ranges {
		part := Range{Offset: r.From, Length: r.Length}
		if i == 0 {
			n.Reach, n.Range = SomeBytes, part
		}
		n.Range = n.Range.hull(part)
	}
	return n
}
