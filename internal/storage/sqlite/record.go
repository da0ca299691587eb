package sqlite

import (
	"encoding/binary"
	"fmt"
	"iter"
)

// A record's payload is a run of items. Each is a tag and a varint, and from tagText on that many bytes.
const (
	tagStatement = 1 // the statement of this number takes the parameters that follow
	tagInt       = 2
	tagRun       = 3
	tagText      = 4 // a statement's number as a varint, and its text
	tagBlob      = 5
	tagProof     = 7 // what the record's data must be
	tagConfirmed = 8 // as a varint, the offset before which every proof holds
)

// respellDistance keeps one bad spot of the file from taking every spelling of a statement.
const respellDistance = 8 << 10

type item struct {
	tag   byte
	n     uint64
	bytes []byte
}

func items(payload []byte) iter.Seq[item] {
	return func(yield func(item) bool) {
		for rest := payload; len(rest) > 0; {
			n, size := binary.Uvarint(rest[1:])
			it := item{tag: rest[0], n: n}
			rest = rest[1+max(0, size):]
			if it.tag >= tagText && n <= uint64(len(rest)) {
				it.bytes, rest = rest[:n], rest[n:]
			}
			if !yield(it) {
				return
			}
		}
	}
}

func appendItem(b []byte, tag byte, n uint64) []byte { return binary.AppendUvarint(append(b, tag), n) }

func appendBytes(b []byte, tag byte, bytes []byte) []byte {
	return append(appendItem(b, tag, uint64(len(bytes))), bytes...)
}

// spelling is what the journal has said of a statement. It spells each one out, so that it can be
// replayed by a program that has other statements: in the first two records that use it, and once further on.
type spelling struct {
	number uint64
	times  int
	// lastEnd is where the last record that spelled it ends.
	lastEnd int64
	// isInDraft is set while the record that is being built spells it.
	isInDraft bool
}

func (s *spelling) isDue(offset int64) bool {
	isFarEnough := s.times < 2 || offset >= s.lastEnd+respellDistance
	return s.times < 3 && isFarEnough && !s.isInDraft
}

// draft builds the record of one transaction.
type draft struct {
	payload []byte
	// offset is about where the record will be.
	offset   int64
	spelled  []*spelling
	hasProof bool
}

func (d *draft) begin(offset int64) {
	for _, s := range d.spelled {
		s.isInDraft = false
	}
	if cap(d.payload) > 2*maxPayloadLen {
		d.payload = nil
	}
	*d = draft{payload: d.payload[:0], offset: offset, spelled: d.spelled[:0]}
}

func (d *draft) addStatement(s *Stmt) {
	number := s.spelling.number
	if s.spelling.isDue(d.offset) {
		s.spelling.isInDraft, d.spelled = true, append(d.spelled, &s.spelling)
		d.payload = appendBytes(d.payload, tagText, append(binary.AppendUvarint(nil, number), s.text...))
	}
	d.payload = appendItem(append(appendItem(d.payload, tagStatement, number), s.bound...), tagRun, 0)
}

func (d *draft) addProof(proof []byte) {
	d.payload, d.hasProof = appendBytes(d.payload, tagProof, proof), true
}

// written notes that the file has the record, up to end.
func (d *draft) written(end int64) {
	for _, s := range d.spelled {
		s.times, s.lastEnd = s.times+1, end
	}
}

// record is one that a journal has.
type record struct {
	offset  int64
	payload []byte
}

func (r record) end() int64 { return r.offset + recordHeaderLen + int64(len(r.payload)) }

// statementTexts maps the numbers of statements to their texts.
type statementTexts map[uint64]string

func textsOf(records []record) statementTexts {
	texts := statementTexts{}
	for _, r := range records {
		for it := range items(r.payload) {
			if it.tag == tagText {
				number, size := binary.Uvarint(it.bytes)
				texts[number] = string(it.bytes[max(0, size):])
			}
		}
	}
	return texts
}

// run runs the statements of a record, and yields the outcome of each.
func (r record) run(c *Conn, texts statementTexts) iter.Seq[error] {
	return func(yield func(error) bool) {
		s := &Stmt{conn: c, err: statementError("a record has parameters with no statement")}
		for it := range items(r.payload) {
			switch it.tag {
			case tagStatement:
				s = texts.query(c, it.n)
			case tagInt:
				s.Uint(it.n)
			case tagBlob:
				s.Blob(it.bytes)
			case tagRun:
				if !yield(s.Run()) {
					return
				}
			}
		}
	}
}

func (t statementTexts) query(c *Conn, number uint64) *Stmt {
	if text, ok := t[number]; ok {
		return c.Query(text)
	}
	return &Stmt{conn: c, err: statementError(fmt.Sprintf("no record has the text of statement %d", number))}
}

// runRecords runs every statement, and counts the rows that they change.
func runRecords(c *Conn, records []record, texts statementTexts) (rows int64, err error) {
	for _, r := range records {
		for err := range r.run(c, texts) {
			if err != nil {
				return 0, fmt.Errorf("replaying the record at byte %d of %s: %w", r.offset, JournalName, err)
			}
			rows += max(1, c.Changes())
		}
	}
	return rows, nil
}
