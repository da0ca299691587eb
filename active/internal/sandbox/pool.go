package sandbox

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	compileTimeout = 2 * time.Minute
	// idleTimeout is how long a worker waits for its next run.
	idleTimeout = time.Minute
	// maxCached is how many functions keep their compiled code on disk.
	maxCached = 64
)

// Pool starts workers as they are needed and reuses them. Its caller bounds how many are in use.
type Pool struct {
	cache       codeCache
	memoryLimit int64

	mu     sync.Mutex
	idle   []*Worker
	cached []string // digests, most recently used last
	// alive counts the workers that have not been waited for.
	alive sync.WaitGroup
}

// NewPool returns a pool that keeps compiled code in cacheDir. It trusts nothing that is there already.
func NewPool(cacheDir string, memoryLimit int64) (*Pool, error) {
	cache, err := openCodeCache(cacheDir)
	return &Pool{cache: cache, memoryLimit: memoryLimit}, err
}

// Close stops the workers, none of which may be in use.
func (p *Pool) Close() error {
	p.mu.Lock()
	for _, w := range p.idle {
		w.idleTimer.Stop()
		w.kill()
	}
	p.idle = nil
	p.mu.Unlock()
	p.alive.Wait()
	cache := p.cache
	p.cache = codeCache{} // so that a second Close has nothing to do
	return cache.close()
}

// Load returns a worker that is ready to run a function. It calls code only if the worker does not have it.
func (p *Pool) Load(ctx context.Context, digest [32]byte, code func() ([]byte, error)) (*Worker, error) {
	name := hex.EncodeToString(digest[:])
	timed, cancel := context.WithTimeout(ctx, compileTimeout)
	defer cancel()
	for fresh := false; ; {
		w := p.take(name)
		if w == nil {
			var err error
			if w, err = p.start(); err != nil {
				return nil, fmt.Errorf("cannot start a worker process: %w", err)
			}
			fresh = true
		}
		err := w.load(timed, loadRequest{Digest: name, CacheDir: p.cache.workerPath(name), MemoryLimit: p.memoryLimit}, code)
		if err == nil {
			return w, nil
		}
		diedWhileIdle := w.dead && !fresh
		w.Release()
		switch {
		case errors.Is(timed.Err(), context.DeadlineExceeded):
			return nil, Fault(fmt.Sprintf("compiling took more than %v", compileTimeout))
		case !diedWhileIdle || ctx.Err() != nil:
			return nil, err
		}
		// Something killed it while it was idle, which is no fault of this function.
	}
}

// take returns an idle worker, by preference one that has the function, or nil.
func (p *Pool) take(digest string) *Worker {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cached = append(slices.DeleteFunc(p.cached, func(d string) bool { return d == digest }), digest)
	if len(p.cached) > maxCached {
		p.cache.evict(p.cached[0])
		p.cached = slices.Delete(p.cached, 0, 1)
	}
	if len(p.idle) == 0 {
		return nil
	}
	i := max(0, slices.IndexFunc(p.idle, func(w *Worker) bool { return w.digest == digest }))
	w := p.idle[i]
	p.idle = slices.Delete(p.idle, i, i+1)
	w.idleTimer.Stop()
	return w
}

// Release gives the worker back to its pool.
func (w *Worker) Release() {
	if w.dead || w.bloated {
		w.kill()
		return
	}
	p := w.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, w)
	w.idleTimer = time.AfterFunc(idleTimeout, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if i := slices.Index(p.idle, w); i >= 0 {
			p.idle = slices.Delete(p.idle, i, i+1)
			w.kill()
		}
	})
}
