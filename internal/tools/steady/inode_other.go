//go:build !linux && !darwin

package steady

import "io/fs"

func inodeOf(fs.FileInfo) inode { return inode{} }
