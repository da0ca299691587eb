// Package backup lets another process ask a running target to hold one moment of its store still.
//
// The two talk through the file backup.lock in the store's folder, which unlike a socket
// does no harm to programs that copy the folder. The file has one slot for the [Client]'s
// request and one for the [Server]'s answer, and each side polls the other's. A client
// holds the file's flock throughout, so the target learns of its end even if it is killed.
//
// A backup goes through three phases, and the target answers each:
//
//	frozen      the database's file and the data files stay as they are
//	data only   the database has been copied, and may change again
//	done        all has been copied; the answer proves that the moment held until now
package backup

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"osdtarget/internal/storage/extent"
)

// FileName is the file in a store's folder through which backups are arranged.
const FileName = "backup.lock"

const (
	// pollInterval is how often a target looks for a request.
	pollInterval = 250 * time.Millisecond
	// answerTimeout is how long a target has to notice a request.
	answerTimeout = 10 * time.Second
	// freezeTimeout is how long it then has to bring its store to rest.
	freezeTimeout = 2 * time.Minute
	// silenceTimeout is how long it holds a moment for a backup that shows no sign of life.
	silenceTimeout = time.Minute
)

type phase string

const (
	// freezing is only an answer: the request was heard, and the store is not at rest yet.
	freezing phase = "freezing"
	frozen   phase = "frozen"
	dataOnly phase = "data only"
	done     phase = "done"
)

type request struct {
	// Token tells one backup from another.
	Token string
	Phase phase
	// Beat rises while the backup's process runs.
	Beat uint64
}

type answer struct {
	Token string
	// Nonce tells one freeze from another, such as that of a target that was restarted.
	Nonce  string
	Phase  phase
	Moment Moment
	// Refusal says why there is no moment, or no longer.
	Refusal string
}

// Moment is what a copy needs beside the store's files.
type Moment struct {
	// Mark is the content of the copy's mark file.
	Mark []byte
	// LastFile is the highest number of a data file that is part of the moment.
	LastFile extent.File
}

// slot is a part of the file that holds one message: a checksum and a length of 4 bytes each, then JSON.
type slot[M request | answer] struct{ offset, length int64 }

const (
	slotHeaderLen = 8
	fileLen       = 16 << 10
)

var (
	requestSlot = slot[request]{offset: 0, length: 512}
	answerSlot  = slot[answer]{offset: 512, length: fileLen - 512}
)

func (s slot[M]) write(file *os.File, message M) error {
	text, err := json.Marshal(message)
	if err != nil {
		return err
	}
	if int64(slotHeaderLen+len(text)) > s.length {
		return fmt.Errorf("a message of %d bytes does not fit in %s", len(text), FileName)
	}
	header := binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(text))
	header = binary.BigEndian.AppendUint32(header, uint32(len(text)))
	_, err = file.WriteAt(append(header, text...), s.offset)
	return err
}

// read reports false if the slot is empty, unreadable, or being written just now.
func (s slot[M]) read(file *os.File) (message M, ok bool) {
	content := make([]byte, s.length)
	n, _ := file.ReadAt(content, s.offset) // the checksum says whether enough came
	end := slotHeaderLen + int64(binary.BigEndian.Uint32(content[4:]))
	if end > int64(n) {
		return message, false
	}
	text := content[slotHeaderLen:end]
	if crc32.ChecksumIEEE(text) != binary.BigEndian.Uint32(content) {
		return message, false
	}
	err := json.Unmarshal(text, &message)
	return message, err == nil
}

// isHeld reports whether another opening of the file has a flock that conflicts with one of this kind.
func isHeld(file *os.File, how int) bool {
	err := unix.Flock(int(file.Fd()), how|unix.LOCK_NB)
	if err == nil {
		_ = unix.Flock(int(file.Fd()), unix.LOCK_UN) // it fails only for a bad descriptor
	}
	return errors.Is(err, unix.EWOULDBLOCK)
}
