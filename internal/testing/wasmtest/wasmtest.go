// Package wasmtest assembles tiny WASI commands, most of them ill-behaved, so
// that tests of the sandbox need no toolchain.
package wasmtest

import (
	"encoding/binary"
	"slices"
)

// Every module imports fd_read, fd_write and proc_exit as functions 0 to 2. Its
// own functions follow, the first being _start.
const (
	fdRead, fdWrite, procExit, start = 0, 1, 2, 3

	opUnreachable, opLoop, opEnd, opBranch, opBranchIf, opCall, opDrop = 0x00, 0x03, 0x0B, 0x0C, 0x0D, 0x10, 0x1A
	opLoad, opStore, opMemoryGrow, opConst, opNotEqual                 = 0x28, 0x36, 0x40, 0x41, 0x47
	noResult, i32, funcRef                                             = 0x40, 0x7F, 0x70
)

func sized(b []byte) []byte { return append(binary.AppendUvarint(nil, uint64(len(b))), b...) }

func vector(items ...[]byte) []byte {
	return append(binary.AppendUvarint(nil, uint64(len(items))), slices.Concat(items...)...)
}

func section(id byte, items ...[]byte) []byte { return append([]byte{id}, sized(vector(items...))...) }

func constant(n int32) []byte {
	b := []byte{opConst}
	for ; n >= 64 || n < -64; n >>= 7 {
		b = append(b, byte(n)|0x80)
	}
	return append(b, byte(n)&0x7F)
}

func module(importFrom string, bodies ...[]byte) []byte {
	imported := func(name string, signature byte) []byte {
		return slices.Concat(sized([]byte(importFrom)), sized([]byte(name)), []byte{0, signature})
	}
	var signatures, code [][]byte
	for _, body := range bodies {
		signatures, code = append(signatures, []byte{0}), append(code, sized(slices.Concat([]byte{0}, body, []byte{opEnd})))
	}
	return slices.Concat([]byte("\x00asm\x01\x00\x00\x00"),
		section(1, []byte{0x60, 0, 0}, []byte{0x60, 4, i32, i32, i32, i32, 1, i32}, []byte{0x60, 1, i32, 0}),
		section(2, imported("fd_read", 1), imported("fd_write", 1), imported("proc_exit", 2)),
		section(3, signatures...),
		section(4, []byte{funcRef, 0, 0}),
		section(5, []byte{0, 2}),
		section(7, append(sized([]byte("_start")), 0, start), append(sized([]byte("memory")), 2, 0)),
		section(10, code...))
}

func command(bodies ...[]byte) []byte { return module("wasi_snapshot_preview1", bodies...) }

func loop(body ...[]byte) []byte {
	return slices.Concat([]byte{opLoop, noResult}, slices.Concat(body...), []byte{opEnd})
}

func store(address int32, value []byte) []byte {
	return slices.Concat(constant(address), value, []byte{opStore, 2, 0})
}

// The one I/O vector is at 0, the count of bytes moved at 8, and the buffer at 16.
var moved = append(constant(8), opLoad, 2, 0)

func move(call byte, fd int32, length []byte) []byte {
	return slices.Concat(store(0, constant(16)), store(4, length),
		constant(fd), constant(0), constant(1), constant(8), []byte{opCall, call, opDrop})
}

func copyTo(fd int32) []byte {
	return loop(move(fdRead, 0, constant(65536)), move(fdWrite, fd, moved), moved, []byte{opBranchIf, 0})
}

var forever = loop([]byte{opBranch, 0})

// Cat copies its input to its output.
func Cat() []byte { return command(copyTo(1)) }

// Complain copies its input to standard error.
func Complain() []byte { return command(copyTo(2)) }

// CatThenFail copies its input to a descriptor, and exits with status 3.
func CatThenFail(fd int32) []byte {
	return command(slices.Concat(copyTo(fd), constant(3), []byte{opCall, procExit}))
}

// Spin loops for ever.
func Spin() []byte { return command(forever) }

// Flood writes for ever.
func Flood() []byte { return command(loop(move(fdWrite, 1, constant(65536)), []byte{opBranch, 0})) }

// Exponential makes 2⁶⁰ calls, with no loop and a shallow stack.
func Exponential() []byte {
	var bodies [][]byte
	for next := byte(start + 1); next <= start+60; next++ {
		bodies = append(bodies, []byte{opCall, next, opCall, next})
	}
	return command(append(bodies, nil)...)
}

// Recurse calls itself without end.
func Recurse() []byte { return command([]byte{opCall, start}) }

// GrowMemory grows its memory until that is refused, then traps.
func GrowMemory() []byte {
	return command(append(loop(constant(16), []byte{opMemoryGrow, 0}, constant(-1), []byte{opNotEqual, opBranchIf, 0}), opUnreachable))
}

// GrowTable grows a table for ever, by step entries at a time.
func GrowTable(step int32) []byte {
	const opNull, opExtended, opTableGrow = 0xD0, 0xFC, 15
	return command(loop([]byte{opNull, funcRef}, constant(step), []byte{opExtended, opTableGrow, 0, opDrop, opBranch, 0}))
}

// Foreign imports from a module that is not WASI.
func Foreign() []byte { return module("env", nil) }
