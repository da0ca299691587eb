package sqlite

import (
	"encoding/binary"
	"slices"
)

// Data is what lies outside the database and transactions can depend on.
type Data interface {
	// Holds reports whether the data that a proof speaks of has survived a power loss.
	Holds(proof []byte) (bool, error)
	// Sync makes every proof so far hold for good. It is called from any goroutine.
	Sync() error
}

// noData is for callers that have none.
type noData struct{}

func (noData) Holds([]byte) (bool, error) { return true, nil }
func (noData) Sync() error                { return nil }

// Require makes the open transaction, and all after it, survive power loss only if some data does.
func (j *Journal) Require(proof []byte) {
	if !j.unlogged {
		j.draft.addProof(proof)
		j.unlogged = len(j.draft.payload) > maxPayloadLen
	}
}

// Sync makes every committed transaction durable, and confirms their proofs, which no recovery
// will check again. Any goroutine may call it at any time. Its errors wrap [ErrUncertain].
func (j *Journal) Sync() error {
	return uncertain(j.files.journal.syncer.Sync(j.syncAndConfirm))
}

func (j *Journal) syncAndConfirm() error {
	file := &j.files.journal
	proven := file.end()
	if err := j.options.Data.Sync(); err != nil {
		return err
	}
	if err := file.confirm(proven); err != nil {
		return err
	}
	synced := file.end()
	if err := file.Sync(); err != nil {
		return err
	}
	// The transactions are durable without the mark. SyncMark writes it again, and reports a failure.
	_ = j.files.mark.update(func(m *mark) {
		if m.checkpoint == synced.follows {
			m.synced = synced.offset
		}
	})
	return nil
}

// SyncMark makes durable how far the journal is synced. Until then, power loss can
// make damage to the newest records look like a torn end. Any goroutine may call it.
func (j *Journal) SyncMark() error { return j.files.mark.sync() }

// confirmedOffset returns the offset before which the proofs of some records are confirmed.
func confirmedOffset(records []record) int64 {
	for _, r := range slices.Backward(records) {
		for it := range items(r.payload) {
			if it.tag == tagConfirmed {
				offset, _ := binary.Uvarint(it.bytes)
				return int64(offset)
			}
		}
	}
	return 0
}

// upToLostData returns the records before the first, from an offset on, with a proof that does not hold.
func upToLostData(records []record, from int64, holds func(proof []byte) (bool, error)) ([]record, error) {
	for i, r := range records {
		for it := range items(r.payload) {
			if r.offset < from || it.tag != tagProof {
				continue
			}
			if ok, err := holds(it.bytes); err != nil || !ok {
				return records[:i], err
			}
		}
	}
	return records, nil
}
