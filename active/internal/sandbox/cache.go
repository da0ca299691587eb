package sandbox

import (
	"errors"
	"os"
	"path/filepath"
)

// cacheParentFD is where a worker finds the folder that holds the cache.
const cacheParentFD = 4

// codeCache is a folder of compiled code. It is reached through a descriptor of the folder above
// it, a store's, so that it stays with that store if another takes its path. The zero value keeps nothing.
type codeCache struct {
	name   string
	parent *os.Root
	shared *os.File // the parent again, for workers
}

// openCodeCache empties the cache at path. Where there can be none, functions are compiled more often.
func openCodeCache(path string) (codeCache, error) {
	if path == "" {
		return codeCache{}, nil
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return codeCache{}, err
	}
	if os.MkdirAll(filepath.Dir(path), 0o700) != nil {
		return codeCache{}, nil
	}
	c := codeCache{name: filepath.Base(path)}
	if c.parent, err = os.OpenRoot(filepath.Dir(path)); err != nil {
		return codeCache{}, err
	}
	if err = c.parent.RemoveAll(c.name); err == nil {
		c.shared, err = c.parent.Open(".")
	}
	if err != nil {
		return codeCache{}, errors.Join(err, c.parent.Close())
	}
	return c, nil
}

// workerPath returns where, below the parent, a function's code goes, or "" for nowhere.
func (c codeCache) workerPath(digest string) string {
	if c.parent == nil {
		return ""
	}
	return filepath.Join(c.name, digest)
}

func (c codeCache) evict(digest string) {
	if c.parent != nil {
		_ = c.parent.RemoveAll(c.workerPath(digest)) // close tries again
	}
}

func (c codeCache) close() error {
	if c.parent == nil {
		return nil
	}
	return errors.Join(c.parent.RemoveAll(c.name), c.shared.Close(), c.parent.Close())
}
