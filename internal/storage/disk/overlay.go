package disk

import (
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"sync"
)

// Overlay returns an FS that starts out as base and keeps every change in memory, so that a store
// can recover and be read without a byte of it changing. Nothing reaches base, not even Close.
func Overlay(base FS) FS { return &overlay{base: base, files: map[string]*shadow{}} }

type overlay struct {
	base FS

	mu sync.Mutex
	// files has the files that are open or changed, and nil for the names that were removed.
	files map[string]*shadow
}

// find returns the file that has a name. It needs the lock.
func (o *overlay) find(op, name string) (*shadow, error) {
	if s, known := o.files[name]; known && s == nil {
		return nil, pathError(op, name, fs.ErrNotExist)
	} else if known {
		return s, nil
	}
	return &shadow{baseName: name}, nil
}

// open needs the lock.
func (o *overlay) open(op, name string) (*overlayFile, error) {
	s, err := o.find(op, name)
	if err != nil {
		return nil, err
	}
	file := &overlayFile{shadow: s, overlay: o, name: name}
	if s.baseName != "" {
		if file.base, err = o.base.Open(s.baseName); err != nil {
			return nil, err
		}
	}
	if o.files[name] == nil {
		if s.size, err = file.base.Size(); err != nil {
			return nil, errors.Join(err, file.base.Close())
		}
		s.baseLen, o.files[name] = s.size, s
	}
	s.users++
	return file, nil
}

// release needs the lock. It forgets a file that was only read.
func (o *overlay) release(f *overlayFile) error {
	f.users--
	if isIdle := f.users == 0 && o.files[f.name] == f.shadow; isIdle && !f.changed.Load() {
		delete(o.files, f.name)
	}
	if f.base == nil {
		return nil
	}
	return f.base.Close()
}

func (o *overlay) Open(name string) (File, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	file, err := o.open("open", name)
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (o *overlay) Create(name string) (File, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	file, err := o.open("create", name)
	if errors.Is(err, fs.ErrNotExist) {
		o.files[name] = &shadow{}
		o.files[name].changed.Store(true)
		file, err = o.open("create", name)
	}
	if err != nil {
		return nil, err
	}
	return file, nil
}

func (o *overlay) Remove(name string) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	file, err := o.open("remove", name)
	if err != nil {
		return err
	}
	o.files[name] = nil
	file.removed.Store(true)
	return o.release(file)
}

func (o *overlay) Rename(from, to string) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	file, err := o.open("rename", from)
	if err != nil {
		return err
	}
	file.changed.Store(true)
	o.files[from] = nil
	o.files[to] = file.shadow
	return o.release(file)
}

func (o *overlay) List(dir string) ([]string, error) {
	below, err := o.base.List(dir)
	if err != nil {
		return nil, err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	names := map[string]bool{}
	for _, name := range below {
		if s, known := o.files[path.Join(dir, name)]; !known || s != nil {
			names[name] = true
		}
	}
	for name, s := range o.files {
		for ; s != nil && name != "."; name = path.Dir(name) {
			if path.Dir(name) == dir {
				names[path.Base(name)] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(names)), nil
}

func (o *overlay) CreateIn(name string, _ Placement) (File, error) { return o.Create(name) }
func (o *overlay) Locate(name string, r Range) ([]Location, error) { return o.base.Locate(name, r) }

func (o *overlay) Pools() ([]Pool, error)    { return o.base.Pools() }
func (o *overlay) SyncDir(string) error      { return nil }
func (o *overlay) SyncAll() error            { return nil }
func (o *overlay) Capacity() (uint64, error) { return o.base.Capacity() }
func (o *overlay) HasRoom(int64) bool        { return true }
func (o *overlay) FillLen() int              { return o.base.FillLen() }
func (o *overlay) Boot() string              { return o.base.Boot() }
func (o *overlay) Close() error              { return nil }
