package sqlite

import (
	"encoding/binary"
	"fmt"
	"iter"
)

// A record is a run of items. Each is a tag and a varint, and from tagText on that many bytes.
const (
	tagStatement = 1 // the statement of this number takes the parameters that follow
	tagInt       = 2
	tagRun       = 3
	tagText      = 4 // a statement, which gets the next number
	tagBlob      = 5
	tagNonce     = 6
	tagProof     = 7 // the host's boot, a NUL, and what the record's data must be
	tagConfirmed = 8 // every proof before this one holds
)

type item struct {
	tag   byte
	n     uint64
	bytes []byte
}

func items(payload []byte) iter.Seq[item] {
	return func(yield func(item) bool) {
		for len(payload) > 0 {
			n, size := binary.Uvarint(payload[1:])
			it := item{tag: payload[0], n: n}
			if payload = payload[1+max(0, size):]; it.tag >= tagText && n <= uint64(len(payload)) {
				it.bytes, payload = payload[:n], payload[n:]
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

// record builds the record of one transaction. A journal spells each statement
// out once, so it can be replayed by a program that has other statements.
type record struct {
	bytes []byte
	// texts holds the statements that the file has spelled out, and from known on those that this record does.
	texts   []string
	numbers map[string]int
	known   int
}

func (r *record) begin() {
	if cap(r.bytes) > 2*maxRecordLen {
		r.bytes = nil
	}
	r.bytes, r.known = append(r.bytes[:0], make([]byte, recordHeaderLen)...), len(r.texts)
}

func (r *record) isEmpty() bool { return len(r.bytes) == recordHeaderLen }

func (r *record) add(tag byte, bytes []byte) { r.bytes = appendBytes(r.bytes, tag, bytes) }

func (r *record) learn(text string) int {
	r.numbers[text], r.texts = len(r.texts), append(r.texts, text)
	return len(r.texts) - 1
}

func (r *record) addStatement(s *Stmt) {
	number, ok := r.numbers[s.text]
	if !ok {
		number, r.bytes = r.learn(s.text), appendBytes(r.bytes, tagText, []byte(s.text))
	}
	r.bytes = appendItem(append(appendItem(r.bytes, tagStatement, uint64(number)), s.bound...), tagRun, 0)
}

func (r *record) forgetNewStatements() {
	for _, text := range r.texts[r.known:] {
		delete(r.numbers, text)
	}
	r.texts = r.texts[:r.known]
}

func (r *record) forgetStatements() { r.texts, r.numbers, r.known = nil, map[string]int{}, 0 }

// run runs the statements of a record from the file, and calls ran after each.
func (r *record) run(c *Conn, payload []byte, ran func()) error {
	var s *Stmt
	for it := range items(payload) {
		switch tag, n, bytes := it.tag, it.n, it.bytes; {
		case tag == tagNonce, tag == tagProof, tag == tagConfirmed:
		case tag == tagText:
			r.learn(string(bytes))
		case tag == tagStatement && n < uint64(len(r.texts)):
			s = c.Query(r.texts[n])
		case tag == tagInt && s != nil:
			s.Uint(n)
		case tag == tagBlob && s != nil:
			s.Blob(bytes)
		case tag == tagRun && s != nil:
			if err := s.Run(); err != nil {
				return err
			}
			ran()
		default:
			return fmt.Errorf("%w: its journal has an item of tag %d out of place", ErrCorrupt, tag)
		}
	}
	return nil
}
