package wire

// The fixed parts of an OSD CDB.
const (
	OperationCode = 0x7F
	CDBLen        = 236
)

// Field is the offset of a CDB field, as sense data points to it.
type Field uint16

// The fields that a field pointer names.
const (
	FieldCDBLength    Field = 7
	FieldAction       Field = 8
	FieldIsolation    Field = 10
	FieldOptions      Field = 11
	FieldTimestamps   Field = 12
	FieldPartition    Field = 16
	FieldObject       Field = 24
	FieldLength       Field = 32
	FieldAddress      Field = 40
	FieldContinuation Field = 48
	FieldAttrs        Field = 52
	FieldSecurity     Field = 82
)

// Options are the bits of byte 11 whose meaning depends on the command.
type Options uint8

// The option bits, by the commands that have them.
const (
	ListAttr        Options = 0x40 // LIST, LIST COLLECTION
	Immediate       Options = 0x80 // QUERY, SET MEMBER ATTRIBUTES, REMOVE MEMBER OBJECTS: IMMED_TR
	RemoveNonEmpty  Options = 0x01 // REMOVE COLLECTION, REMOVE PARTITION
	FlushAttributes Options = 0x01 // every FLUSH command
	FlushRange      Options = 0x02 // FLUSH
	FlushEverything Options = 0x02 // FLUSH COLLECTION, FLUSH PARTITION, FLUSH OSD
)

// CDB is the part of a command descriptor block that is not about attributes.
type CDB struct {
	Action         Action
	DPO, FUA       bool
	Isolation      uint8
	Options        Options
	KeepTimestamps bool
	Partition      ID
	Object         ID
	// Length is bytes 32-39: a length, an allocation length or a capacity.
	Length uint64
	// Address is bytes 40-47: a byte address, an initial ID or a second collection.
	Address uint64
	// ListID is bytes 48-51 of LIST, LIST COLLECTION and READ MAP.
	ListID uint32
}

// CreateCount returns how many objects a CREATE asks for.
func (c *CDB) CreateCount() int { return max(1, int(c.Length>>48)) }

// SetCreateCount makes a CREATE ask for n objects.
func (c *CDB) SetCreateCount(n uint16) { c.Length = uint64(n) << 48 }

// MapType returns which extents a READ MAP asks for.
func (c *CDB) MapType() ExtentType { return ExtentType(c.ListID >> 16) }

// SetMapType makes a READ MAP ask for extents of type t.
func (c *CDB) SetMapType(t ExtentType) { c.ListID = uint32(t) << 16 }

const (
	bitDPO         = 0x10
	bitFUA         = 0x08
	isolationMask  = 0x07
	formatMask     = 0x30
	keepTimestamps = 0x7F
)

func (c *CDB) encode(b []byte, format AttrFormat) {
	b[0], b[FieldCDBLength] = OperationCode, CDBLen-8
	be.PutUint16(b[FieldAction:], uint16(c.Action))
	b[FieldIsolation] = c.Isolation & isolationMask
	if c.DPO {
		b[FieldIsolation] |= bitDPO
	}
	if c.FUA {
		b[FieldIsolation] |= bitFUA
	}
	b[FieldOptions] = byte(c.Options)&^formatMask | byte(format)<<4
	if c.KeepTimestamps {
		b[FieldTimestamps] = keepTimestamps
	}
	be.PutUint64(b[FieldPartition:], uint64(c.Partition))
	be.PutUint64(b[FieldObject:], uint64(c.Object))
	be.PutUint64(b[FieldLength:], c.Length)
	be.PutUint64(b[FieldAddress:], c.Address)
	be.PutUint32(b[FieldContinuation:], c.ListID)
}

// MethodOf returns the security method of a CDB, or NoSecurity for what is no OSD-2 CDB.
func MethodOf(cdb []byte) Method {
	if len(cdb) < CDBLen {
		return NoSecurity
	}
	return Method(cdb[FieldSecurity] & 0x0F)
}

// parseCDB decodes the fields of b that are not about attributes. With an
// error it still returns what it could read, for the sense data.
func parseCDB(b []byte) (CDB, error) {
	if len(b) < CDBLen || b[0] != OperationCode || b[FieldCDBLength] != CDBLen-8 {
		return CDB{}, BadField(FieldCDBLength,
			"an OSD-2 CDB has %d bytes, starts with 7Fh and has %d in byte 7; OSD-1 is not supported", CDBLen, CDBLen-8)
	}
	c := CDB{
		Action:         Action(be.Uint16(b[FieldAction:])),
		DPO:            b[FieldIsolation]&bitDPO != 0,
		FUA:            b[FieldIsolation]&bitFUA != 0,
		Isolation:      b[FieldIsolation] & isolationMask,
		Options:        Options(b[FieldOptions] &^ formatMask),
		KeepTimestamps: b[FieldTimestamps] == keepTimestamps,
		Partition:      ID(be.Uint64(b[FieldPartition:])),
		Object:         ID(be.Uint64(b[FieldObject:])),
		Length:         be.Uint64(b[FieldLength:]),
		Address:        be.Uint64(b[FieldAddress:]),
	}
	if c.Action.Traits().NoContinuation {
		c.ListID = be.Uint32(b[FieldContinuation:])
	}
	if control := b[FieldTimestamps]; control != 0 && control != keepTimestamps {
		return c, BadField(FieldTimestamps, "timestamps control %02Xh is neither 00h nor 7Fh", control)
	}
	return c, nil
}

// An offset field is a signed 4-bit exponent over a 28-bit mantissa.
const (
	unusedOffset = 0xFFFFFFFF
	mantissaBits = 28
	minExponent  = -5
)

// encodeOffset encodes a multiple of 8 that is below 2 GiB.
func encodeOffset(offset int) uint32 {
	if offset == 0 {
		return 0
	}
	return (minExponent&0xF)<<mantissaBits | uint32(offset>>3)
}

func decodeOffset(cdb []byte, field Field) (uint64, error) {
	raw := be.Uint32(cdb[field:])
	exponent := int32(raw) >> mantissaBits
	if raw == unusedOffset {
		return 0, BadField(field, "the offset is marked unused but its length is not 0")
	}
	if exponent < minExponent {
		return 0, BadField(field, "offset %08Xh has an exponent below %d", raw, minExponent)
	}
	return uint64(raw&(1<<mantissaBits-1)) << (exponent + 8), nil
}
