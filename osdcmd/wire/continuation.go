package wire

// Limits of a continuation segment.
const (
	// MaxContinuationLen leaves room for about 65,000 scatter/gather ranges.
	MaxContinuationLen = 1 << 20
	MaxCriteria        = 256
)

const (
	continuationHeaderLen = 40
	continuationFormat    = 0x01

	descriptorEnd          = 0x0000
	descriptorScatter      = 0x0001
	descriptorQuery        = 0x0002
	descriptorObject       = 0x0100
	descriptorCopySource   = 0x0101
	descriptorVersion      = 0x8001
	descriptorCapabilities = 0xFFEE
)

// Continuation is what the descriptors of a continuation segment say.
type Continuation struct {
	// Scatter places the data: ranges from the starting address, in the order of
	// the data. It is nil without a scatter/gather descriptor.
	Scatter []Range
	Query   *QueryList
	Sources []CopySource
	// Version makes a READ one of that version of a versioned object.
	Version *uint64
	// Compared is the other object of READ MAPS AND COMPARE.
	Compared *Input
	// Capabilities is the extension capabilities to send, one after another. A device reads them with [ExtensionCapabilities].
	Capabilities []byte
}

// QueryList selects objects by their attributes.
type QueryList struct {
	// All asks for objects that meet every criterion, rather than any.
	All      bool
	Criteria []Criterion
}

// Criterion is met by an object whose attribute lies within inclusive bounds,
// compared as unsigned bytes. An empty bound is open.
type Criterion struct {
	ID       AttrID
	Min, Max []byte
	// Empty marks a criterion with no content, which every object meets.
	Empty bool
	// Test, unless it is Within, asks for something else than a value within the bounds.
	Test CriterionTest
	// Pattern is the glob of a Matching criterion.
	Pattern string
}

// CriterionTest is what a criterion asks of an attribute. Only Within is in the standard.
type CriterionTest uint8

// The tests of a criterion.
const (
	Within   CriterionTest = iota // it has a value within the bounds
	Outside                       // it has a value, which is not within the bounds
	Absent                        // it has no value
	Matching                      // it has a value within the bounds, which the pattern matches
)

// MaxPatternLen is the most bytes in the pattern of a criterion.
const MaxPatternLen = 258

// queryHasTests is the bit of the query type that gives each criterion a test.
// A device that knows of no tests refuses the type, and so cannot take them for ranges.
const queryHasTests = 2

// CopySource is one source of COPY USER OBJECTS.
type CopySource struct {
	Partition, Object ID
	// WithAttrs copies the source's application attributes as well.
	WithAttrs bool
	// Ranges are the parts to copy. With none, the whole object is added to the end of the destination.
	Ranges []CopyRange
}

// CopyRange copies Length bytes at From in the source to To in the destination.
type CopyRange struct {
	Length, From, To uint64
}

func (c *Continuation) encode(action Action) ([]byte, error) {
	if c.Scatter == nil && c.Query == nil && c.Sources == nil && c.Version == nil && c.Compared == nil && c.Capabilities == nil {
		return nil, nil
	}
	b := make([]byte, continuationHeaderLen)
	b[0] = continuationFormat
	be.PutUint16(b[2:], uint16(action))
	if c.Scatter != nil {
		var body []byte
		for _, r := range c.Scatter {
			body = appendRange(body, r)
		}
		b = appendDescriptor(b, descriptorScatter, body)
	}
	if c.Query != nil {
		body, err := c.Query.encode()
		if err != nil {
			return nil, err
		}
		b = appendDescriptor(b, descriptorQuery, body)
	}
	if c.Version != nil {
		b = appendDescriptor(b, descriptorVersion, UintValue(*c.Version, 8))
	}
	if c.Compared != nil {
		b = appendDescriptor(b, descriptorObject, AppendID(AppendID(nil, c.Compared.Partition), c.Compared.ID))
	}
	for _, source := range c.Sources {
		b = appendDescriptor(b, descriptorCopySource, source.encode())
	}
	if c.Capabilities != nil {
		b = appendDescriptor(b, descriptorCapabilities, c.Capabilities)
	}
	return b, nil
}

func appendDescriptor(b []byte, descriptorType uint16, body []byte) []byte {
	b = append(be.AppendUint16(b, descriptorType), 0, byte(padding(len(body))))
	return pad(append(be.AppendUint32(b, uint32(len(body))), body...))
}

func (q *QueryList) encode() ([]byte, error) {
	b := []byte{bit(q.All), 0, 0, 0}
	for _, c := range q.Criteria {
		if c.Empty {
			b = append(b, 0, 0, 0, 0)
			continue
		}
		if c.Test != Within {
			b[0] |= queryHasTests
		}
		var pattern []byte
		if c.Test == Matching {
			pattern = append(be.AppendUint16(nil, uint16(len(c.Pattern))), c.Pattern...)
		}
		length := 12 + len(c.Min) + len(c.Max) + len(pattern)
		if length > 0xFFFF {
			return nil, BadAttr(c.ID, "the bounds of a criterion take %d bytes and the limit is %d", length-12, 0xFFFF-12)
		}
		b = appendAttrID(be.AppendUint16(append(b, byte(c.Test), 0), uint16(length)), c.ID)
		b = append(be.AppendUint16(b, uint16(len(c.Min))), c.Min...)
		b = append(be.AppendUint16(b, uint16(len(c.Max))), c.Max...)
		b = append(b, pattern...)
	}
	return b, nil
}

func (s CopySource) encode() []byte {
	b := be.AppendUint64(be.AppendUint64(nil, uint64(s.Partition)), uint64(s.Object))
	b = append(b, bit(s.WithAttrs), 0, 0, 0)
	b = be.AppendUint32(b, uint32(24*len(s.Ranges)))
	for _, r := range s.Ranges {
		b = be.AppendUint64(be.AppendUint64(be.AppendUint64(b, r.Length), r.From), r.To)
	}
	return b
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}

func (c *Continuation) parse(segment []byte, action Action) error {
	d := decoder{rest: segment}
	header := d.bytes(continuationHeaderLen)
	switch {
	case d.overrun:
		return BadLength("the continuation segment has %d bytes, fewer than its header", len(segment))
	case header[0] != continuationFormat:
		return BadList("continuation format %02Xh is not supported", header[0])
	case Action(be.Uint16(header[2:])) != action:
		return BadList("the continuation segment is for %v, and the CDB for %v", Action(be.Uint16(header[2:])), action)
	}
	for d.more() {
		descriptorType := d.uint16()
		if descriptorType == descriptorEnd {
			break
		}
		padLen := int(d.uint16() & 7)
		body := d.bytes(int(d.uint32()))
		d.bytes(padLen)
		if d.overrun {
			return BadLength("descriptor %04Xh runs past the end of the continuation segment", descriptorType)
		}
		if padding(len(body)) != padLen {
			return BadList("the body and pad of descriptor %04Xh are not a multiple of 8 bytes", descriptorType)
		}
		if err := c.parseDescriptor(descriptorType, body, action); err != nil {
			return err
		}
	}
	return nil
}

func (c *Continuation) parseDescriptor(descriptorType uint16, body []byte, action Action) (err error) {
	takes := action.Traits().Descriptors
	switch {
	case descriptorType == descriptorCapabilities:
	case descriptorType == descriptorScatter && takes.Has(ScatterDescriptor) && c.Scatter == nil:
		c.Scatter, err = parseScatter(body)
	case descriptorType == descriptorQuery && takes.Has(QueryDescriptor) && c.Query == nil:
		c.Query, err = parseQuery(body)
	case descriptorType == descriptorVersion && takes.Has(VersionDescriptor) && c.Version == nil && len(body) == 8:
		c.Version = new(Uint(body))
	case descriptorType == descriptorObject && takes.Has(ObjectDescriptor) && c.Compared == nil && len(body) == 16:
		c.Compared = &Input{Partition: ID(Uint(body[:8])), ID: ID(Uint(body[8:]))}
	case descriptorType == descriptorCopySource && takes.Has(SourceDescriptor):
		var source CopySource
		source, err = parseCopySource(body)
		c.Sources = append(c.Sources, source)
	default:
		err = BadList("%v takes no descriptor %04Xh, or only one", action, descriptorType)
	}
	return err
}

func parseScatter(body []byte) ([]Range, error) {
	if len(body)%16 != 0 {
		return nil, BadList("the scatter/gather list ends within an entry")
	}
	d := decoder{rest: body}
	ranges := make([]Range, len(body)/16)
	for i := range ranges {
		ranges[i] = d.byteRange()
	}
	return ranges, nil
}

func parseQuery(body []byte) (*QueryList, error) {
	d := decoder{rest: body}
	queryType := d.uint8() & 0x0F
	if queryType > queryHasTests|1 {
		return nil, BadList("query type %d is not 0 (any), 1 (all), or 2 or 3 (those with tests)", queryType)
	}
	q := &QueryList{All: queryType&1 == 1}
	for d.bytes(3); d.more(); {
		if len(q.Criteria) == MaxCriteria {
			return nil, BadList("the query has more than %d criteria", MaxCriteria)
		}
		test := CriterionTest(d.uint8())
		if queryType&queryHasTests == 0 {
			test = Within // the byte is reserved
		}
		d.bytes(1)
		entry := decoder{rest: d.bytes(int(d.uint16()))}
		c := Criterion{Empty: !entry.more()}
		if !c.Empty {
			c.ID = entry.attrID()
			c.Min = entry.bytes(int(entry.uint16()))
			c.Max = entry.bytes(int(entry.uint16()))
			c.Test = test
		}
		if c.Test == Matching {
			c.Pattern = string(entry.bytes(int(entry.uint16())))
		}
		q.Criteria = append(q.Criteria, c)
		if c.Test > Matching {
			return nil, BadList("criterion %d has test %d, and the last is %d", len(q.Criteria), c.Test, Matching)
		}
		if len(c.Pattern) > MaxPatternLen {
			return nil, BadList("the pattern of criterion %d takes %d bytes and the limit is %d", len(q.Criteria), len(c.Pattern), MaxPatternLen)
		}
		if entry.overrun {
			return nil, BadLength("criterion %d is longer than its own length says", len(q.Criteria))
		}
	}
	if d.overrun {
		return nil, BadLength("the query list ends within a criterion")
	}
	return q, nil
}

func parseCopySource(body []byte) (CopySource, error) {
	d := decoder{rest: body}
	s := CopySource{Partition: d.id(), Object: d.id()}
	if d.more() { // a body of just the two IDs copies the whole object
		s.WithAttrs = d.uint8()&1 != 0
		d.bytes(3)
		ranges := decoder{rest: d.bytes(int(d.uint32()))}
		for ranges.more() {
			s.Ranges = append(s.Ranges, CopyRange{ranges.uint64(), ranges.uint64(), ranges.uint64()})
		}
		d.overrun = d.overrun || ranges.overrun
	}
	if d.overrun {
		return s, BadLength("a copy source descriptor ends within a field")
	}
	return s, nil
}
