//go:build rados

package rados

/*
#include <stdlib.h>
#include <rados/librados.h>
*/
import "C"

import (
	"encoding/json"
	"errors"
	"fmt"
	"syscall"
	"unsafe"
)

func (c *librados) openPool(name, namespace string) (pool C.rados_ioctx_t, err error) {
	if err := status(C.rados_ioctx_create(c.cluster, text(name), &pool)); errors.Is(err, syscall.ENOENT) {
		return nil, noSuchPool(name)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open the pool %q: %w", name, err)
	}
	C.rados_ioctx_set_namespace(pool, text(namespace))
	C.rados_set_pool_full_try(pool) // or a write to a full pool would wait for room
	c.opened.Store(pool, nil)
	return pool, nil
}

func (c *librados) closePools() {
	for pool := range c.opened.Range {
		C.rados_ioctx_destroy(pool.(C.rados_ioctx_t))
	}
}

func (c *librados) in(name, namespace string, isHopeless func(object string) bool) (client, error) {
	pool, err := c.openPool(name, namespace)
	return &librados{cluster: c.cluster, pool: pool, isHopeless: isHopeless}, err
}

func (c *librados) poolID() int64 { return int64(C.rados_ioctx_get_id(c.pool)) }

func (c *librados) ask(question map[string]string) ([]byte, error) {
	encoded, err := json.Marshal(question)
	if err != nil {
		return nil, err
	}
	command := C.CString(string(encoded))
	defer C.free(unsafe.Pointer(command))
	var answer *C.char
	var length C.size_t
	err = status(C.rados_mon_command(c.cluster, &command, 1, nil, 0, &answer, &length, nil, nil))
	defer C.rados_buffer_free(answer)
	return C.GoBytes(unsafe.Pointer(answer), C.int(length)), err
}
