package wire

// Lengths of the headers of replies.
const (
	ListingHeaderLen = 24
	MatchesHeaderLen = 12
	MapHeaderLen     = 8
	ExtentLen        = 16
)

// Listing is the reply of LIST and LIST COLLECTION.
type Listing struct {
	// Len is the allocation length that the rest of the list, from this part on, would need.
	Len uint64
	// Next is the ID to continue from, or 0 at the end.
	Next ID
	// ListID is to be sent back with Next, and is 0 at the end too.
	ListID uint32
	// Kind is what is listed: partitions, collections or user objects.
	Kind      Kind
	WithAttrs bool
	// Changed says that objects came or went since the list's first part.
	Changed bool
	Objects []ObjectAttrs
}

var listFormats = map[Kind]byte{Partition: 0x01, Collection: 0x11, UserObject: 0x21}

const listChanged = 0x02

// Header encodes everything but the objects.
func (l *Listing) Header() []byte {
	last := (listFormats[l.Kind] + bit(l.WithAttrs)) << 2
	if l.Changed {
		last |= listChanged
	}
	b := be.AppendUint64(make([]byte, 0, ListingHeaderLen), l.Len-8)
	return append(be.AppendUint32(be.AppendUint64(b, uint64(l.Next)), l.ListID), 0, 0, 0, last)
}

// ParseListing decodes the reply of LIST or LIST COLLECTION.
func ParseListing(b []byte) (Listing, error) {
	d := decoder{rest: b}
	l := Listing{Len: d.uint64() + 8, Next: d.id(), ListID: d.uint32()}
	last := byte(d.uint32())
	if d.overrun || l.Len < ListingHeaderLen {
		return l, BadLength("the listing is shorter than its header")
	}
	l.Changed = last&listChanged != 0
	for kind, format := range listFormats {
		if last>>2 == format || last>>2 == format+1 {
			l.Kind, l.WithAttrs = kind, last>>2 != format
		}
	}
	d.limit(l.Len - ListingHeaderLen)
	switch {
	case l.Kind == 0:
		return l, BadList("list format %02Xh is unknown", last>>2)
	case l.WithAttrs:
		l.Objects = d.objects()
	default:
		l.Objects = make([]ObjectAttrs, len(d.rest)/8)
		for i := range l.Objects {
			l.Objects[i] = ObjectAttrs{ID: d.id(), Kind: l.Kind}
		}
	}
	return l, nil
}

func (d *decoder) limit(length uint64) { d.rest = d.rest[:min(uint64(len(d.rest)), length)] }

// AppendID appends one ID of a listing or of a QUERY's matches.
func AppendID(b []byte, id ID) []byte { return be.AppendUint64(b, uint64(id)) }

// MatchesHeader returns the start of the reply of a QUERY with this many matches.
func MatchesHeader(count int) []byte {
	b := be.AppendUint64(make([]byte, 0, MatchesHeaderLen), uint64(MatchesHeaderLen-8+8*count))
	return append(b, 0, 0, 0, listFormats[UserObject]<<2)
}

// ParseMatches decodes the reply of QUERY: the IDs that fitted, and how many matched.
func ParseMatches(b []byte) (ids []ID, total uint64, err error) {
	d := decoder{rest: b}
	length := d.uint64()
	d.bytes(4)
	if d.overrun || length < 4 {
		return nil, 0, BadLength("the matches list is shorter than its header")
	}
	d.limit(length - 4)
	ids = make([]ID, len(d.rest)/8)
	for i := range ids {
		ids[i] = d.id()
	}
	return ids, (length - 4) / 8, nil
}

// ExtentType says what a run of an object holds.
type ExtentType uint16

// The extent types. AllExtents is only for asking.
const (
	AllExtents ExtentType = 0
	Written    ExtentType = 1
	Hole       ExtentType = 2
)

// Extent is one entry of the reply of READ MAP. A longer run takes several.
type Extent struct {
	Type   ExtentType
	Length uint32
	Offset uint64
}

// MapHeader returns the start of the reply of a READ MAP with this many extents.
func MapHeader(count int) []byte { return be.AppendUint64(nil, uint64(count)*ExtentLen) }

// Append appends e to the reply of READ MAP.
func (e Extent) Append(b []byte) []byte {
	return be.AppendUint64(be.AppendUint32(be.AppendUint32(b, uint32(e.Type)), e.Length), e.Offset)
}

// ParseMap decodes the reply of READ MAP: the extents that fitted, and how many there are.
func ParseMap(b []byte) (extents []Extent, total uint64, err error) {
	d := decoder{rest: b}
	length := d.uint64()
	if d.overrun {
		return nil, 0, BadLength("the map is shorter than its header")
	}
	d.limit(length)
	extents = make([]Extent, len(d.rest)/ExtentLen)
	for i := range extents {
		extents[i] = Extent{ExtentType(d.uint32()), d.uint32(), d.uint64()}
	}
	return extents, length / ExtentLen, nil
}
