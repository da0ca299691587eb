package rados

import (
	"errors"
	"io/fs"
	"math"
)

// moveTo gives target the file's content, and removes the file. It needs both nodes' locks.
func (n *node) moveTo(target *node) error {
	if err := n.flush(); err != nil {
		return err
	}
	if err := target.makeEmpty(); err != nil {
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

func (n *node) makeEmpty() error {
	err := n.load()
	if errors.Is(err, fs.ErrNotExist) {
		return n.create()
	} else if err != nil {
		return err
	}
	return n.drop(0, math.MaxInt64, 0)
}

// copyStripe records the length that a stripe should have, so that one that is missing or short stays damage.
func (n *node) copyStripe(target *node, s stripe, buffer []byte) error {
	if len(buffer) == 0 {
		return nil
	}
	var got int
	err := n.fs.lease.do(func(from client) (err error) {
		got, err = from.read(n.object(s), buffer, 0)
		return err
	})
	if err == nil && got > 0 {
		err = n.fs.apply(target.object(s), change{edits: []edit{{data: buffer[:got]}}})
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return target.record(target.size, map[stripe]int64{s: int64(len(buffer))})
}
