package wire

import "fmt"

// BatchResultLen is the length of a result apart from its attributes and data.
const BatchResultLen = 32

// BatchStatus says how an operation of a batch ended.
type BatchStatus uint8

// The ways in which an operation ends. After the last two it has no Attrs or Data, but any change of its own stands.
const (
	BatchDone BatchStatus = 0
	// BatchCreated is BatchDone where the operation made its object.
	BatchCreated BatchStatus = 1
	// BatchSkipped means that the object is missing, or in a BatchCreate that it exists.
	BatchSkipped BatchStatus = 2
	// BatchNoRoom means that the attributes and data did not fit what was left of the reply. Later, smaller ones may have.
	BatchNoRoom BatchStatus = 3
	// BatchDamaged means that the data could not be read; a READ tells why. A batch that changes anything is refused instead.
	BatchDamaged BatchStatus = 4
)

func (s BatchStatus) String() string {
	if s > BatchDamaged {
		return fmt.Sprintf("status %d", uint8(s))
	}
	return [...]string{"done", "created", "skipped", "no room", "damaged"}[s]
}

// BatchResult is the outcome of one operation. In the reply it takes [BatchResultLen],
// the [AttrsLen] of its attributes, and its data's length rounded up to a multiple of 8.
type BatchResult struct {
	Status BatchStatus
	// Versioned says that the object is, and Ambiguous that others have the name by which it was found.
	Versioned, Ambiguous bool
	// Object is 0 if it is missing.
	Object ID
	// Length is the whole object's after the operation, or before a BatchRemove.
	Length uint64
	// Attrs answers the operation's Get, and Data is what a BatchRead read.
	Attrs []Attr
	Data  []byte
}

// AppendHeader appends all of r but its attributes and data, which take this many bytes.
// A reply has all the headers, and then each result's attributes and data, with zeros up to a multiple of 8.
func (r *BatchResult) AppendHeader(b []byte, attrsLen, dataLen int) []byte {
	b = append(b, byte(r.Status), bit(r.Versioned)|bit(r.Ambiguous)<<1, 0, 0, 0, 0, 0, 0)
	b = be.AppendUint32(be.AppendUint32(b, uint32(attrsLen)), uint32(dataLen))
	return be.AppendUint64(AppendID(b, r.Object), r.Length)
}

// ParseBatchResults decodes the reply of a BATCH command with this many operations. The results point into b.
func ParseBatchResults(b []byte, ops int) ([]BatchResult, error) {
	bodies := decoder{rest: b}
	headers := decoder{rest: bodies.bytes(ops * BatchResultLen)}
	if bodies.overrun {
		return nil, BadLength("the reply has %d bytes, too few for %d results", len(b), ops)
	}
	results := make([]BatchResult, ops)
	for i := range results {
		status, flags := BatchStatus(headers.uint8()), headers.uint8()
		headers.bytes(6)
		attrs := decoder{rest: bodies.bytes(int(headers.uint32()))}
		data := bodies.bytes(int(headers.uint32()))
		bodies.skipPadding(len(data))
		r := &results[i]
		*r = BatchResult{Status: status, Versioned: flags&1 != 0, Ambiguous: flags&2 != 0, Object: headers.id(), Length: headers.uint64()}
		if status != BatchDamaged {
			r.Attrs = attrs.attrs()
		}
		if status != BatchDamaged && len(data) > 0 {
			r.Data = data
		}
		if bodies.overrun || attrs.overrun {
			return nil, BadLength("the reply ends within result %d", i)
		}
	}
	return results, nil
}
