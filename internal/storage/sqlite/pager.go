package sqlite

import (
	"encoding/binary"
	"unsafe"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// SQLite has no call that counts its dirty pages, and its pragmas cost too much to run for
// each transaction. So these read its own structures. They need an open transaction.

// pointerAt follows a pointer in SQLite's memory.
func pointerAt(address uintptr) uintptr {
	return uintptr(binary.NativeEndian.Uint64(libc.GoBytes(address, 8)))
}

func (c *Conn) btree() uintptr {
	main := pointerAt(c.db + unsafe.Offsetof(lib.Tsqlite3{}.FaDb))
	handle := pointerAt(main + unsafe.Offsetof(lib.TDb{}.FpBt))
	return pointerAt(handle + unsafe.Offsetof(lib.TBtree{}.FpBt))
}

// dirtyPages counts the changed pages that are only in memory.
func (c *Conn) dirtyPages() (count int64) {
	pager := pointerAt(c.btree() + unsafe.Offsetof(lib.TBtShared{}.FpPager))
	cache := pointerAt(pager + unsafe.Offsetof(lib.TPager{}.FpPCache))
	for page := pointerAt(cache + unsafe.Offsetof(lib.TPCache{}.FpDirty)); page != 0; count++ {
		page = pointerAt(page + unsafe.Offsetof(lib.TPgHdr{}.FpDirtyNext))
	}
	return count
}

// size returns the database's size, as the open transaction has left it.
func (c *Conn) size() size {
	first := pointerAt(c.btree() + unsafe.Offsetof(lib.TBtShared{}.FpPage1))
	return header(libc.GoBytes(pointerAt(first+unsafe.Offsetof(lib.TMemPage{}.FaData)), headerLen)).size()
}

// reserveStampBytes makes a new database leave room for a stamp in each page.
func (c *Conn) reserveStampBytes() error {
	count := c.tls.Alloc(4)
	defer c.tls.Free(4)
	binary.NativeEndian.PutUint32(libc.GoBytes(count, 4), stampLen)
	return c.check(lib.Xsqlite3_file_control(c.tls, c.db, 0, lib.SQLITE_FCNTL_RESERVE_BYTES, count))
}
