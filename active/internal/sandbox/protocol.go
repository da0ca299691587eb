// Package sandbox runs WASI commands in worker processes.
//
// wazero keeps a function from seeing anything of the host. The process around
// it bounds what wazero cannot: the call stack, tables and time. The parent
// answers the worker's requests one at a time over a socket, and kills it when
// a deadline passes. Files named worker* run in the worker, the rest in the parent.
package sandbox

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
)

// workerVariable in its environment makes a process a worker, with its socket as descriptor 3.
const workerVariable = "OSDTARGET_FUNCTION_WORKER"

// FolderPath is where a function finds its folder.
const FolderPath = "/osd"

// Fault says why a function's code was refused or its run failed.
type Fault string

func (f Fault) Error() string { return string(f) }

type messageType byte

const (
	// The parent starts a piece of work, which the worker ends with msgDone.
	msgLoad messageType = iota + 1
	msgRun
	msgDone
	// Meanwhile the worker sends output, and asks for things that the parent answers with the same type.
	msgOutput
	msgCode
	msgInput // an empty answer is the end
	msgFile  // the answer starts with a fileKind
)

type fileKind byte

const (
	missingFile fileKind = iota
	plainFile
	folder
)

const (
	// chunkLen is how much input or output one message carries.
	chunkLen = 256 << 10
	// maxMessageLen is above the largest code and the largest file.
	maxMessageLen = 128 << 20
)

type loadRequest struct {
	Digest      string
	CacheDir    string
	MemoryLimit int64
}

type runRequest struct {
	Args [][]byte // JSON strings would mend bytes that are not UTF-8
}

type outcome struct {
	Fault, Stderr []byte
	// Bloated asks to be replaced by a worker that holds less memory.
	Bloated bool
}

// link is one end of the socket.
type link struct {
	conn   io.ReadWriter
	header [5]byte
	buffer []byte
}

func (l *link) send(t messageType, payload []byte) error {
	l.header[0] = byte(t)
	binary.BigEndian.PutUint32(l.header[1:], uint32(len(payload)))
	_, err := (&net.Buffers{l.header[:], payload}).WriteTo(l.conn)
	return err
}

func (l *link) sendJSON(t messageType, message any) error {
	payload, err := json.Marshal(message)
	if err != nil {
		return err
	}
	return l.send(t, payload)
}

// receive returns the next message, whose payload is valid until the next call.
func (l *link) receive(limit int) (messageType, []byte, error) {
	if _, err := io.ReadFull(l.conn, l.header[:]); err != nil {
		return 0, nil, err
	}
	length := int(binary.BigEndian.Uint32(l.header[1:]))
	if length > limit {
		return 0, nil, fmt.Errorf("a message of %d bytes is past the limit", length)
	}
	if l.buffer == nil {
		l.buffer = make([]byte, chunkLen)
	}
	payload := l.buffer
	if length > len(payload) {
		payload = make([]byte, length)
	}
	_, err := io.ReadFull(l.conn, payload[:length])
	return messageType(l.header[0]), payload[:length], err
}
