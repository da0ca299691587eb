package sandbox

import (
	"encoding/binary"
	"fmt"
	"syscall"

	"github.com/dustin/go-humanize"
)

const (
	wasmPageLen = 64 << 10
	// maxMemoryLen is a page short of 4 GiB, since wazero's machine code keeps the length in 32 bits.
	maxMemoryLen = 4<<30 - wasmPageLen
)

// linearMemory is a function's memory. It enforces the limit in place of wazero, which would not tell of a refusal.
type linearMemory struct {
	// One mapping of the full size never has to be copied to grow, and goes back to the host at once.
	mapping    []byte
	wasRefused bool
}

func newLinearMemory(limit int64) (*linearMemory, error) {
	if err := limitGrowth(limit + scaled(runAllowance)); err != nil {
		return nil, err
	}
	mapping, err := syscall.Mmap(-1, 0, int(min(limit, maxMemoryLen)),
		syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_PRIVATE|syscall.MAP_ANON|syscall.MAP_NORESERVE)
	return &linearMemory{mapping: mapping}, err
}

func (m *linearMemory) Reallocate(size uint64) []byte {
	if size > uint64(len(m.mapping)) {
		m.wasRefused = true
		return nil
	}
	return m.mapping[:size]
}

// Free leaves that to unmap, which is also called if the function never started.
func (*linearMemory) Free() {}

func (m *linearMemory) unmap() { _ = syscall.Munmap(m.mapping) } // it fails only for a bad address

func describeMemoryLimit(limit int64) string {
	return fmt.Sprintf("memory limit of %s (serve --fn-max-memory)", humanize.IBytes(uint64(limit)))
}

// startingMemory returns how many bytes of memory a valid module starts with.
func startingMemory(code []byte) int64 {
	const memorySection = 5
	for rest := code[len(modulePreamble):]; len(rest) > 0; {
		length, n := binary.Uvarint(rest[1:])
		section := rest[1+n:][:length]
		if count, n := binary.Uvarint(section); rest[0] == memorySection && count > 0 {
			pages, _ := binary.Uvarint(section[n+1:]) // after a byte of flags
			return int64(pages) * wasmPageLen
		}
		rest = rest[1+n+len(section):]
	}
	return 0
}
