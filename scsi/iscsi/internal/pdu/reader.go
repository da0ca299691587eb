package pdu

import (
	"bufio"
	"errors"
	"fmt"
	"io"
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

	stream *bufio.Reader
	unread int // of the current data segment and its padding
	ahs    [maxAHSLen]byte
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
	length := r.Header.DataLen()
	if length > maxData {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", ErrTooLong, length, maxData)
	}
	r.unread = length + padding(length)
	r.AHS = r.ahs[:r.Header.ahsLen()]
	_, err := io.ReadFull(r.stream, r.AHS)
	return err
}

// ReadData reads the data segment into the start of dst, which has room for it.
func (r *Reader) ReadData(dst []byte) error {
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
	n, err := r.stream.Discard(r.unread)
	r.unread -= n
	return err
}
