package builtin

import (
	"context"
	"errors"
)

func selectRange(_ context.Context, c Call) error {
	if len(c.Args) < 2 || len(c.Args) > 3 {
		return errors.New("select takes [TYPE] MIN MAX")
	}
	t, bounds, err := takeType(c.Args, 2)
	if err != nil {
		return err
	}
	least, err := t.parse(bounds[0])
	if err != nil {
		return err
	}
	greatest, err := t.parse(bounds[1])
	if err != nil {
		return err
	}
	keep := keepValues(t, least, greatest)
	if t.size == 1 {
		keep = keepBytes(keep)
	}
	return t.eachBlock(c, func(block []byte) error {
		_, err := c.Output.Write(keep(block))
		return err
	})
}

// keepValues returns a function that moves a block's values within the bounds to its front.
func keepValues(t numberType, least, greatest key) func([]byte) []byte {
	var keys []key
	return func(block []byte) []byte {
		keys = t.keys(keys[:0], block)
		kept := 0
		for i, k := range keys {
			if k >= least && k <= greatest {
				kept += copy(block[kept:], block[i*t.size:][:t.size])
			}
		}
		return block[:kept]
	}
}

// keepBytes does what keep does for one-byte values, from a table and with no branch to mispredict.
func keepBytes(keep func([]byte) []byte) func([]byte) []byte {
	var step [256]uint8
	all := make([]byte, 256)
	for i := range all {
		all[i] = byte(i)
	}
	for _, b := range keep(all) {
		step[b] = 1
	}
	return func(block []byte) []byte {
		kept := 0
		for _, b := range block {
			block[kept] = b
			kept += int(step[b])
		}
		return block[:kept]
	}
}
