// Package rados keeps a store in a Ceph pool, as one more [disk.FS]. Only a build
// with "-tags rados" can reach Ceph; the rest of the package is plain Go.
//
// # Objects
//
//	lease          who may write; see lease.go
//	room           a byte that shows whether the pool is full; see full.go
//	folder:DIR     an omap of the folder's names, and each file's size and stripes
//	stripe:FILE:N  a file's Nth stripe of up to 4 MiB, if any of it was written; see layout.go
//
// A file's placement may put its stripes in a data pool, as poolID:stripe:FILE:N.
//
// A folder never claims more than the stripes hold: they are written before it
// grows, and cut after it shrinks. So a stripe that is missing or short is damage,
// and one that the folder does not list is a hole.
//
// # Failure
//
// Ceph acknowledges a write once it is durable, so there is little left to sync.
// But a write that times out may still land later. The first such failure ends
// the [FS] for good, and the way on is to open another, which fences this one.
// Only a data pool's failures, and failures to read object data, do not; see pool.go.
package rados

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
)

// openTimeout leaves room to connect, wait out a lease and fence its holder.
const openTimeout = 30 * time.Second

var (
	// ErrNotBuilt is what Open gives in a build without Ceph's library.
	ErrNotBuilt = errors.New("this osdtarget was built without RADOS support; " +
		"install librados-dev and build it with 'go install -tags rados ./cmd/osdtarget'")
	// ErrLost means that an FS has ended, because Ceph did not answer or the lease is gone.
	ErrLost = errors.New("lost the store in Ceph")
)

// Config says where a store is.
type Config struct {
	// Pool is POOL, or POOL/NAMESPACE where stores share a pool.
	Pool string
	// ConfFile is a ceph.conf. Empty means $CEPH_CONF, or else Ceph's usual places.
	ConfFile string
	// DataPools are on offer for object data, besides Pool. They are used in Pool's namespace.
	DataPools []string
}

func (c Config) String() string { return "rados:" + c.Pool }

// Split returns the two parts of Pool.
func (c Config) Split() (pool, namespace string) {
	pool, namespace, _ = strings.Cut(c.Pool, "/")
	return pool, namespace
}

// client is one connection to a pool. Errors from Ceph are a syscall.Errno.
type client interface {
	// apply makes a change to one object, all or nothing.
	apply(object string, c change) error
	read(object string, p []byte, offset int64) (int, error)
	// in opens another pool, on the same connection. Only the first client is to be closed.
	// There, a slow apply, read or hasStamp times out as soon as isHopeless says so of its object.
	in(pool, namespace string, isHopeless func(object string) bool) (client, error)
	poolID() int64
	// ask sends a command to a monitor.
	ask(question map[string]string) ([]byte, error)
	// keys returns the entries of an object's omap that have a prefix, without it.
	keys(object, prefix string) (map[string]string, error)
	attribute(object, name string) (string, error)
	hasStamp(object, stamp string) (bool, error)
	lock(object string, d time.Duration, renew bool) error
	unlock(object string) error
	address() (string, error)
	blocklist(address string, d time.Duration) error
	// catchUp makes Ceph refuse every client that is blocklisted by now, before it serves any later request of this one.
	catchUp() error
	capacity() (uint64, error)
	close()
}

// change is some steps on one object, in the order of its fields.
type change struct {
	mustExist bool
	mustBeNew bool
	// stamp becomes the epochAttribute. If that is later, the change fails with ECANCELED.
	stamp    string
	swaps    []swap
	remove   bool
	edits    []edit
	setKeys  map[string]string
	dropKeys []string
}

// swap replaces an attribute's value, or fails with ECANCELED if it is not the old one.
type swap struct{ name, old, new string }

// edit writes data at an offset, or else clears so many bytes there.
type edit struct {
	offset int64
	data   []byte
	clears int64
}

// Open returns the store's files once it has their lease. If another process
// keeps that, it fails with [disk.ErrLocked]. It takes at most 30 seconds.
func Open(ctx context.Context, config Config) (*FS, error) {
	if pool, _ := config.Split(); pool == "" || strings.ContainsRune(config.Pool, 0) {
		return nil, fmt.Errorf("%q is not POOL or POOL/NAMESPACE", config.Pool)
	}
	ctx, cancel := context.WithTimeoutCause(ctx, openTimeout, fmt.Errorf("no answer from Ceph within %v", openTimeout))
	defer cancel()
	type outcome struct {
		fs  *FS
		err error
	}
	done := make(chan outcome)
	go func() { // the library's calls cannot be interrupted, only left behind
		fs, err := open(ctx, config)
		select {
		case done <- outcome{fs, err}:
		case <-ctx.Done():
			if err == nil {
				_ = fs.Close() // at worst the lease runs out by itself
			}
		}
	}()
	select {
	case o := <-done:
		return o.fs, explainRefusal(o.err, config)
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func open(ctx context.Context, config Config) (*FS, error) {
	c, err := dialPair(config)
	if err != nil {
		return nil, err
	}
	s := &FS{config: config, poolID: c.poolID(), nodes: map[string]*node{}}
	if s.capacity, err = c.capacity(); err == nil {
		s.lease, err = takeLease(ctx, c)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	s.ownPool = &pool{fs: s, name: s.ownPoolName(), objects: s.lease.stamper}
	if _, err := s.Pools(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}
