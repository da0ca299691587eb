// Package builtin has the functions that need no toolchain. They stream, hold
// a bounded amount of memory, and stop when their input or output fails.
package builtin

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/klauspost/compress/zstd"

	"osdtarget/internal/memory/bufpool"
)

// Function is one built-in.
type Function struct {
	// Usage is its name, a space, and a line about its arguments and output.
	Usage string
	Run   func(ctx context.Context, args []string, in io.Reader, out io.Writer) error
}

// All holds the built-ins. A function's ID is its index plus one, so new ones go at the end.
var All = []Function{
	{"select [TYPE] MIN MAX: the values from MIN to MAX; TYPE is u8 (the default), i16, u32be, f64 and so on", selectRange},
	{"grep [-v] [-i] [-F] [-c] PATTERN: the lines that match a regular expression", grep},
	{"count [TYPE|lines]: how many values or lines there are", count},
	{"sum [TYPE]: the sum of the values", reduceBy(sumOf)},
	{"min [TYPE]: the least value", reduceBy(minOf)},
	{"max [TYPE]: the greatest value", reduceBy(maxOf)},
	{"sha256 : the SHA-256 of the input, in hex", digest},
	{"compress [LEVEL]: the input as zstd, at a level from 1 to 22", compress},
	{"decompress : the bytes that zstd input holds", decompress},
}

// blockLen is a multiple of every value's size, and small enough to stay in the processor's cache.
const blockLen = 128 << 10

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

func digest(_ context.Context, args []string, in io.Reader, out io.Writer) error {
	if len(args) > 0 {
		return errors.New("sha256 takes no arguments")
	}
	hash := sha256.New()
	if err := copyBlocks(hash, in); err != nil {
		return err
	}
	_, err := fmt.Fprintf(out, "%x\n", hash.Sum(nil))
	return err
}

// maxWindow bounds the memory of decompressing. It is what zstd uses up to level 21.
const maxWindow = 64 << 20

func compress(_ context.Context, args []string, in io.Reader, out io.Writer) (err error) {
	level := 3
	if len(args) > 0 {
		level, err = strconv.Atoi(args[0])
		isLevel := err == nil && level >= 1 && level <= 22
		if !isLevel || len(args) > 1 {
			return errors.New("compress takes one level, from 1 to 22")
		}
	}
	encoder, err := zstd.NewWriter(out, zstd.WithEncoderConcurrency(1), zstd.WithZeroFrames(true),
		zstd.WithEncoderLevel(zstd.EncoderLevelFromZstd(level)))
	if err != nil {
		return err
	}
	if err := copyBlocks(encoder, in); err != nil {
		return err
	}
	return encoder.Close()
}

func decompress(_ context.Context, args []string, in io.Reader, out io.Writer) error {
	if len(args) > 0 {
		return errors.New("decompress takes no arguments")
	}
	decoder, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
	if err != nil {
		return err
	}
	defer decoder.Close()
	if _, err := decoder.WriteTo(out); err != nil {
		return fmt.Errorf("cannot decompress: %w", err)
	}
	return nil
}
