//go:build !linux

package sgio

import "fmt"

// Open opens a device such as /dev/sg2. It works only on Linux.
func Open(path string) (*Device, error) {
	return nil, fmt.Errorf("%s: only Linux has SCSI generic devices; use an iscsi:// URL", path)
}
