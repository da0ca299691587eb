package sqlite

import (
	"bytes"
	"hash/crc32"
	"slices"

	"osdtarget/internal/storage/disk"
)

// Format 1 has no stamps and no mark. A record of its journal starts with its payload's length and
// a checksum, which continues from the record before, and at first from the epoch in the table
// "journal". Statements are numbered in the order of their texts, and each proof starts with a boot.
const (
	journalLenOf1      = 4 << 20
	recordHeaderLenOf1 = 8
	epochTable         = "journal"
)

func chainOf1(journal []byte, epoch uint64) (records []record) {
	sum := crc32.Checksum(bigEndian.AppendUint64(nil, epoch), castagnoli)
	for rest := journal; len(rest) > recordHeaderLenOf1; {
		length := int(bigEndian.Uint32(rest))
		if length == 0 || length > len(rest)-recordHeaderLenOf1 {
			break
		}
		payload := rest[recordHeaderLenOf1:][:length]
		sum = crc32.Update(sum, castagnoli, payload)
		if sum != bigEndian.Uint32(rest[4:]) {
			break
		}
		records = append(records, record{offset: int64(len(journal) - len(rest)), payload: payload})
		rest = rest[recordHeaderLenOf1+length:]
	}
	return records
}

func textsOf1(records []record) statementTexts {
	texts := statementTexts{}
	for _, r := range records {
		for it := range items(r.payload) {
			if it.tag == tagText {
				texts[uint64(len(texts))] = string(it.bytes)
			}
		}
	}
	return texts
}

// survivorsOf1 returns the records of a journal of format 1 whose data is there.
func survivorsOf1(journal []byte, epoch uint64, boot string, options Options) ([]record, error) {
	records := chainOf1(journal, epoch)
	var confirmed int64
	for _, r := range slices.Backward(records) {
		if r.payload[0] == tagConfirmed {
			confirmed = r.offset
			break
		}
	}
	kept, err := upToLostData(records, confirmed, func(withBoot []byte) (bool, error) {
		recorded, proof, _ := bytes.Cut(withBoot, []byte{0})
		if disk.SameBoot(string(recorded), boot) {
			return true, nil
		}
		return options.Data.Holds(proof)
	})
	if err == nil && len(kept) < len(records) {
		options.Log.Warn(lostDataWarning, "file", JournalName, "byte", records[len(kept)].offset)
	}
	return kept, err
}
