//go:build rados

package rados

/*
#include <rados/librados.h>
*/
import "C"

import (
	"sync"
	"syscall"
	"time"
)

// doubtInterval is how often a request that waits asks whether it still stands a chance.
const doubtInterval = 500 * time.Millisecond

// await sends a request for an object, and returns its result. One that turns out hopeless times out early.
func (c *librados) await(object string, send func(C.rados_completion_t) C.int) C.int {
	r := &request{client: c, object: object}
	if result := C.rados_aio_create_completion2(nil, nil, &r.completion); result < 0 {
		return result
	}
	defer C.rados_aio_release(r.completion)
	if result := send(r.completion); result < 0 {
		return result
	}
	if c.isHopeless != nil {
		defer time.AfterFunc(doubtInterval, r.watch).Stop()
	}
	C.rados_aio_wait_for_complete(r.completion)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hasEnded = true
	if r.isCancelled {
		return -C.int(syscall.ETIMEDOUT)
	}
	return C.rados_aio_get_return_value(r.completion)
}

// request is one that has been sent.
type request struct {
	client *librados
	object string

	mu                    sync.Mutex
	completion            C.rados_completion_t // not to be used once it has ended
	hasEnded, isCancelled bool
}

func (r *request) watch() {
	isHopeless := r.client.isHopeless(r.object)
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.hasEnded:
	case isHopeless:
		r.isCancelled = C.rados_aio_cancel(r.client.pool, r.completion) == 0
	default:
		time.AfterFunc(doubtInterval, r.watch)
	}
}
