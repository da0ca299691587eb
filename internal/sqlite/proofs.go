package sqlite

import (
	"bytes"
	"slices"
)

// Require makes the open transaction, and all after it, survive power loss only if some data does.
func (j *Journal) Require(proof []byte) {
	j.record.add(tagProof, slices.Concat([]byte(j.boot), []byte{0}, proof))
	j.unlogged = j.unlogged || len(j.record.bytes) > maxRecordLen
}

// Confirm is Sync that also spares recovery from checking the proofs so far. No transaction may be open.
func (j *Journal) Confirm() error {
	if err := j.ready(); err != nil {
		return err
	}
	j.record.begin()
	if j.record.add(tagConfirmed, nil); !j.file.hasRoom(j.record.bytes) {
		return j.Checkpoint()
	}
	err := j.data.Sync()
	if err == nil {
		err = j.file.append(j.record.bytes)
	}
	if err == nil {
		err = j.file.sync()
	}
	if err == nil {
		j.data.Confirmed()
	}
	return err
}

// upToLostData returns the records before the first with a proof that does not hold.
func (j *Journal) upToLostData(records [][]byte) ([][]byte, error) {
	unconfirmed := 0
	for i, payload := range records {
		if payload[0] == tagConfirmed {
			unconfirmed = i
		}
	}
	for i := unconfirmed; i < len(records); i++ {
		for item := range items(records[i]) {
			// Without a restart of the host nothing was lost, and data that is missing is damage to be reported.
			boot, proof, _ := bytes.Cut(item.bytes, []byte{0})
			if item.tag != tagProof || len(boot) > 0 && string(boot) == j.boot {
				continue
			}
			if holds, err := j.data.Holds(proof); err != nil || !holds {
				return records[:i], err
			}
		}
	}
	return records, nil
}
