// Package simdisk is a disk in memory that can lose power, fill up and fail.
//
// It promises as little as a real one. After [Disk.PowerLoss], what was synced is
// there. Of the rest, each sector of each write, each truncation, and each
// creation or removal of a name has happened or not, independently. A rename may
// leave the file under both names, but does not lose it.
package simdisk

import (
	"io/fs"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strconv"
	"sync"

	"osdtarget/internal/storage/disk"
)

// Op is a kind of call that a [Hook] sees.
type Op string

// The calls that a hook sees.
const (
	Read    Op = "read"
	Write   Op = "write"
	Create  Op = "create"
	Remove  Op = "remove"
	Rename  Op = "rename"
	Sync    Op = "sync"
	SyncDir Op = "sync folder"
	SyncAll Op = "sync all"
)

// Hook runs before a call takes effect, and may use the disk. Its error fails the
// call, except that [fs.SkipAll] makes a sync succeed without doing anything.
type Hook func(op Op, name string) error

// Disk implements [disk.FS].
type Disk struct {
	mu   sync.Mutex
	hook Hook
	// names and syncedNames map a path to its file, or to nil for a folder.
	names, syncedNames map[string]*inode
	boot               int
	pools              []disk.Pool
	// size is what the disk was made with, in bytes, and capacity what it holds now, in blocks.
	size     int64
	capacity int
}

// New returns an empty disk of 1 GiB.
func New() *Disk { return NewOfSize(1 << 30) }

// NewOfSize returns an empty disk of this many bytes.
func NewOfSize(size int64) *Disk {
	return &Disk{names: map[string]*inode{}, syncedNames: map[string]*inode{}, size: size, capacity: int(size / blockLen)}
}

// SetHook sets what runs before each call.
func (d *Disk) SetHook(hook Hook) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.hook = hook
}

// SetFree resizes the disk so that this many bytes are free.
func (d *Disk) SetFree(bytes int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity = d.usedBlocks() + bytes/blockLen
}

func (d *Disk) usedBlocks() (used int) {
	for _, file := range d.names {
		if file != nil {
			used += len(file.current.blocks)
		}
	}
	return used
}

// do runs the hook, and then the call under the lock.
func (d *Disk) do(op Op, name string, call func() error) error {
	d.mu.Lock()
	hook := d.hook
	d.mu.Unlock()
	if hook != nil {
		if err := hook(op, name); err == fs.SkipAll { //nolint:errorlint // a signal, like io.EOF
			return nil
		} else if err != nil {
			return &fs.PathError{Op: string(op), Path: name, Err: err}
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return call()
}

// Kill returns the disk as the next process would find it if this one died now.
func (d *Disk) Kill() *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	next := &Disk{names: maps.Clone(d.names), syncedNames: maps.Clone(d.syncedNames), boot: d.boot, pools: d.pools, size: d.size, capacity: d.capacity}
	copies := map[*inode]*inode{nil: nil}
	for _, names := range []map[string]*inode{next.names, next.syncedNames} {
		for name, file := range names {
			if _, ok := copies[file]; !ok {
				copies[file] = file.clone()
			}
			names[name] = copies[file]
		}
	}
	return next
}

// PowerLoss returns the disk as it might be found if the power went now.
func (d *Disk) PowerLoss(rng *rand.Rand) *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	next := &Disk{names: map[string]*inode{}, boot: d.boot + 1, pools: d.pools, size: d.size, capacity: d.capacity}
	all := maps.Clone(d.names)
	maps.Copy(all, d.syncedNames)
	kept := map[*inode]bool{}
	for _, name := range slices.Sorted(maps.Keys(all)) { // a folder sorts before what is in it
		names := d.syncedNames
		if rng.IntN(2) == 0 {
			names = d.names
		}
		file, exists := names[name]
		if _, hasFolder := next.names[path.Dir(name)]; exists && (hasFolder || path.Dir(name) == ".") {
			next.names[name], kept[file] = file.afterPowerLoss(rng), true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(d.names)) {
		if file := d.names[name]; file != nil && file.moved && !kept[file] {
			next.link(name, file.afterPowerLoss(rng))
		}
	}
	next.syncedNames = maps.Clone(next.names)
	return next
}

// link gives a file a name, and makes the folders above it.
func (d *Disk) link(name string, file *inode) {
	for dir := path.Dir(name); dir != "."; dir = path.Dir(dir) {
		d.names[dir] = nil
	}
	d.names[name] = file
}

// Open implements [disk.FS].
func (d *Disk) Open(name string) (disk.File, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.names[name] == nil {
		return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
	}
	return &file{d, name, d.names[name]}, nil
}

// Create implements [disk.FS].
func (d *Disk) Create(name string) (disk.File, error) { return d.CreateIn(name, disk.Placement{}) }

// CreateIn implements [disk.FS].
func (d *Disk) CreateIn(name string, p disk.Placement) (disk.File, error) {
	err := d.do(Create, name, func() error {
		if d.names[name] == nil {
			d.link(name, &inode{placement: p})
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return d.Open(name)
}

// Remove implements [disk.FS].
func (d *Disk) Remove(name string) error {
	return d.do(Remove, name, func() error {
		if d.names[name] == nil {
			return &fs.PathError{Op: "remove", Path: name, Err: fs.ErrNotExist}
		}
		delete(d.names, name)
		return nil
	})
}

// Rename implements [disk.FS].
func (d *Disk) Rename(from, to string) error {
	return d.do(Rename, from, func() error {
		file := d.names[from]
		if file == nil {
			return &fs.PathError{Op: "rename", Path: from, Err: fs.ErrNotExist}
		}
		file.moved = file.moved || d.syncedNames[from] == file
		delete(d.names, from)
		d.link(to, file)
		return nil
	})
}

// List implements [disk.FS].
func (d *Disk) List(dir string) (names []string, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for name := range d.names {
		if path.Dir(name) == dir {
			names = append(names, path.Base(name))
		}
	}
	slices.Sort(names)
	return names, nil
}

// SyncDir implements [disk.FS].
func (d *Disk) SyncDir(dir string) error {
	return d.do(SyncDir, dir, func() error {
		maps.DeleteFunc(d.syncedNames, func(name string, _ *inode) bool { return path.Dir(name) == dir })
		for name, file := range d.names {
			if path.Dir(name) == dir {
				d.syncedNames[name] = file
			}
		}
		return nil
	})
}

// SyncAll implements [disk.FS].
func (d *Disk) SyncAll() error {
	return d.do(SyncAll, "", func() error {
		d.syncedNames = maps.Clone(d.names)
		for _, file := range d.names {
			if file != nil {
				file.sync()
			}
		}
		return nil
	})
}

// Capacity implements [disk.FS].
func (d *Disk) Capacity() (uint64, error) { return uint64(d.size), nil }

// HasRoom implements [disk.FS].
func (d *Disk) HasRoom(bytes int64) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return int64(d.capacity-d.usedBlocks()) > bytes/blockLen
}

// FillLen implements [disk.FS].
func (d *Disk) FillLen() int { return 128 << 10 }

// Boot implements [disk.FS].
func (d *Disk) Boot() string { return strconv.Itoa(d.boot) }

// Close implements [disk.FS].
func (d *Disk) Close() error { return nil }
