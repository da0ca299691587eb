package sparse

import (
	"bytes"
	"io"
	"syscall"
)

// blockLen is the smallest hole that common file systems keep.
const blockLen = 4096

var zeroBlock [blockLen]byte

// Sink is the part of an open file that a [Writer] needs to leave holes.
type Sink interface {
	io.WriteSeeker
	syscall.Conn
	Source
	Truncate(size int64) error
}

// Writer adds to the end of a file, and leaves holes for blocks of zeros.
type Writer struct {
	file Sink
	// position is where the file stands, and end is that and the zeros that are yet to be passed.
	position, end int64
}

// NewWriter returns nil unless w is a regular file that stands at its end, and that others are not appending to.
func NewWriter(w io.Writer) *Writer {
	file, ok := w.(Sink)
	if !ok {
		return nil
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || !writesInPlace(file) {
		return nil
	}
	position, err := file.Seek(0, io.SeekCurrent)
	if err != nil || position != info.Size() {
		return nil
	}
	return &Writer{file: file, position: position, end: position}
}

// Skip adds n zeros.
func (w *Writer) Skip(n int64) { w.end += n }

func (w *Writer) Write(p []byte) (done int, err error) {
	for done < len(p) && err == nil {
		n, isZero := w.nextRun(p[done:])
		if isZero {
			w.Skip(int64(n))
		} else {
			n, err = w.writeData(p[done : done+n])
		}
		done += n
	}
	return done, err
}

// nextRun measures how far p is all in blocks of zeros, or all in others.
func (w *Writer) nextRun(p []byte) (n int, isZero bool) {
	for n < len(p) {
		block := p[n:min(len(p), n+blockLen-int((w.end+int64(n))%blockLen))]
		blockIsZero := bytes.Equal(block, zeroBlock[:len(block)])
		if n > 0 && blockIsZero != isZero {
			break
		}
		n, isZero = n+len(block), blockIsZero
	}
	return n, isZero
}

func (w *Writer) writeData(p []byte) (int, error) {
	if err := w.passZeros(); err != nil {
		return 0, err
	}
	n, err := w.file.Write(p)
	w.position += int64(n)
	w.end = w.position
	return n, err
}

func (w *Writer) passZeros() (err error) {
	if w.position != w.end {
		w.position, err = w.file.Seek(w.end, io.SeekStart)
	}
	return err
}

// Finish gives the file its length, if it ends with a hole.
func (w *Writer) Finish() error {
	if w.position == w.end {
		return nil
	}
	if err := w.file.Truncate(w.end); err != nil {
		return err
	}
	return w.passZeros()
}
