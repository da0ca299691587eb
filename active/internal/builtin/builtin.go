// Package builtin has the functions that need no toolchain. They stream, hold
// a bounded amount of memory, and stop when their input or output fails.
package builtin

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"iter"
)

// Function is one built-in.
type Function struct {
	// Usage is its name, a space, and a line about its arguments and output.
	Usage string
	Run   func(context.Context, Call) error
}

// All holds the built-ins. A function's ID is its index plus one, so new ones go at the end.
var All = []Function{
	{"select [TYPE] MIN MAX: the values from MIN to MAX; TYPE is u8 (the default), i16, u32be, f64 and so on", selectRange},
	{"grep [-v] [-i] [-F] [-c] PATTERN: the lines that match a regular expression", grep},
	{"count [TYPE|lines]: how many values or lines there are", count},
	{"sum [TYPE|text]: the sum of the values, or NaN if one is NaN", reduceBy(newSum, newTextSum)},
	{"min [TYPE|text]: the least value, leaving out NaN", reduceBy(newMin, newTextMin)},
	{"max [TYPE|text]: the greatest value, leaving out NaN", reduceBy(newMax, newTextMax)},
	{"sha256 : the SHA-256 of the input, in hex", digest},
	{"compress [LEVEL]: the input as zstd, at a level from 1 to 22", compress},
	{"decompress : the bytes that zstd, gzip, xz or lz4 input holds", decompress},
}

// Call is one run of a built-in.
type Call struct {
	Args []string
	// Input is the bytes of the Objects in sequence.
	Input          io.Reader
	Objects        iter.Seq[Object]
	Output, Stderr io.Writer
	MemoryLimit    int64
}

// Object is what a function reads of one object.
type Object struct {
	// ID is 0 for input that came with the command.
	ID     uint64
	Length int64
}

func (o Object) String() string {
	if o.ID == 0 {
		return "the input"
	}
	return fmt.Sprintf("object %#x", o.ID)
}

// note tells the caller of something that does not make the run fail.
func (c Call) note(format string, args ...any) { fmt.Fprintf(c.Stderr, format+"\n", args...) }

func digest(_ context.Context, c Call) error {
	if len(c.Args) > 0 {
		return errors.New("sha256 takes no arguments")
	}
	hash := sha256.New()
	if err := copyBlocks(hash, c.Input); err != nil {
		return err
	}
	_, err := fmt.Fprintf(c.Output, "%x\n", hash.Sum(nil))
	return err
}
