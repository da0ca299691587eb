package wire

// Sizes of what protects a command.
const (
	// CheckValueLen is the field of a check value. A shorter one is followed by zeros.
	CheckValueLen = 32
	NonceLen      = 12
	// An integrity block is counts of 8 bytes, and a check value.
	DataOutBlockLen = 3*8 + CheckValueLen
	DataInBlockLen  = 2*8 + CheckValueLen
	// SegmentValueOffset is where a continuation segment has its check value.
	SegmentValueOffset = 8
)

// Envelope is where a CDB says that the signed parts of its buffers are. It can be read before anything
// is trusted, and is not checked against the buffers. A part that is absent has a length of 0.
type Envelope struct {
	Segment, SetList, GetList Range
	DataOutBlock, DataInBlock Range
}

// ParseEnvelope reads a CDB of [CDBLen] bytes.
func ParseEnvelope(cdb []byte) (e Envelope) {
	if !Action(be.Uint16(cdb[FieldAction:])).Traits().NoContinuation {
		e.Segment.Length = uint64(be.Uint32(cdb[FieldContinuation:]))
	}
	// ParseRequest refuses a bad offset.
	switch AttrFormat(cdb[FieldOptions] & formatMask >> 4) {
	case FormatLists:
		e.GetList, _ = placed(cdb, FieldAttrs)
		e.SetList, _ = placed(cdb, FieldAttrs+16)
	case FormatPage:
		if be.Uint32(cdb[FieldAttrs+12:]) != 0 {
			e.SetList, _ = placed(cdb, FieldAttrs+20)
		}
	case FormatValue:
	}
	block := func(field Field, length uint64) Range {
		if be.Uint32(cdb[field:]) == unusedOffset {
			return Range{}
		}
		offset, err := decodeOffset(cdb, field)
		if err != nil {
			return Range{}
		}
		return Range{Offset: offset, Length: length}
	}
	e.DataOutBlock, e.DataInBlock = block(FieldDataOutBlock, DataOutBlockLen), block(FieldDataInBlock, DataInBlockLen)
	return e
}

// PlaceBlocks writes into a CDB where its integrity blocks are, at multiples of 8.
func (e Envelope) PlaceBlocks(cdb []byte) {
	place := func(field Field, block Range) {
		offset := uint32(unusedOffset)
		if block.Length > 0 {
			offset = encodeOffset(int(block.Offset))
		}
		be.PutUint32(cdb[field:], offset)
	}
	place(FieldDataOutBlock, e.DataOutBlock)
	place(FieldDataInBlock, e.DataInBlock)
}

// In returns the bytes of r in a buffer, or false if they are not all there.
func (r Range) In(buffer []byte) ([]byte, bool) {
	if r.end() > uint64(len(buffer)) {
		return nil, false
	}
	return buffer[r.Offset:r.end()], true
}

// ExtensionCapabilities returns those of a continuation segment, one after another, as far as it can be read.
func ExtensionCapabilities(segment []byte) (capabilities []byte) {
	d := decoder{rest: segment}
	for d.bytes(continuationHeaderLen); d.more(); {
		descriptorType, padLen := d.uint16(), int(d.uint16()&7)
		body := d.bytes(int(d.uint32()))
		d.bytes(padLen)
		if descriptorType == descriptorEnd {
			break
		}
		if descriptorType == descriptorCapabilities {
			capabilities = append(capabilities, body...)
		}
	}
	return capabilities
}

// UsedDataLen returns how much of a parsed request's Data the command takes.
func (r *Request) UsedDataLen() uint64 {
	switch traits := r.Traits(); {
	case r.Active != nil:
		control := r.Options & ActiveControl
		isFromNetwork := r.Action == Read && control == NetworkToNetwork || r.Action == Write && control == NetworkToDisk
		if isFromNetwork && len(r.Active.Ranges) > 0 {
			return r.Active.Ranges[0].Length
		}
		return 0
	case traits.WritesData, r.Action == FindByName:
		return r.Length
	case r.Action == SetMasterKey:
		return r.Length >> 32
	default:
		return 8 * uint64(traits.Operands)
	}
}
