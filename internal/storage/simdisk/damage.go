package simdisk

import (
	"fmt"
	"maps"
	"path"
	"slices"
)

// The calls in this file damage a disk behind the back of its user: no hook sees them, and
// the file that they leave counts as synced. They panic at a file or a byte that is not there.

// FileInfo is a file's path and length.
type FileInfo struct {
	Name string
	Size int64
}

// Files lists every file, in order of name.
func (d *Disk) Files() (files []FileInfo) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(d.names)) {
		if file := d.names[name]; file != nil {
			files = append(files, FileInfo{Name: name, Size: file.current.size})
		}
	}
	return files
}

// damage changes a file that has a byte at offset.
func (d *Disk) damage(name string, offset int64, harm func(content) change) {
	d.mu.Lock()
	defer d.mu.Unlock()
	file := d.names[name]
	if file == nil || offset >= file.current.size {
		panic(fmt.Sprintf("simdisk: %s has no byte %d to damage", name, offset))
	}
	file.change(harm(file.current))
	file.sync()
}

// FlipBit inverts one bit, from 0 to 7, of the byte at offset.
func (d *Disk) FlipBit(name string, offset int64, bit int) {
	d.damage(name, offset, func(c content) change {
		flipped := byte(1) << bit
		if block := c.blocks[offset/blockLen]; block != nil {
			flipped ^= block[offset%blockLen]
		}
		return change{offset: offset, data: []byte{flipped}}
	})
}

// ZeroSector clears the 512 bytes that hold offset, or as many of them as the file has.
func (d *Disk) ZeroSector(name string, offset int64) {
	d.damage(name, offset, func(content) change {
		return change{offset: offset - offset%sectorLen, length: sectorLen}
	})
}

// Cut shortens a file to size.
func (d *Disk) Cut(name string, size int64) {
	d.damage(name, size, func(content) change { return change{offset: size, truncates: true} })
}

// Drop makes a file vanish.
func (d *Disk) Drop(name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.names[name] == nil {
		panic(fmt.Sprintf("simdisk: there is no %s to drop", name))
	}
	delete(d.names, name)
	delete(d.syncedNames, name)
}

// Replace gives the disk the file that another disk has under the same name, whether or not it had one.
func (d *Disk) Replace(name string, from *Disk) {
	file := from.syncedCopy(name)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.link(name, file)
	for ; name != "."; name = path.Dir(name) {
		d.syncedNames[name] = d.names[name]
	}
}

func (d *Disk) syncedCopy(name string) *inode {
	d.mu.Lock()
	defer d.mu.Unlock()
	file := d.names[name]
	if file == nil {
		panic(fmt.Sprintf("simdisk: there is no %s to copy", name))
	}
	return &inode{current: file.current.clone(), synced: file.current.clone()}
}
