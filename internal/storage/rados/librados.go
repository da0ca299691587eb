//go:build rados

package rados

/*
#cgo LDFLAGS: -lrados
#include <stdlib.h>
#include <rados/librados.h>

static void set_key(rados_write_op_t op, const char *key, const char *value, size_t key_len, size_t value_len) {
	rados_write_op_omap_set2(op, &key, &value, &key_len, &value_len, 1);
}

static void drop_key(rados_write_op_t op, const char *key, size_t key_len) {
	rados_write_op_omap_rm_keys2(op, &key, &key_len, 1);
}

// The operation keeps pointers to its results, so they must not be Go's.
static int get_keys(rados_ioctx_t io, const char *object, const char *after, const char *prefix,
		rados_omap_iter_t *iter, unsigned char *more) {
	int status = 0;
	rados_read_op_t op = rados_create_read_op();
	rados_read_op_omap_get_vals2(op, after, prefix, 1024, iter, more, &status);
	int result = rados_read_op_operate(op, io, object, 0);
	rados_release_read_op(op);
	return result < 0 ? result : status;
}
*/
import "C"

import (
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"syscall"
	"time"
	"unsafe"
)

// requestTimeout is how long Ceph gets to answer one request.
const requestTimeout = 10 * time.Second

// librados is a [client] over Ceph's C library.
type librados struct {
	cluster C.rados_t
	pool    C.rados_ioctx_t
	opened  sync.Map // its keys are the pools to close
	// isHopeless may be nil.
	isHopeless func(object string) bool
}

func status(result C.int) error {
	if result < 0 {
		return syscall.Errno(-result)
	}
	return nil
}

// chars lends bytes to one call. The library copies whatever it keeps.
func chars(p []byte) *C.char { return (*C.char)(unsafe.Pointer(unsafe.SliceData(p))) }

func text(s string) *C.char { return chars(append([]byte(s), 0)) }

func dial(config Config) (client, error) {
	c := &librados{}
	if err := status(C.rados_create(&c.cluster, text(user()))); err != nil {
		return nil, fmt.Errorf("cannot start Ceph's library: %w", err)
	}
	if err := c.connect(config); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *librados) connect(config Config) (err error) {
	var file *C.char
	if config.ConfFile != "" {
		file = text(config.ConfFile)
	}
	if err := errors.Join(status(C.rados_conf_read_file(c.cluster, file)), status(C.rados_conf_parse_env(c.cluster, nil))); err != nil {
		return fmt.Errorf("cannot read Ceph's configuration (name it with --ceph-conf or $CEPH_CONF): %w", err)
	}
	seconds := strconv.Itoa(int(requestTimeout.Seconds()))
	for option, value := range map[string]string{
		"client_mount_timeout": seconds, "rados_mon_op_timeout": seconds, "rados_osd_op_timeout": seconds,
		// Requests that wait for a dead pool must not use up a budget that the others need. The target limits its commands itself.
		"objecter_inflight_ops": "0", "objecter_inflight_op_bytes": "0",
	} {
		if err := status(C.rados_conf_set(c.cluster, text(option), text(value))); err != nil {
			return fmt.Errorf("cannot set %s: %w", option, err)
		}
	}
	if err := status(C.rados_connect(c.cluster)); errors.Is(err, syscall.ENOENT) {
		return fmt.Errorf("cannot connect to Ceph: found no keyring with the key of the user %q, or no monitor's address", user())
	} else if err != nil {
		return fmt.Errorf("cannot connect to Ceph: %w", err)
	}
	c.pool, err = c.openPool(config.Split())
	return err
}

func (c *librados) close() {
	c.closePools()
	C.rados_shutdown(c.cluster)
}

func (c *librados) apply(object string, ch change) error {
	op := C.rados_create_write_op()
	defer C.rados_release_write_op(op)
	if ch.mustExist {
		C.rados_write_op_assert_exists(op)
	}
	if ch.mustBeNew {
		C.rados_write_op_create(op, C.LIBRADOS_CREATE_EXCLUSIVE, nil)
	} else if ch.stamp != "" {
		C.rados_write_op_cmpxattr(op, text(epochAttribute), C.LIBRADOS_CMPXATTR_OP_GTE, text(ch.stamp), C.size_t(len(ch.stamp)))
	}
	if ch.stamp != "" && !ch.remove {
		C.rados_write_op_setxattr(op, text(epochAttribute), text(ch.stamp), C.size_t(len(ch.stamp)))
	}
	for _, s := range ch.swaps {
		C.rados_write_op_cmpxattr(op, text(s.name), C.LIBRADOS_CMPXATTR_OP_EQ, text(s.old), C.size_t(len(s.old)))
		C.rados_write_op_setxattr(op, text(s.name), text(s.new), C.size_t(len(s.new)))
	}
	if ch.remove {
		C.rados_write_op_remove(op)
	}
	for _, e := range ch.edits {
		if e.clears > 0 {
			C.rados_write_op_zero(op, C.uint64_t(e.offset), C.uint64_t(e.clears))
		} else {
			C.rados_write_op_write(op, chars(e.data), C.size_t(len(e.data)), C.uint64_t(e.offset))
		}
	}
	for key, value := range ch.setKeys {
		C.set_key(op, text(key), text(value), C.size_t(len(key)), C.size_t(len(value)))
	}
	for _, key := range ch.dropKeys {
		C.drop_key(op, text(key), C.size_t(len(key)))
	}
	flags := C.int(C.LIBRADOS_OPERATION_FULL_TRY)
	if ch.remove || isForced(object) {
		flags |= C.LIBRADOS_OPERATION_FULL_FORCE
	}
	return status(c.await(object, func(done C.rados_completion_t) C.int {
		return C.rados_aio_write_op_operate(op, c.pool, done, text(object), nil, flags)
	}))
}

func (c *librados) read(object string, p []byte, offset int64) (int, error) {
	var pinner runtime.Pinner // the library keeps p until the request ends
	defer pinner.Unpin()
	pinner.Pin(chars(p))
	n := c.await(object, func(done C.rados_completion_t) C.int {
		return C.rados_aio_read(c.pool, text(object), done, chars(p), C.size_t(len(p)), C.uint64_t(offset))
	})
	return max(0, int(n)), status(n)
}

func (c *librados) hasStamp(object, stamp string) (bool, error) {
	op := C.rados_create_read_op()
	defer C.rados_release_read_op(op)
	C.rados_read_op_cmpxattr(op, text(epochAttribute), C.LIBRADOS_CMPXATTR_OP_EQ, text(stamp), C.size_t(len(stamp)))
	err := status(c.await(object, func(done C.rados_completion_t) C.int {
		return C.rados_aio_read_op_operate(op, c.pool, done, text(object), 0)
	}))
	if errors.Is(err, syscall.ECANCELED) {
		return false, nil
	}
	return err == nil, err
}

func (c *librados) keys(object, prefix string) (map[string]string, error) {
	found, last := map[string]string{}, ""
	for more := C.uchar(1); more != 0; {
		var iter C.rados_omap_iter_t
		err := status(C.get_keys(c.pool, text(object), text(last), text(prefix), &iter, &more))
		for err == nil {
			var key, value *C.char
			var keyLen, valueLen C.size_t
			if err = status(C.rados_omap_get_next2(iter, &key, &value, &keyLen, &valueLen)); err != nil || key == nil {
				break
			}
			last = C.GoStringN(key, C.int(keyLen))
			found[last[len(prefix):]] = C.GoStringN(value, C.int(valueLen))
		}
		C.rados_omap_get_end(iter)
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

func (c *librados) attribute(object, name string) (string, error) {
	value := make([]byte, 1024)
	n := C.rados_getxattr(c.pool, text(object), text(name), chars(value), C.size_t(len(value)))
	return string(value[:max(0, n)]), status(n)
}

const lockName = "osdtarget"

func (c *librados) lock(object string, d time.Duration, renew bool) error {
	var flags C.uint8_t
	if renew {
		flags = C.LIBRADOS_LOCK_FLAG_MUST_RENEW
	}
	duration := C.struct_timeval{tv_sec: C.time_t(d.Seconds())}
	return status(C.rados_lock_exclusive(c.pool, text(object), text(lockName), text(""), text(""), &duration, flags))
}

func (c *librados) unlock(object string) error {
	return status(C.rados_unlock(c.pool, text(object), text(lockName), text("")))
}

func (c *librados) address() (string, error) {
	var address *C.char
	if err := status(C.rados_getaddrs(c.cluster, &address)); err != nil {
		return "", err
	}
	defer C.free(unsafe.Pointer(address))
	return C.GoString(address), nil
}

func (c *librados) blocklist(address string, d time.Duration) error {
	return status(C.rados_blocklist_add(c.cluster, text(address), C.uint32_t(d.Seconds())))
}

// Our requests then carry the newest map's number, and an OSD gets that map before it serves them.
func (c *librados) catchUp() error { return status(C.rados_wait_for_latest_osdmap(c.cluster)) }

func (c *librados) capacity() (uint64, error) {
	var stat C.struct_rados_cluster_stat_t
	if err := status(C.rados_cluster_stat(c.cluster, &stat)); err != nil {
		return 0, fmt.Errorf("cannot learn the size of the cluster: %w", err)
	}
	return uint64(stat.kb) << 10, nil
}
