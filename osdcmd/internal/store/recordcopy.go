package store

import (
	"context"

	"osdtarget/internal/storage/extent"
)

// RecordsCopy is the records of one object on their way to another, which has none. Their bytes are
// written anew, side by side in the order of their keys. The caller holds the source's lock and calls
// Stage, then [Tx.PutRecordsCopy] in a transaction, and always closes the write.
type RecordsCopy struct {
	source Key
	write  *Write
	blob   extent.Blob
}

// NewRecordsCopy starts a copy through a write from [Store.NewSyncedWrite], which must serve nothing else.
func NewRecordsCopy(source Key, w *Write) *RecordsCopy { return &RecordsCopy{source: source, write: w} }

// RecordBytes adds up the data of an object's records, and reports whether it has any, even empty ones.
func (tx *Tx) RecordBytes(key Key) (bytes uint64, hasRecords bool, err error) {
	err = tx.eachWhole(key, AllRecords, func(r Records) bool {
		bytes, hasRecords = bytes+r.Length, true
		return true
	})
	return bytes, hasRecords, err
}

// Stage writes the bytes a whole buffer at a time, however small the records are, and makes them durable.
func (c *RecordsCopy) Stage(ctx context.Context, buffer []byte) error {
	s, filled := c.write.stage.s, 0
	flush := func() error {
		if filled == 0 {
			return nil
		}
		place, err := c.write.Stash(buffer[:filled])
		c.blob, filled = place.Blob, 0
		return err
	}
	err := c.eachRow(s.View, func(r Records) error {
		for at := r.At; at < r.End(); {
			part := buffer[filled:]
			part = part[:min(uint64(len(part)), r.End()-at)]
			if err := s.readBlob(s.loadSegments, r.Blob, part, at); err != nil {
				return err
			}
			at, filled = at+uint64(len(part)), filled+len(part)
			if filled < len(buffer) {
				break
			}
			if err := flush(); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
	if err == nil {
		err = flush()
	}
	if err != nil {
		return err
	}
	return c.write.Prepare()
}

// PutRecordsCopy gives o the staged records, with the forks, keys, versions and runs of their source.
func (tx *Tx) PutRecordsCopy(o *Object, c *RecordsCopy) error {
	if err := tx.storeStage(&c.write.stage); err != nil {
		return err
	}
	var at uint64
	inThisTx := func(read func(*Tx) error) error { return read(tx) }
	return c.eachRow(inThisTx, func(r Records) error {
		if r.Length > 0 {
			r.Blob, r.At = c.blob, at
			at += r.Length
		}
		return tx.PutRecords(o, r)
	})
}

// eachRow calls visit for the source's rows in order. It reads a few with each call of view, and visits them after that.
func (c *RecordsCopy) eachRow(view func(func(*Tx) error) error, visit func(Records) error) error {
	rest := AllRecords
	for {
		var rows []Records
		err := view(func(tx *Tx) error {
			return tx.eachWhole(c.source, rest, func(r Records) bool {
				rows = append(rows, r)
				return len(rows) <= indexStep
			})
		})
		if err == nil {
			err = each(rows[:min(len(rows), indexStep)], visit)
		}
		if err != nil || len(rows) <= indexStep {
			return err
		}
		rest.FirstFork, rest.First = rows[indexStep].Fork, rows[indexStep].First
	}
}
