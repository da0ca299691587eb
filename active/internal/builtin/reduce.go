package builtin

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/bits"
	"slices"
	"strconv"
)

// A reducer folds values into one.
type reducer[Values any] interface {
	add(Values)
	answer(Call) (string, error)
}

func reduceBy(forType func(numberType) reducer[[]key], forText func() reducer[textNumber]) func(context.Context, Call) error {
	return func(_ context.Context, c Call) (err error) {
		var answer string
		if slices.Equal(c.Args, []string{textType}) {
			answer, err = reduceText(c, forText())
		} else {
			answer, err = reduceBinary(c, forType)
		}
		if err == nil {
			_, err = fmt.Fprintln(c.Output, answer)
		}
		return err
	}
}

func reduceBinary(c Call, start func(numberType) reducer[[]key]) (string, error) {
	t, _, err := takeType(c.Args, 0)
	if err != nil {
		return "", fmt.Errorf("%w; or text, for numbers that are written out", err)
	}
	isText, err := c.peekText()
	if err != nil {
		return "", err
	}
	r := start(t)
	var keys []key
	err = t.eachBlock(c, func(block []byte) error {
		keys = t.keys(keys[:0], block)
		r.add(keys)
		return nil
	})
	const hint = "the input looks like text; for numbers that are written out, give the type text"
	switch {
	case err != nil && isText:
		return "", fmt.Errorf("%w; %s", err, hint)
	case err != nil:
		return "", err
	case isText:
		c.note("the bytes were read as binary values of type %s, but %s", t.name, hint)
	}
	return r.answer(c)
}

// integerSum adds exactly, in 128 bits.
type integerSum struct {
	isSigned          bool
	high, low, values uint64
}

func newSum(t numberType) reducer[[]key] {
	if t.class == 'f' {
		return &floatSum{}
	}
	return &integerSum{isSigned: t.class == 'i'}
}

func (s *integerSum) add(keys []key) {
	high, low := s.high, s.low
	for _, k := range keys {
		var carry uint64
		low, carry = bits.Add64(low, k, 0)
		high += carry
	}
	s.high, s.low, s.values = high, low, s.values+uint64(len(keys))
}

func (s *integerSum) answer(Call) (string, error) {
	shifted := func(n uint64, by uint) *big.Int { return new(big.Int).Lsh(new(big.Int).SetUint64(n), by) }
	sum := new(big.Int).Add(shifted(s.high, 64), shifted(s.low, 0))
	if s.isSigned {
		sum.Sub(sum, shifted(s.values, 63)) // each key is its value plus 2⁶³
	}
	return sum.String(), nil
}

type floatSum struct {
	sum  float64
	nans nanCount
}

func (s *floatSum) add(keys []key) {
	var part float64 // summing by blocks loses less to rounding
	for _, k := range keys {
		part += keyFloat(k)
		if isNaN(k) {
			s.nans++
		}
	}
	s.sum += part
}

func (s *floatSum) answer(c Call) (string, error) {
	s.nans.noteInSum(c)
	return strconv.FormatFloat(s.sum, 'g', -1, 64), nil
}

// extreme finds the least key. For the greatest it flips every bit of them, which turns their order round.
type extreme struct {
	numberType
	flip, least key
	isFound     bool
	nans        nanCount
}

func newMin(t numberType) reducer[[]key] { return &extreme{numberType: t, least: math.MaxUint64} }

func newMax(t numberType) reducer[[]key] {
	return &extreme{numberType: t, least: math.MaxUint64, flip: math.MaxUint64}
}

func (e *extreme) add(keys []key) {
	for _, k := range keys {
		if e.class == 'f' && isNaN(k) {
			e.nans++
		} else {
			e.least, e.isFound = min(e.least, k^e.flip), true
		}
	}
}

func (e *extreme) answer(c Call) (string, error) {
	return e.format(e.least ^ e.flip), e.nans.leaveOut(c, e.isFound)
}

// nanCount is how many values were NaN.
type nanCount uint64

func (n nanCount) noteInSum(c Call) {
	if n > 0 {
		c.note("the sum is NaN because of the NaN in %d of the values", n)
	}
}

// leaveOut fails if that leaves nothing.
func (n nanCount) leaveOut(c Call, hasOthers bool) error {
	switch {
	case !hasOthers && n > 0:
		return errors.New("the input has no values but NaN")
	case !hasOthers:
		return errors.New("the input has no values")
	case n > 0:
		c.note("the answer leaves out the NaN in %d of the values", n)
	}
	return nil
}
