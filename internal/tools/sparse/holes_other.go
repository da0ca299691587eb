//go:build !linux && !darwin

package sparse

import (
	"errors"
	"syscall"
)

func mayHaveHoles(Source) bool { return false }

func seekData(Source, int64) (from, to int64, err error) { return 0, 0, errors.ErrUnsupported }

func writesInPlace(syscall.Conn) bool { return false }
