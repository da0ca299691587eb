package sqlite

import (
	"bytes"
	"hash/crc32"
)

// A journal is a chain of records. Each has a header of three 4-byte fields: the payload's length,
// the sum of the record before, and its own sum. Both length and sum depend on a seed, which belongs
// to one checkpoint. So a record that is left from another time never counts, and one that follows
// a bad spot can be recognised by itself.
const (
	recordHeaderLen = 12
	maxPayloadLen   = 256 << 10
)

type seed uint32

// seed has its highest bit set, so that zeros are no length.
func (c checkpoint) seed() seed { return seed(crc32.Checksum(c.appendTo(nil), castagnoli) | 1<<31) }

func (s seed) sum(raw []byte) uint32 {
	return crc32.Update(crc32.Update(uint32(s), castagnoli, raw[:8]), castagnoli, raw[recordHeaderLen:])
}

// appendRecord returns the journal with one more record, and that record's sum.
func (s seed) appendRecord(journal []byte, previous uint32, payload []byte) ([]byte, uint32) {
	start := len(journal)
	journal = bigEndian.AppendUint32(bigEndian.AppendUint32(journal, uint32(len(payload))^uint32(s)), previous)
	journal = append(bigEndian.AppendUint32(journal, 0), payload...)
	sum := s.sum(journal[start:])
	bigEndian.PutUint32(journal[start+8:], sum)
	return journal, sum
}

// recordAt returns the record at an offset, if there is a sound one.
func (s seed) recordAt(journal []byte, offset int64) (record, bool) {
	raw := journal[offset:]
	if len(raw) < recordHeaderLen {
		return record{}, false
	}
	length := bigEndian.Uint32(raw) ^ uint32(s)
	if length > uint32(min(maxPayloadLen, len(raw)-recordHeaderLen)) {
		return record{}, false
	}
	raw = raw[:recordHeaderLen+length]
	return record{offset: offset, payload: raw[recordHeaderLen:]}, s.sum(raw) == bigEndian.Uint32(raw[8:])
}

// chain returns the records up to the first that is bad or does not follow the one before.
func (s seed) chain(journal []byte) (records []record) {
	for offset, previous := int64(0), uint32(0); ; {
		r, ok := s.recordAt(journal, offset)
		if !ok || bigEndian.Uint32(journal[offset+4:]) != previous {
			return records
		}
		records, offset, previous = append(records, r), r.end(), bigEndian.Uint32(journal[offset+8:])
	}
}

// search returns every sound record from an offset on, whatever lies between them.
func (s seed) search(journal []byte, from int64) (records []record) {
	for offset := from; offset < int64(len(journal)); offset++ {
		skipped := bytes.IndexByte(journal[offset:], byte(s>>24)) // no length reaches the highest byte
		if skipped < 0 {
			break
		}
		offset += int64(skipped)
		if r, ok := s.recordAt(journal, offset); ok {
			records, offset = append(records, r), r.end()-1
		}
	}
	return records
}

// endOf returns where the last of some records ends.
func endOf(records []record) int64 {
	if len(records) == 0 {
		return 0
	}
	return records[len(records)-1].end()
}
