package pdu

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"osdtarget/internal/bufpool"
)

// readBuffer lets one system call fetch many small PDUs. A payload longer than
// this is read straight into its destination.
const readBuffer = 64 << 10

// ErrTooLong means that a header announces more data than the reader takes.
var ErrTooLong = errors.New("a data segment is too long")

// Reader reads PDUs in two steps, so that the header can decide where the data goes.
type Reader struct {
	// Header and AHS belong to the current PDU, until the next call of Next.
	Header Header
	AHS    []byte
	// Digests is what the next PDU carries.
	Digests Digests

	stream *bufio.Reader
	unread int // of the current data segment and its padding
	// checked is the current data segment, if it has a digest. Reading it ahead costs a
	// copy, but then nothing acts on a damaged PDU and no caller's buffer gets its bytes.
	checked []byte
	ahs     [maxAHSLen]byte
	sum     [digestLen]byte
}

// NewReader returns a reader that buffers r.
func NewReader(r io.Reader) *Reader {
	return &Reader{stream: bufio.NewReaderSize(r, readBuffer)}
}

// Next skips what is left of the current PDU and reads the headers of the next,
// whose data segment may be up to maxData long.
func (r *Reader) Next(maxData int) error {
	if err := r.skip(); err != nil {
		return err
	}
	if _, err := io.ReadFull(r.stream, r.Header[:]); err != nil {
		return err
	}
	r.AHS = r.ahs[:r.Header.ahsLen()]
	// The length is judged as soon as it can be trusted: another protocol may send no more.
	length := r.Header.DataLen()
	if length <= maxData || r.Digests.Header {
		if err := r.finishHeader(); err != nil {
			return err
		}
	}
	if length > maxData {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", ErrTooLong, length, maxData)
	}
	if !r.Digests.Data || length == 0 {
		r.unread = length + padding(length)
		return nil
	}
	r.checked = bufpool.Get(length + padding(length))
	if _, err := io.ReadFull(r.stream, r.checked); err != nil {
		return err
	}
	return r.expect(digest(r.checked, nil), ErrDataDigest)
}

func (r *Reader) finishHeader() error {
	if _, err := io.ReadFull(r.stream, r.AHS); err != nil || !r.Digests.Header {
		return err
	}
	return r.expect(digest(r.Header[:], r.AHS), ErrHeaderDigest)
}

// expect reads a digest.
func (r *Reader) expect(want [digestLen]byte, mismatch error) error {
	if _, err := io.ReadFull(r.stream, r.sum[:]); err != nil || r.sum == want {
		return err
	}
	return mismatch
}

// ReadData reads the data segment into the start of dst, which has room for it.
func (r *Reader) ReadData(dst []byte) error {
	if r.checked != nil {
		copy(dst[:r.Header.DataLen()], r.checked)
		return r.skip()
	}
	n, err := io.ReadFull(r.stream, dst[:r.Header.DataLen()])
	r.unread -= n
	if err != nil {
		return err
	}
	return r.skip()
}

// Data reads the data segment into a new slice.
func (r *Reader) Data() ([]byte, error) {
	data := make([]byte, r.Header.DataLen())
	return data, r.ReadData(data)
}

func (r *Reader) skip() error {
	if r.checked != nil {
		bufpool.Put(r.checked)
		r.checked = nil
	}
	n, err := r.stream.Discard(r.unread)
	r.unread -= n
	return err
}
