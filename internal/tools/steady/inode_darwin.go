package steady

import (
	"io/fs"
	"syscall"
	"time"
)

func inodeOf(info fs.FileInfo) inode {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return inode{}
	}
	return inode{changed: time.Unix(stat.Ctimespec.Unix()), links: uint64(stat.Nlink)}
}
