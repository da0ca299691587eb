package wire

import "osdtarget/scsi"

// MaxDataLen is the most object data that one command reads or writes.
const MaxDataLen = 64 << 20

// AttrFormat says how a CDB gets and sets attributes.
type AttrFormat uint8

// The three attribute formats.
const (
	FormatValue AttrFormat = 1 // set one short value, held in the CDB
	FormatPage  AttrFormat = 2 // get a page, set one value
	FormatLists AttrFormat = 3
)

const maxCDBValueLen = 18

// Request is a whole command as a client means it.
type Request struct {
	CDB
	Continuation
	// Active is set for the active storage commands.
	Active *Active
	// Records are the operations of the RECORDS command.
	Records []RecordOp
	// Batch is the operations of the BATCH command.
	Batch []BatchOp
	// Data is the command's own Data-Out. From ParseRequest it is everything
	// after the continuation segment, Active, Records or Batch, of which the command takes what it needs.
	Data []byte

	// Kind, if set, is that of the CDB's object. It is not sent, and only helps [Request.Needs].
	Kind Kind

	// Method is the security method that the CDB names. Signing sets it.
	Method Method

	// Format is how the attributes travel. Encode takes 0 as FormatLists.
	Format AttrFormat
	Set    []Attr
	// Get is the get list of FormatLists, and GetPage the page of FormatPage.
	Get     []AttrID
	GetPage Page
	// Retrieved is the part of Data-In that is set aside for the attributes.
	// Encode needs an offset that is a multiple of 8.
	Retrieved Range
}

// ParseRequest decodes a command into r. With an error, r still holds what
// could be read, for the sense data.
func ParseRequest(r *Request, cdb, out []byte) (err error) {
	*r = Request{Method: MethodOf(cdb)}
	if r.CDB, err = parseCDB(cdb); err != nil {
		return err
	}
	r.Data = out
	traits := r.Action.Traits()
	if r.IsActive() {
		if err := r.parseActive(cdb); err != nil {
			return err
		}
	} else if length := uint64(be.Uint32(cdb[FieldContinuation:])); length != 0 && !traits.NoContinuation {
		switch {
		case length > uint64(len(out)):
			return BadLength("the continuation segment has %d bytes and Data-Out only %d", length, len(out))
		case length > MaxContinuationLen:
			return BadField(FieldContinuation, "the continuation segment has %d bytes and the limit is %d", length, MaxContinuationLen)
		}
		if err := r.parse(out[:length], r.Action); err != nil {
			return err
		}
		r.Data = out[length:]
	}
	if traits.operations != nil {
		if err := traits.operations.parse(r); err != nil {
			return err
		}
	}
	r.Format = AttrFormat(cdb[FieldOptions] & formatMask >> 4)
	switch r.Format {
	case FormatValue:
		return r.parseValueFormat(cdb)
	case FormatPage:
		return r.parsePageFormat(cdb, out)
	case FormatLists:
		return r.parseListFormat(cdb, out)
	}
	return BadField(FieldOptions, "attribute format 0 is reserved; use 1, 2 or 3")
}

func (r *Request) parseValueFormat(cdb []byte) error {
	d := decoder{rest: cdb[FieldAttrs:]}
	id, length := d.attrID(), int(d.uint16())
	if id.Page == 0 {
		return nil
	}
	if length > maxCDBValueLen {
		return BadField(FieldAttrs+8, "a value in the CDB holds %d bytes, not %d", maxCDBValueLen, length)
	}
	r.Set = []Attr{{id, d.bytes(length)}}
	return nil
}

func (r *Request) parsePageFormat(cdb, out []byte) (err error) {
	r.GetPage = Page(be.Uint32(cdb[FieldAttrs:]))
	if r.GetPage != 0 {
		if r.Retrieved, err = placed(cdb, FieldAttrs+4); err != nil {
			return err
		}
	}
	d := decoder{rest: cdb[FieldAttrs+12:]}
	id := d.attrID()
	if id.Page == 0 {
		return nil
	}
	value, err := placedIn(out, cdb, FieldAttrs+20, "value to set")
	r.Set = []Attr{{id, value}}
	return err
}

func (r *Request) parseListFormat(cdb, out []byte) error {
	list, err := placedIn(out, cdb, FieldAttrs, "get list")
	if err != nil {
		return err
	}
	if len(list) > 0 {
		if r.Get, err = parseGetList(list); err != nil {
			return err
		}
	}
	if len(list) > 0 || r.Action.IsConditionalSet() {
		if r.Retrieved, err = placed(cdb, FieldAttrs+8); err != nil {
			return err
		}
	}
	if list, err = placedIn(out, cdb, FieldAttrs+16, "set list"); len(list) > 0 {
		r.Set, err = parseSetList(list)
	}
	return err
}

// placed reads a length at field and the offset field after it.
func placed(cdb []byte, field Field) (Range, error) {
	length := uint64(be.Uint32(cdb[field:]))
	if length == 0 {
		return Range{}, nil
	}
	offset, err := decodeOffset(cdb, field+4)
	return Range{offset, length}, err
}

func placedIn(out, cdb []byte, field Field, name string) ([]byte, error) {
	at, err := placed(cdb, field)
	if err != nil {
		return nil, err
	}
	if at.Offset+at.Length > uint64(len(out)) {
		return nil, BadLength("the %s (%d bytes at %d) does not fit the %d bytes of Data-Out", name, at.Length, at.Offset, len(out))
	}
	return out[at.Offset:][:at.Length], nil
}

// RetrieveAfter sets aside allocation bytes for the attributes, after dataLen
// bytes of the command's own Data-In. It returns the length of the whole buffer.
func (r *Request) RetrieveAfter(dataLen, allocation int) int {
	r.Retrieved = Range{uint64(dataLen + padding(dataLen)), uint64(allocation)}
	return int(r.Retrieved.Offset) + allocation
}

// Encode returns the CDB and the Data-Out buffer. Where r.Data is all that the
// buffer holds, it is returned as it is, without a copy.
func (r *Request) Encode() (cdb, out []byte, err error) {
	for _, a := range r.Set {
		if len(a.Value) > MaxValueLen {
			return nil, nil, BadAttr(a.ID, "a value of %d bytes is past the limit of %d", len(a.Value), MaxValueLen)
		}
	}
	format := r.Format
	if format == 0 {
		format = FormatLists
	}
	e := requestEncoder{cdb: make([]byte, CDBLen), out: r.Data[:len(r.Data):len(r.Data)]}
	r.CDB.encode(e.cdb, format)
	e.cdb[FieldSecurity] = byte(r.Method)
	if codec := r.Action.Traits().operations; codec != nil {
		ops, err := codec.encode(r)
		if err != nil {
			return nil, nil, err
		}
		e.out = append(ops, e.out...)
	}
	segment, err := r.Continuation.encode(r.Action)
	if err != nil {
		return nil, nil, err
	}
	if segment != nil {
		be.PutUint32(e.cdb[FieldContinuation:], uint32(len(segment)))
		e.out = append(segment, e.out...)
	}
	if r.Active != nil {
		fields, err := r.Active.encode(&r.CDB, e.cdb)
		if err != nil {
			return nil, nil, err
		}
		e.out = append(fields, e.out...)
	}
	if format == FormatLists {
		e.lists(r)
	} else if err := e.single(r, format); err != nil {
		return nil, nil, err
	}
	if len(e.out) > scsi.MaxTransfer {
		return nil, nil, BadLength("the command has %d bytes of Data-Out and the limit is %d", len(e.out), scsi.MaxTransfer)
	}
	return e.cdb, e.out, nil
}

type requestEncoder struct{ cdb, out []byte }

// place writes a length at field and the offset field after it.
func (e *requestEncoder) place(field Field, at Range) {
	offset := uint32(unusedOffset)
	if at.Length > 0 {
		offset = encodeOffset(int(at.Offset))
	}
	be.PutUint32(e.cdb[field:], uint32(at.Length))
	be.PutUint32(e.cdb[field+4:], offset)
}

// add appends b to Data-Out and says at field where it is.
func (e *requestEncoder) add(field Field, b []byte) {
	if len(b) > 0 {
		e.out = pad(e.out)
	}
	e.place(field, Range{uint64(len(e.out)), uint64(len(b))})
	e.out = append(e.out, b...)
}

func (e *requestEncoder) lists(r *Request) {
	var get, set []byte
	if len(r.Get) > 0 {
		get = AppendListHeader(make([]byte, 0, ListHeaderLen+8*len(r.Get)), GetList, 0)
		for _, id := range r.Get {
			get = appendAttrID(get, id)
		}
	}
	if len(r.Set) > 0 {
		set = AppendAttrs(AppendListHeader(make([]byte, 0, ListHeaderLen+AttrsLen(r.Set)), ValueList, 0), r.Set)
	}
	e.add(FieldAttrs, get)
	e.place(FieldAttrs+8, r.Retrieved)
	e.add(FieldAttrs+16, set)
}

// single encodes the two formats that set at most one value.
func (e *requestEncoder) single(r *Request, format AttrFormat) error {
	var set Attr
	if len(r.Set) > 0 {
		set = r.Set[0]
	}
	switch {
	case len(r.Set) > 1 || len(r.Get) > 0:
		return BadField(FieldOptions, "attribute format %d has no lists", format)
	case format == FormatPage:
		be.PutUint32(e.cdb[FieldAttrs:], uint32(r.GetPage))
		e.place(FieldAttrs+4, r.Retrieved)
		copy(e.cdb[FieldAttrs+12:], appendAttrID(nil, set.ID))
		e.add(FieldAttrs+20, set.Value)
	case len(set.Value) > maxCDBValueLen:
		return BadAttr(set.ID, "a value in the CDB holds %d bytes, not %d", maxCDBValueLen, len(set.Value))
	default:
		params := be.AppendUint16(appendAttrID(nil, set.ID), uint16(len(set.Value)))
		copy(e.cdb[FieldAttrs:], append(params, set.Value...))
	}
	return nil
}
