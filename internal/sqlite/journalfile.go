package sqlite

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"

	"osdtarget/internal/disk"
)

const (
	// journalLen is allocated ahead. Only the first half is used while checkpoints
	// succeed; the second lets transactions that free space work on a full disk.
	journalLen   = 4 << 20
	maxRecordLen = 256 << 10
	// A record starts with the length of the rest and a checksum, of 4 bytes each.
	recordHeaderLen = 8
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// journalFile is a chain of records. Each one's checksum continues from the one
// before, and the first from the database's epoch, so a record that is torn, or
// left over from another time, ends the chain.
type journalFile struct {
	disk.File
	syncer disk.Syncer
	end    int64
	sum    uint32
}

func openJournalFile(fsys disk.FS, name string) (*journalFile, error) {
	file, err := fsys.Create(name)
	if err != nil {
		return nil, err
	}
	if err = file.Allocate(journalLen); err == nil || disk.IsFull(err) { // it works without, until the disk is full
		err = fsys.SyncDir(".")
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &journalFile{File: file}, nil
}

func (f *journalFile) restart(epoch uint64) {
	f.end, f.sum = 0, crc32.Checksum(binary.BigEndian.AppendUint64(nil, epoch), castagnoli)
}

// read returns the records of the chain, and leaves the file at its start.
func (f *journalFile) read(epoch uint64) (records [][]byte, err error) {
	f.restart(epoch)
	defer f.restart(epoch)
	in := bufio.NewReaderSize(io.NewSectionReader(f, 0, journalLen), 32<<10)
	for header := make([]byte, recordHeaderLen); ; {
		var payload []byte
		_, err := io.ReadFull(in, header)
		if length := binary.BigEndian.Uint32(header); err == nil && length <= maxRecordLen {
			payload = make([]byte, length)
			_, err = io.ReadFull(in, payload)
		}
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			return nil, err
		}
		if f.skip(payload); err != nil || len(payload) == 0 || f.sum != binary.BigEndian.Uint32(header[4:]) {
			return records, nil
		}
		records = append(records, payload)
	}
}

// skip moves past a record that the file has.
func (f *journalFile) skip(payload []byte) {
	f.end, f.sum = f.end+recordHeaderLen+int64(len(payload)), crc32.Update(f.sum, castagnoli, payload)
}

func (f *journalFile) hasRoom(record []byte) bool { return f.end+int64(len(record)) <= journalLen }

func (f *journalFile) isHalfFull() bool { return f.end > journalLen/2 }

// append fills in a record's header and writes it.
func (f *journalFile) append(record []byte) error {
	payload := record[recordHeaderLen:]
	sum := crc32.Update(f.sum, castagnoli, payload)
	binary.BigEndian.PutUint32(record, uint32(len(payload)))
	binary.BigEndian.PutUint32(record[4:], sum)
	if _, err := f.WriteAt(record, f.end); err != nil {
		return err
	}
	f.end, f.sum = f.end+int64(len(record)), sum
	f.syncer.Wrote()
	return nil
}

func (f *journalFile) sync() error { return f.syncer.Sync(f.Sync) }
