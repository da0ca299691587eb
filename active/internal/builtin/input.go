package builtin

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/dustin/go-humanize"

	"osdtarget/internal/memory/bufpool"
)

const (
	// blockLen is a multiple of every value's size, and small enough to stay in the processor's cache.
	blockLen = 128 << 10
	// leastLineLimit is how long a line may be however low the memory limit is.
	leastLineLimit = 1 << 20
)

// eachBlock calls use with the input, in blocks that are full but for the last. It may overwrite them.
func eachBlock(in io.Reader, use func([]byte) error) error {
	buffer := bufpool.Get(blockLen)
	defer bufpool.Put(buffer)
	for {
		n, err := io.ReadFull(in, buffer)
		isLast := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
		if err != nil && !isLast {
			return err
		}
		if err := use(buffer[:n]); err != nil || isLast {
			return err
		}
	}
}

func copyBlocks(out io.Writer, in io.Reader) error {
	return eachBlock(in, func(block []byte) error {
		_, err := out.Write(block)
		return err
	})
}

// eachObject lends use the bytes of each object in turn, which it must read to their end.
func (c Call) eachObject(use func(Object, *bufio.Reader) error) error {
	all := bufio.NewReaderSize(c.Input, blockLen) // so that small objects are fetched together
	rest := &io.LimitedReader{R: all}
	one := bufio.NewReaderSize(rest, blockLen)
	for o := range c.Objects {
		rest.N = o.Length
		one.Reset(rest)
		if err := use(o, one); err != nil {
			return err
		}
	}
	return nil
}

// eachLine calls use with each line of an object, without its line feed. The last needs none.
func (c Call) eachLine(o Object, in *bufio.Reader, use func(line []byte) error) error {
	limit := max(c.MemoryLimit, leastLineLimit)
	for number := 1; ; number++ {
		line, err := in.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) {
			line, err = finishLine(line, in, limit)
		}
		switch {
		case errors.Is(err, errLongLine):
			return fmt.Errorf("line %d of %v is longer than the memory limit of %s, which serve --fn-max-memory sets",
				number, o, humanize.IBytes(uint64(limit)))
		case err == nil:
			line = line[:len(line)-1]
		case !errors.Is(err, io.EOF):
			return err
		case len(line) == 0:
			return nil
		}
		if err := use(line); err != nil {
			return err
		}
	}
}

var errLongLine = errors.New("the line is too long")

// finishLine is ReadSlice for a line that has filled the buffer with its start.
func finishLine(start []byte, in *bufio.Reader, limit int64) ([]byte, error) {
	parts, length := [][]byte{bytes.Clone(start)}, int64(len(start))
	for {
		part, err := in.ReadSlice('\n')
		length += int64(len(bytes.TrimSuffix(part, []byte{'\n'})))
		if length > limit {
			return nil, errLongLine
		}
		parts = append(parts, bytes.Clone(part))
		if !errors.Is(err, bufio.ErrBufferFull) {
			return bytes.Join(parts, nil), err
		}
	}
}
