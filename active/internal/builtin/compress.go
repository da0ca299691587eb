package builtin

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"
	"github.com/pierrec/lz4/v4"
)

// maxWindow bounds the memory of decompressing. It is what plain zstd -d allows.
const maxWindow = 128 << 20

func compress(_ context.Context, c Call) (err error) {
	level := 3
	if len(c.Args) > 0 {
		level, err = strconv.Atoi(c.Args[0])
		isLevel := err == nil && level >= 1 && level <= 22
		if !isLevel || len(c.Args) > 1 {
			return errors.New("compress takes one level, from 1 to 22")
		}
	}
	encoder, err := zstd.NewWriter(c.Output, zstd.WithEncoderConcurrency(1), zstd.WithZeroFrames(true),
		zstd.WithEncoderLevel(zstd.EncoderLevelFromZstd(level)))
	if err != nil {
		return err
	}
	if err := copyBlocks(encoder, c.Input); err != nil {
		return err
	}
	return encoder.Close()
}

func decompress(_ context.Context, c Call) error {
	if len(c.Args) > 0 {
		return errors.New("decompress takes no arguments")
	}
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
	if err != nil {
		return err
	}
	defer decoder.Close()
	in := bufio.NewReaderSize(c.Input, blockLen)
	for frames := 0; ; frames++ {
		_, err := in.Peek(1)
		switch {
		case errors.Is(err, io.EOF) && frames > 0:
			return nil
		case errors.Is(err, io.EOF):
			err = errors.New("the input is empty")
		case err == nil:
			err = decompressFrame(c.Output, in, decoder)
		}
		if err != nil {
			return fmt.Errorf("cannot decompress: %w", err)
		}
	}
}

// decompressFrame takes one frame of zstd or gzip, or all the rest in another format.
func decompressFrame(out io.Writer, in *bufio.Reader, decoder *zstd.Decoder) (err error) {
	start, _ := in.Peek(zstd.HeaderMaxSize) // an error comes again with the next read
	hasMagic := func(magic string) bool { return strings.HasPrefix(string(start), magic) }
	var content io.Reader
	switch {
	case hasMagic("\x1f\x8b"):
		var member *gzip.Reader
		if member, err = gzip.NewReader(in); err == nil {
			member.Multistream(false)
		}
		content = member
	case hasMagic("\xfd7zXZ\x00"):
		content, err = xz.NewReader(in, maxWindow)
	case hasMagic("\x04\x22\x4d\x18"):
		content = lz4.NewReader(in)
	default:
		content, err = decoder, startZstdFrame(decoder, in, start)
	}
	if err == nil {
		_, err = io.Copy(out, content)
	}
	return err
}

func startZstdFrame(decoder *zstd.Decoder, in *bufio.Reader, start []byte) error {
	var header zstd.Header
	if err := header.Decode(start); errors.Is(err, zstd.ErrMagicMismatch) {
		return fmt.Errorf("the bytes % x start no frame of zstd, gzip, xz or lz4", start[:4])
	} else if err != nil {
		return err
	}
	window := header.WindowSize
	if header.SingleSegment {
		window = header.FrameContentSize
	}
	if window > maxWindow {
		return fmt.Errorf("a frame needs a window of %s, and the limit is %s as for plain zstd -d", humanize.IBytes(window), humanize.IBytes(maxWindow))
	}
	return decoder.Reset(&zstdFrame{
		in: in, left: int64(header.HeaderSize) + int64(header.SkippableSize), isLast: header.Skippable, hasChecksum: header.HasCheckSum,
	})
}

// zstdFrame reads to the end of one frame (RFC 8878, section 3.1.1). Left to itself, the decoder takes a few stray bytes for a clean end.
type zstdFrame struct {
	in *bufio.Reader
	// left is how much remains of the header or a block, which may be the last.
	left                int64
	isLast, hasChecksum bool
}

func (f *zstdFrame) Read(p []byte) (n int, err error) {
	switch {
	case f.left == 0 && f.isLast:
		return 0, io.EOF
	case f.left == 0:
		err = f.startBlock()
	}
	if err == nil {
		n, err = f.in.Read(p[:min(int64(len(p)), f.left)])
		f.left -= int64(n)
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("the input ends within a frame")
	}
	return n, err
}

func (f *zstdFrame) startBlock() error {
	const headerLen, checksumLen, oneByteRepeated = 3, 4, 1
	b, err := f.in.Peek(headerLen)
	if err != nil {
		return err
	}
	header := int64(b[0]) | int64(b[1])<<8 | int64(b[2])<<16
	f.isLast, f.left = header&1 == 1, headerLen+header>>3
	if header>>1&3 == oneByteRepeated {
		f.left = headerLen + 1
	}
	if f.isLast && f.hasChecksum {
		f.left += checksumLen
	}
	return nil
}
