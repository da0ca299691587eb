package rados

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"math"
	"path"
	"slices"
	"sync"

	"osdtarget/internal/storage/disk"
)

// A folder's keys: "name/NAME" for each entry, and for a file "file/NAME/size" and "file/NAME/STRIPE", the stripe's length.
// A file that has a placement has "file/NAME/placement" too.
const (
	namePrefix   = "name/"
	filePrefix   = "file/"
	sizeKey      = "size"
	placementKey = "placement"
)

// unknownCapacity stands in where a cluster has no manager to count its space.
const unknownCapacity = 1 << 50

// FS is the files of one store in a pool. It implements [disk.FS].
type FS struct {
	config   Config
	lease    *lease
	capacity uint64
	folders  sync.Map // the names of those that are known to exist
	// renaming lets one call at a time hold the locks of two files.
	renaming sync.Mutex
	probing  sync.Mutex // guards the roomObject

	backlog backlog

	poolID    int64 // of the pool that holds the store
	ownPool   *pool
	dataPools sync.Map // each *pool that has been opened, by its name

	mu    sync.Mutex
	nodes map[string]*node // the files that are open
}

// Err returns nil until the FS is lost or closed. From then on every call fails.
func (s *FS) Err() error { return s.lease.err() }

// Done is closed once Err is not nil.
func (s *FS) Done() <-chan struct{} { return s.lease.alive.Done() }

func folderObject(dir string) string { return "folder:" + path.Clean(dir) }

func (s *FS) apply(object string, c change) error {
	return s.lease.do(func(to client) error { return to.apply(object, c) })
}

func (s *FS) keys(dir, prefix string) (found map[string]string, err error) {
	err = s.lease.do(func(from client) (err error) {
		found, err = from.keys(folderObject(dir), prefix)
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return found, err
}

// makeFolder lists a folder in the one above, and so on up.
func (s *FS) makeFolder(dir string) error {
	if _, known := s.folders.Load(dir); known || dir == "." {
		return nil
	}
	err := s.makeFolder(path.Dir(dir))
	if err == nil {
		err = s.apply(folderObject(path.Dir(dir)), change{setKeys: map[string]string{namePrefix + path.Base(dir): ""}})
	}
	if err == nil {
		s.folders.Store(dir, true)
	}
	return err
}

func (s *FS) hold(name string) *node {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.nodes[name] == nil {
		s.nodes[name] = &node{fs: s, name: name}
	}
	s.nodes[name].users++
	return s.nodes[name]
}

func (s *FS) release(n *node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n.users--
	if n.users == 0 {
		delete(s.nodes, n.name)
	}
}

// open makes a file that does not exist if it is given a placement for it.
func (s *FS) open(name string, create *disk.Placement) (*file, error) {
	n := s.hold(name)
	n.mu.Lock()
	defer n.mu.Unlock()
	err := n.load()
	if create != nil && errors.Is(err, fs.ErrNotExist) {
		err = n.create(*create)
	}
	if err != nil {
		s.release(n)
		return nil, &fs.PathError{Op: "open", Path: name, Err: err}
	}
	return &file{node: n, life: n.removals}, nil
}

func asFile(f *file, err error) (disk.File, error) {
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Open implements [disk.FS].
func (s *FS) Open(name string) (disk.File, error) { return asFile(s.open(name, nil)) }

// Create implements [disk.FS].
func (s *FS) Create(name string) (disk.File, error) { return s.CreateIn(name, disk.Placement{}) }

// CreateIn implements [disk.FS].
func (s *FS) CreateIn(name string, p disk.Placement) (disk.File, error) {
	return asFile(s.open(name, &p))
}

// Remove implements [disk.FS].
func (s *FS) Remove(name string) error {
	n := s.hold(name)
	defer s.release(n)
	n.mu.Lock()
	defer n.mu.Unlock()
	err := n.load()
	if err == nil {
		err = n.remove()
	}
	if err != nil {
		return &fs.PathError{Op: "remove", Path: name, Err: err}
	}
	return nil
}

// Rename copies the file and then removes it, since a stripe's name holds its file's.
func (s *FS) Rename(from, to string) error {
	source, target := s.hold(from), s.hold(to)
	defer s.release(source)
	defer s.release(target)
	s.renaming.Lock()
	defer s.renaming.Unlock()
	source.mu.Lock()
	defer source.mu.Unlock()
	err := source.load()
	if err == nil && source != target {
		target.mu.Lock()
		defer target.mu.Unlock()
		err = source.moveTo(target)
	}
	if err != nil {
		return &fs.PathError{Op: "rename", Path: from, Err: err}
	}
	return nil
}

// List implements [disk.FS].
func (s *FS) List(dir string) ([]string, error) {
	names, err := s.keys(dir, namePrefix)
	return slices.Sorted(maps.Keys(names)), err
}

// SyncDir has nothing to wait for.
func (s *FS) SyncDir(string) error { return s.Err() }

// SyncAll sends the journal's backlog, and the writes that the database has gathered.
func (s *FS) SyncAll() error {
	n := s.hold(gatheringFile)
	defer s.release(n)
	n.mu.Lock()
	defer n.mu.Unlock()
	return cmp.Or(s.Settle(), n.flush(), s.Err())
}

// Capacity is the cluster's raw size when the FS was opened.
func (s *FS) Capacity() (uint64, error) { return cmp.Or(s.capacity, unknownCapacity), nil }

// FillLen has no limit: each part would cost round trips.
func (s *FS) FillLen() int { return math.MaxInt32 }

// Boot never changes, since Ceph loses no write of object data that has returned.
func (s *FS) Boot() string { return "rados" }

// Close gives up the lease.
func (s *FS) Close() error { return errors.Join(s.Settle(), s.lease.release()) }
