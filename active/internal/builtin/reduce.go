package builtin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"math/bits"
	"strconv"
)

func count(_ context.Context, args []string, in io.Reader, out io.Writer) error {
	t, n := numberType{size: 1}, 0
	countLines := len(args) == 1 && args[0] == "lines"
	if !countLines {
		var err error
		if t, _, err = takeType(args, 0); err != nil {
			return err
		}
	}
	err := t.eachBlock(in, func(block []byte) error {
		if countLines {
			n += bytes.Count(block, []byte{'\n'})
		} else {
			n += len(block) / t.size
		}
		return nil
	})
	if err == nil {
		_, err = fmt.Fprintln(out, n)
	}
	return err
}

// A reducer folds values into one. It returns a function to add some, and one for the answer.
type reducer func(numberType) (add func([]key), answer func() (string, error))

func reduceBy(start reducer) func(context.Context, []string, io.Reader, io.Writer) error {
	return func(_ context.Context, args []string, in io.Reader, out io.Writer) error {
		t, _, err := takeType(args, 0)
		if err != nil {
			return err
		}
		add, answer := start(t)
		var keys []key
		err = t.eachBlock(in, func(block []byte) error {
			keys = t.keys(keys[:0], block)
			add(keys)
			return nil
		})
		if err != nil {
			return err
		}
		text, err := answer()
		if err == nil {
			_, err = fmt.Fprintln(out, text)
		}
		return err
	}
}

// sumOf adds integers exactly, in 128 bits.
func sumOf(t numberType) (func([]key), func() (string, error)) {
	if t.class == 'f' {
		return sumOfFloats()
	}
	var high, low, values uint64
	add := func(keys []key) {
		h, l := high, low
		for _, k := range keys {
			var carry uint64
			l, carry = bits.Add64(l, k, 0)
			h += carry
		}
		high, low, values = h, l, values+uint64(len(keys))
	}
	return add, func() (string, error) {
		shifted := func(n uint64, by uint) *big.Int { return new(big.Int).Lsh(new(big.Int).SetUint64(n), by) }
		sum := new(big.Int).Add(shifted(high, 64), shifted(low, 0))
		if t.class == 'i' {
			sum.Sub(sum, shifted(values, 63)) // each key is its value plus 2⁶³
		}
		return sum.String(), nil
	}
}

func sumOfFloats() (func([]key), func() (string, error)) {
	var sum float64
	add := func(keys []key) {
		var part float64 // summing by blocks loses less to rounding
		for _, k := range keys {
			part += keyFloat(k)
		}
		sum += part
	}
	return add, func() (string, error) { return strconv.FormatFloat(sum, 'g', -1, 64), nil }
}

func minOf(t numberType) (func([]key), func() (string, error)) { return leastOf(t, 0) }

// maxOf is leastOf with every bit of the keys flipped, which turns their order round.
func maxOf(t numberType) (func([]key), func() (string, error)) { return leastOf(t, math.MaxUint64) }

func leastOf(t numberType, flip key) (func([]key), func() (string, error)) {
	least, found := key(math.MaxUint64), false
	add := func(keys []key) {
		for _, k := range keys {
			isNaN := t.class == 'f' && (k < leastFloat || k > greatestFloat)
			if !isNaN {
				least, found = min(least, k^flip), true
			}
		}
	}
	return add, func() (string, error) {
		if !found {
			return "", errors.New("the input has no values")
		}
		return t.format(least ^ flip), nil
	}
}
