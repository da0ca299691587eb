package wire

import "slices"

// ListType is the low nibble of an attribute list's first byte.
type ListType uint8

// The three types of attribute list.
const (
	GetList         ListType = 0x1
	ValueList       ListType = 0x9
	MultiObjectList ListType = 0xE
)

// Sizes of attribute lists.
const (
	ListHeaderLen = 8
	// MaxListEntries is the most entries in a get list or a set list.
	MaxListEntries = 65536

	attrHeaderLen = 16
)

// ObjectAttrs is one object's entry in a list about several.
type ObjectAttrs struct {
	ID    ID
	Kind  Kind
	Attrs []Attr
}

// AppendListHeader appends the header of a list whose entries take length bytes.
func AppendListHeader(b []byte, t ListType, length int) []byte {
	return be.AppendUint32(append(b, byte(t), 0, 0, 0), uint32(min(length, 0xFFFFFFFF)))
}

// AttrsLen returns how many bytes [AppendAttrs] appends.
func AttrsLen(attrs []Attr) int {
	n := 0
	for _, a := range attrs {
		n += attrHeaderLen + len(a.Value) + padding(len(a.Value))
	}
	return n
}

// AppendAttrs appends the entries of a value list.
func AppendAttrs(b []byte, attrs []Attr) []byte {
	for _, a := range attrs {
		b = be.AppendUint64(appendAttrID(b, a.ID), uint64(len(a.Value))) // 6 reserved bytes, then the length
		b = append(append(b, a.Value...), zeros[:padding(len(a.Value))]...)
	}
	return b
}

// Append appends o as an entry of a multi-object list. It fails where the
// attributes are more than the entry's 16-bit length can count.
func (o ObjectAttrs) Append(b []byte) ([]byte, error) {
	n := AttrsLen(o.Attrs)
	if n > 0xFFFF {
		return b, BadList("the attributes of %v take %d bytes and a list entry holds 65535; get them on their own", o.ID, n)
	}
	b = append(be.AppendUint64(b, uint64(o.ID)), byte(o.Kind), 0, 0, 0, 0, 0)
	return AppendAttrs(be.AppendUint16(b, uint16(n)), o.Attrs), nil
}

func (d *decoder) attr() Attr {
	id := d.attrID()
	d.bytes(6)
	value := d.bytes(int(d.uint16()))
	d.skipPadding(len(value))
	return Attr{id, value}
}

// attrs reads entries up to the end, or up to one that is cut short.
func (d *decoder) attrs() []Attr {
	var attrs []Attr
	for d.more() {
		if a := d.attr(); !d.overrun {
			attrs = append(attrs, a)
		}
	}
	return attrs
}

// objects reads entries up to the end, or up to one that is cut short.
func (d *decoder) objects() []ObjectAttrs {
	var objects []ObjectAttrs
	for d.more() {
		o := ObjectAttrs{ID: d.id(), Kind: Kind(d.uint8())}
		d.bytes(5)
		entries := decoder{rest: d.bytes(int(d.uint16()))}
		if !d.overrun {
			o.Attrs = entries.attrs()
			objects = append(objects, o)
		}
	}
	return objects
}

// requestEntries returns the entries of a list from a client, which leaves the header's length 0.
func requestEntries(list []byte, want ListType, name string) (decoder, error) {
	if len(list) < ListHeaderLen {
		return decoder{}, BadLength("the %s list has %d bytes, fewer than its header", name, len(list))
	}
	if got := ListType(list[0] & 0x0F); got != want {
		return decoder{}, BadList("the %s list has type %Xh and needs type %Xh", name, got, want)
	}
	return decoder{rest: list[ListHeaderLen:]}, nil
}

func parseGetList(list []byte) ([]AttrID, error) {
	d, err := requestEntries(list, GetList, "get")
	if err != nil {
		return nil, err
	}
	if len(d.rest)%8 != 0 {
		return nil, BadLength("the get list ends within an entry")
	}
	if len(d.rest)/8 > MaxListEntries {
		return nil, BadList("the get list has more than %d entries", MaxListEntries)
	}
	ids := make([]AttrID, len(d.rest)/8)
	for i := range ids {
		ids[i] = d.attrID()
	}
	return ids, nil
}

func parseSetList(list []byte) ([]Attr, error) {
	d, err := requestEntries(list, ValueList, "set")
	if err != nil {
		return nil, err
	}
	var attrs []Attr
	for d.more() {
		if len(attrs) == MaxListEntries {
			return nil, BadList("the set list has more than %d entries", MaxListEntries)
		}
		attrs = append(attrs, d.attr())
	}
	if d.overrun {
		return nil, BadLength("the set list ends within entry %d", len(attrs))
	}
	return attrs, nil
}

// Retrieved is the attribute list of a reply.
type Retrieved struct {
	// Len is the allocation length that the whole list needs. With less, the
	// entries that were cut are missing here.
	Len     int
	Attrs   []Attr        // of a value list
	Objects []ObjectAttrs // of a multi-object list
}

// ParseRetrieved decodes a retrieved list, which the allocation may have cut short.
func ParseRetrieved(b []byte) (Retrieved, error) {
	if len(b) < ListHeaderLen {
		return Retrieved{}, BadLength("the retrieved list has %d bytes, fewer than its header", len(b))
	}
	r := Retrieved{Len: ListHeaderLen + int(be.Uint32(b[4:]))}
	d := decoder{rest: b[ListHeaderLen:min(len(b), r.Len)]}
	switch t := ListType(b[0] & 0x0F); t {
	case ValueList:
		r.Attrs = d.attrs()
	case MultiObjectList:
		r.Objects = d.objects()
	default:
		return r, BadList("the retrieved list has type %Xh", t)
	}
	return r, nil
}

// Fields lists the attributes that page format has for p. Most pages have none.
func (p Page) Fields() []AttrID {
	var ids []AttrID
	for _, info := range knownAttrs {
		if info.ID.Page == p && info.PageOffset != 0 {
			ids = append(ids, info.ID)
		}
	}
	return ids
}

// EncodePage lays out the values of p's [Page.Fields] in page format.
func EncodePage(p Page, fields []Attr) []byte {
	b := be.AppendUint64(nil, uint64(p)<<32)
	for _, a := range fields {
		info := knownByID[a.ID]
		b = append(b, make([]byte, max(0, info.PageOffset+info.Size-len(b)))...)
		copy(b[info.PageOffset:], a.Value)
		if offset, bit := validBit(a.ID); len(a.Value) > 0 {
			b[offset] |= bit
		}
	}
	be.PutUint32(b[4:], uint32(len(b)-8))
	return b
}

// validBit returns the bit in page format that says that a key's identifier is defined. Other attributes have none.
func validBit(id AttrID) (offset int, bit byte) {
	switch version := slices.Index(PartitionWorkingKeyIDs, id); {
	case id == RootMasterKeyID:
		return 24, 0x02
	case id == RootKeyID:
		return 24, 0x01
	case id == PartitionKeyID:
		return 36, 0x01
	case version >= 0:
		return 37 + version/8, 1 << (version % 8)
	}
	return 0, 0
}
