package builtin

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// numberType is how the input is cut into values, such as u8 or f64be.
type numberType struct {
	name      string
	class     byte // 'u', 'i' or 'f'
	size      int
	bigEndian bool
}

var typeNames = []string{"u8", "u16", "u32", "u64", "i8", "i16", "i32", "i64", "f32", "f64"}

// takeType takes the type from the front of args, if there are more of them than others.
func takeType(args []string, others int) (t numberType, rest []string, err error) {
	t.name = "u8"
	if len(args) > others {
		t.name, args = args[0], args[1:]
	}
	base, bigEndian := strings.CutSuffix(t.name, "be")
	if !bigEndian {
		base = strings.TrimSuffix(base, "le")
	}
	if !slices.Contains(typeNames, base) {
		return t, nil, fmt.Errorf("%.20q is no type; use %s, with be at the end for big-endian", t.name, strings.Join(typeNames, " "))
	}
	if len(args) != others {
		return t, nil, fmt.Errorf("after the type come %d arguments, not %d", others, len(args))
	}
	bits, _ := strconv.Atoi(base[1:])
	t.class, t.size, t.bigEndian = base[0], bits/8, bigEndian
	return t, args, nil
}

// eachBlock is the plain eachBlock for objects that must each hold whole values.
func (t numberType) eachBlock(c Call, use func([]byte) error) error {
	for o := range c.Objects {
		if o.Length%int64(t.size) != 0 {
			return fmt.Errorf("%v ends within a value: its length, %d, is no multiple of %d, the size of %s", o, o.Length, t.size, t.name)
		}
	}
	return eachBlock(c.Input, use)
}

const signBit = 1 << 63

// A key is a value as an unsigned number that sorts as the values do, so one loop serves every type.
type key = uint64

func floatKey(f float64) key {
	if f == 0 {
		f = 0 // -0 equals 0
	}
	bits := math.Float64bits(f)
	return bits ^ (uint64(int64(bits)>>63) | signBit)
}

func keyFloat(k key) float64 { return math.Float64frombits(k ^ (uint64(int64(^k)>>63) | signBit)) }

// Outside these lie only NaNs.
var leastFloat, greatestFloat = floatKey(math.Inf(-1)), floatKey(math.Inf(1))

func isNaN(float key) bool { return float < leastFloat || float > greatestFloat }

// keys appends the keys of a block's values to into.
func (t numberType) keys(into []key, block []byte) []key {
	unused := uint(64 - 8*t.size)
	var last [8]byte
	for at := 0; at < len(block); at += t.size {
		word := block[at:]
		if len(word) < 8 {
			copy(last[:], word)
			word = last[:]
		}
		high := binary.LittleEndian.Uint64(word) << unused // the value, in the high bits
		if t.bigEndian {
			high = binary.BigEndian.Uint64(word)
		}
		switch {
		case t.class == 'u':
			into = append(into, high>>unused)
		case t.class == 'i':
			into = append(into, uint64(int64(high)>>unused)^signBit)
		case t.size == 4:
			into = append(into, floatKey(float64(math.Float32frombits(uint32(high>>32)))))
		default:
			into = append(into, floatKey(math.Float64frombits(high)))
		}
	}
	return into
}

func (t numberType) parse(text string) (key, error) {
	var k key
	var err error
	base := 10
	if strings.Contains(strings.ToLower(text), "0x") {
		base = 0
	}
	switch t.class {
	case 'u':
		k, err = strconv.ParseUint(text, base, 64)
	case 'i':
		var n int64
		n, err = strconv.ParseInt(text, base, 64)
		k = uint64(n) ^ signBit
	default:
		var f float64
		if f, err = strconv.ParseFloat(text, 8*t.size); math.IsNaN(f) {
			err = strconv.ErrSyntax
		}
		k = floatKey(f)
	}
	if err != nil {
		return 0, fmt.Errorf("%.40q is no number of type %s", text, t.name)
	}
	return k, nil
}

func (t numberType) format(k key) string {
	switch t.class {
	case 'u':
		return strconv.FormatUint(k, 10)
	case 'i':
		return strconv.FormatInt(int64(k^signBit), 10)
	}
	return strconv.FormatFloat(keyFloat(k), 'g', -1, 8*t.size)
}
