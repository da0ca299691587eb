package osdcmd_test

import (
	"bytes"
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"

	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/simdisk"
	"osdtarget/internal/storage/sqlite"
)

// harm is damage that was done to one file.
type harm struct {
	file, how string
	// changed has the ranges that are not as they were.
	changed []disk.Range
}

func (h harm) String() string { return h.file + " " + h.how }

// kind is the file's name, or one name for all data files.
func (h harm) kind() string {
	if isData(h.file) {
		return "data"
	}
	return h.file
}

// vandal damages one file of a disk, mostly where that matters.
type vandal struct {
	progress
	rng     *rand.Rand
	disk    *simdisk.Disk
	foreign *simdisk.Disk // another store
}

func (v vandal) strike() harm {
	before := v.disk.Kill()
	for {
		h := harm{file: v.chooseFile()}
		h.how = v.damage(h.file)
		if h.changed = differences(before, v.disk, h.file); len(h.changed) > 0 {
			return h
		}
	}
}

var damageFile = flag.String("damage.file", "", "aim all damage at this one of the database's files")

func (v vandal) chooseFile() string {
	if *damageFile != "" {
		return *damageFile
	}
	var data []string
	for _, f := range v.disk.Files() {
		if isData(f.Name) {
			data = append(data, f.Name)
		}
	}
	isLogInUse := !isZero(readFile(v.disk, sqlite.LogName, disk.Range{Length: 32}))
	switch {
	case isLogInUse && v.rng.IntN(2) == 0:
		return sqlite.LogName
	case len(data) > 0 && v.rng.IntN(2) == 0:
		return pick(v.rng, data...)
	}
	return pick(v.rng, sqlite.DatabaseName, sqlite.DatabaseName, sqlite.DatabaseName, sqlite.DatabaseName,
		sqlite.JournalName, sqlite.JournalName, sqlite.JournalName, sqlite.JournalName, sqlite.MarkName, sqlite.MarkName, sqlite.LogName)
}

// damage says what it has done, which may have changed nothing.
func (v vandal) damage(name string) string {
	offset, ok := v.chooseOffset(name)
	if !ok {
		return ""
	}
	switch v.rng.IntN(10) {
	case 0, 1, 2:
		v.disk.FlipBit(name, offset, v.rng.IntN(8))
		return fmt.Sprint("with a bit flipped at ", offset)
	case 3, 4:
		v.disk.ZeroSector(name, offset)
		return fmt.Sprint("with a sector zeroed at ", offset)
	case 5:
		size := pick(v.rng, offset, offset, offset&^4095, 0)
		v.disk.Cut(name, size)
		return fmt.Sprint("cut to ", size)
	case 6:
		v.disk.Drop(name)
		return "dropped"
	case 7:
		v.replace(name, v.foreign)
		return "from another store"
	}
	age := 1 + v.rng.IntN(min(len(v.past), pick(v.rng, 5, 30, 1000)))
	v.replace(name, v.past[len(v.past)-age])
	return fmt.Sprintf("from %d moments before", age)
}

func (v vandal) replace(name string, from *simdisk.Disk) {
	if len(differences(v.disk, from, name)) > 0 && sizeOf(from, name) >= 0 {
		v.disk.Replace(name, from)
	}
}

// chooseOffset prefers bytes that are not zero, and of the journal those written since the last checkpoint.
func (v vandal) chooseOffset(name string) (offset int64, ok bool) {
	ranges := storedRanges(v.disk, name)
	if name == sqlite.JournalName && v.rng.IntN(10) > 0 {
		if recent := differences(v.checkpointed, v.disk, name); len(recent) > 0 {
			ranges = recent
		}
	}
	if len(ranges) == 0 {
		return 0, false
	}
	for range pick(v.rng, 1, 50, 50, 50, 50) {
		r := pick(v.rng, ranges...)
		offset = r.Offset + v.rng.Int64N(r.Length)
		if !isZero(readFile(v.disk, name, disk.Range{Offset: offset, Length: 1})) {
			break
		}
	}
	return offset, offset < sizeOf(v.disk, name)
}

func isZero(b []byte) bool { return len(bytes.TrimLeft(b, "\x00")) == 0 }

// sizeOf returns -1 for a file that is not there.
func sizeOf(d *simdisk.Disk, name string) int64 {
	for _, f := range d.Files() {
		if f.Name == name {
			return f.Size
		}
	}
	return -1
}

// storedRanges returns each block of a file that is no hole.
func storedRanges(d *simdisk.Disk, name string) (blocks []disk.Range) {
	if file, err := d.Open(name); err == nil {
		blocks, _ = file.Data() // a simulated disk fails only through its hook
	}
	return blocks
}

// readFile returns as much of a range as there is.
func readFile(d *simdisk.Disk, name string, r disk.Range) []byte {
	file, err := d.Open(name)
	if err != nil {
		return nil
	}
	content := make([]byte, r.Length)
	n, _ := file.ReadAt(content, r.Offset)
	return content[:n]
}

// differences returns for each block of a file the range from the first to the last byte in which two disks differ.
func differences(a, b *simdisk.Disk, name string) (ranges []disk.Range) {
	for _, block := range slices.Compact(slices.SortedFunc(slices.Values(append(storedRanges(a, name), storedRanges(b, name)...)), byOffset)) {
		inA, inB := readFile(a, name, block), readFile(b, name, block)
		if bytes.Equal(inA, inB) {
			continue
		}
		first, end := 0, max(len(inA), len(inB))
		for first < min(len(inA), len(inB)) && inA[first] == inB[first] {
			first++
		}
		for len(inA) == len(inB) && inA[end-1] == inB[end-1] {
			end--
		}
		ranges = append(ranges, disk.Range{Offset: block.Offset + int64(first), Length: int64(end - first)})
	}
	if sizeA, sizeB := sizeOf(a, name), sizeOf(b, name); sizeA != sizeB {
		from := max(0, min(sizeA, sizeB))
		ranges = append(ranges, disk.Range{Offset: from, Length: max(1, max(sizeA, sizeB)-from)})
	}
	return ranges
}

func byOffset(a, b disk.Range) int { return cmp.Compare(a.Offset, b.Offset) }
