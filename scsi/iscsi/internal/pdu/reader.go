package pdu

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"osdtarget/internal/memory/bufpool"
)

// A read buffer lets one system call fetch many small PDUs. A payload longer than
// the buffer is read straight into its destination.
const (
	readBuffer = 8 << 10
	// WideBuffer is what [Reader.Widen] adds.
	WideBuffer = 64 << 10
)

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
	// unchecked says that a digest follows them, and crc sums the bytes before them.
	unchecked bool
	crc       uint32
	checked   []byte // the current data segment, if Next has read it ahead
	ahs       [maxAHSLen]byte
	sum       [digestLen]byte
}

// NewReader returns a reader that buffers r.
func NewReader(r io.Reader) *Reader {
	return &Reader{stream: bufio.NewReaderSize(r, readBuffer)}
}

// Widen makes the reader quicker with many PDUs in flight.
func (r *Reader) Widen() { r.stream = bufio.NewReaderSize(r.stream, WideBuffer) }

// Next is NextHeader, but reads ahead a data segment that has a digest. That costs a
// copy, but then nothing acts on a damaged PDU and no caller's buffer gets its bytes.
func (r *Reader) Next(maxData int) error {
	if err := r.NextHeader(maxData); err != nil || !r.unchecked {
		return err
	}
	data := bufpool.Get(r.Header.DataLen())
	err := r.ReadData(data)
	r.checked = data
	return err
}

// NextHeader skips what is left of the current PDU and reads the headers of the next,
// whose data segment may be up to maxData long. It allocates nothing. A wrong
// data digest is reported by whichever method takes the data.
func (r *Reader) NextHeader(maxData int) error {
	if err := r.Discard(); err != nil {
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
	r.unread, r.unchecked, r.crc = length+padding(length), r.Digests.Data && length > 0, 0
	return nil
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
		return r.Discard()
	}
	n, err := io.ReadFull(r.stream, dst[:r.Header.DataLen()])
	r.unread -= n
	if err != nil {
		return err
	}
	if r.unchecked {
		r.crc = crc32.Checksum(dst[:n], castagnoli)
	}
	return r.Discard()
}

// Data reads the data segment into a new slice.
func (r *Reader) Data() ([]byte, error) {
	data := make([]byte, r.Header.DataLen())
	return data, r.ReadData(data)
}

// Discard reads past what is left of the data segment.
func (r *Reader) Discard() error {
	if r.checked != nil {
		bufpool.Put(r.checked)
		r.checked = nil
	}
	for r.unread > 0 {
		part, err := r.stream.Peek(min(r.unread, r.stream.Size()))
		if err != nil {
			return err
		}
		if r.unchecked {
			r.crc = crc32.Update(r.crc, castagnoli, part)
		}
		n, _ := r.stream.Discard(len(part)) // it is in the buffer
		r.unread -= n
	}
	if !r.unchecked {
		return nil
	}
	r.unchecked = false
	return r.expect(digestOf(r.crc), ErrDataDigest)
}
