package rados

import (
	"errors"
	"io/fs"

	"osdtarget/internal/storage/disk"
)

// moveTo gives target the file's content, and removes the file. It needs both nodes' locks.
func (n *node) moveTo(target *node) error {
	if err := n.flush(); err != nil {
		return err
	}
	if err := target.replace(n.placement); err != nil {
		return err
	}
	if err := target.record(n.size, nil); err != nil {
		return err
	}
	buffer := make([]byte, min(stripeLen, n.size))
	for s, length := range n.lengths {
		if err := n.copyStripe(target, s, buffer[:length]); err != nil {
			return err
		}
	}
	return n.remove()
}

// replace makes the file anew, and empty.
func (n *node) replace(p disk.Placement) error {
	err := n.load()
	if err == nil {
		err = n.remove()
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return n.create(p)
}

// copyStripe records the length that a stripe should have, so that one that is missing or short stays damage.
func (n *node) copyStripe(target *node, s stripe, buffer []byte) error {
	if len(buffer) == 0 {
		return nil
	}
	got, err := n.readStripe(s, buffer, 0)
	if err == nil && got > 0 {
		err = target.changeStripe(s, change{edits: []edit{{data: buffer[:got]}}})
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return target.record(target.size, map[stripe]int64{s: int64(len(buffer))})
}
