// Package sparse reads and writes local files so that their holes stay holes.
package sparse

import (
	"io"
	"io/fs"
	"math"
)

// Source is the part of an open file that a [Reader] needs to find holes.
type Source interface {
	io.ReadSeeker
	Stat() (fs.FileInfo, error)
}

// Reader reads the data of a stream, and steps over its holes if it is a [Source] that has any.
type Reader struct {
	r io.Reader
	// file is nil unless there are holes. The stream starts at start in it.
	file  Source
	start int64
	// offset is how far the stream has been read, and dataEnd where the next hole starts.
	offset, dataEnd    int64
	done, endsWithHole bool
}

// NewReader returns a reader of r from where that stands.
func NewReader(r io.Reader) *Reader {
	if file, ok := r.(Source); ok {
		if start, err := file.Seek(0, io.SeekCurrent); err == nil && mayHaveHoles(file) {
			return &Reader{r: r, file: file, start: start}
		}
	}
	return &Reader{r: r, dataEnd: math.MaxInt64}
}

// Next fills p from the next run of data, as far as that goes, and says where the bytes belong.
// Unlike io.ReadFull it never takes a reader's own io.ErrUnexpectedEOF for the end.
func (r *Reader) Next(p []byte) (offset int64, n int, err error) {
	if r.offset == r.dataEnd {
		err = r.skipHole()
	}
	offset, p = r.offset, p[:min(int64(len(p)), r.dataEnd-r.offset)]
	for n < len(p) && err == nil {
		var more int
		more, err = r.r.Read(p[n:])
		n += more
	}
	r.offset += int64(n)
	if err == io.EOF { //nolint:errorlint // a lost connection can wrap io.EOF
		r.done, err = true, nil
	}
	return offset, n, err
}

func (r *Reader) skipHole() error {
	from, to, err := seekData(r.file, r.start+r.offset)
	if err != nil {
		return err
	}
	from, to = max(r.offset, from-r.start), max(r.offset, to-r.start)
	r.done, r.endsWithHole = from == to, from == to && from > r.offset
	r.offset, r.dataEnd = from, to
	return nil
}

// Done reports whether the stream has ended.
func (r *Reader) Done() bool { return r.done }

// Offset returns how far the stream has been read, holes included.
func (r *Reader) Offset() int64 { return r.offset }

// EndsWithHole reports whether the stream has ended, and is longer than its data reaches.
func (r *Reader) EndsWithHole() bool { return r.endsWithHole }
