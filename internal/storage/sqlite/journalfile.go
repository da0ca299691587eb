package sqlite

import (
	"encoding/binary"
	"errors"
	"sync"

	"osdtarget/internal/storage/disk"
)

const (
	// journalLen is allocated ahead.
	journalLen = 2 << 20
	// confirmationsLen is kept for the two confirmations that can follow the last transaction.
	confirmationsLen = 64
)

// journalFile keeps all its records in memory too, so that a replay after a rollback
// never depends on the disk. One goroutine adds transactions, and any may confirm them.
type journalFile struct {
	part
	syncer disk.Syncer

	mu sync.Mutex
	// follows is the checkpoint that the records continue.
	follows checkpoint
	seed    seed
	content []byte
	lastSum uint32
	// proofsEnd is where the last record with a proof ends, and confirmed how far proofs are known to hold.
	proofsEnd, confirmed int64
}

// position is a place in the journal of one checkpoint.
type position struct {
	follows checkpoint
	offset  int64
}

// restart makes the journal that of a checkpoint. Nothing may be added to content that a recovery has found.
func (f *journalFile) restart(follows checkpoint, found []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.follows, f.seed, f.content = follows, follows.seed(), append(f.content[:0], found...)
	f.lastSum, f.proofsEnd, f.confirmed = 0, 0, 0
}

func (f *journalFile) expectSmallWrites() {
	f.mu.Lock()
	defer f.mu.Unlock()
	disk.ExpectSmallWrites(f.File, journalLen)
}

func (f *journalFile) end() position {
	f.mu.Lock()
	defer f.mu.Unlock()
	return position{follows: f.follows, offset: int64(len(f.content))}
}

func (f *journalFile) records() []record {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.seed.chain(f.content)
}

func (f *journalFile) hasRoom(d *draft) bool {
	return f.end().offset+recordHeaderLen+int64(len(d.payload))+confirmationsLen <= journalLen
}

// add writes a transaction's record.
func (f *journalFile) add(d *draft, urgency Urgency) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.write(d.payload); err != nil {
		return err
	}
	end := int64(len(f.content))
	if d.hasProof {
		f.proofsEnd = end
	}
	d.written(end)
	if urgency == MustSurvive {
		f.syncer.Wrote()
	}
	return nil
}

// confirm records that the proofs before a position hold for good, unless there are none that need it.
func (f *journalFile) confirm(upTo position) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if upTo.follows != f.follows || f.proofsEnd <= f.confirmed {
		return nil
	}
	err := f.write(appendBytes(nil, tagConfirmed, binary.AppendUvarint(nil, uint64(upTo.offset))))
	if err == nil {
		f.confirmed = upTo.offset
	}
	return err
}

// write needs the lock. After an error the file does not have the record, unless that is [ErrUncertain].
func (f *journalFile) write(payload []byte) error {
	start := len(f.content)
	content, sum := f.seed.appendRecord(f.content, f.lastSum, payload)
	n, err := f.WriteAt(content[start:], int64(start))
	if err == nil {
		f.content, f.lastSum = content, sum
		return nil
	}
	isRefusal := n == 0 && (disk.IsFull(err) || errors.Is(err, disk.ErrSyncFailed))
	if isRefusal || f.erase(int64(start)) == nil {
		return err
	}
	return uncertain(err)
}

// erase makes sure that no record starts at an offset.
func (f *journalFile) erase(offset int64) error {
	if _, err := f.WriteAt([]byte{0}, offset); err != nil {
		return err
	}
	return f.Sync()
}
