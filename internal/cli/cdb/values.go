package cdb

import (
	"errors"
	"math"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/attrkey"
	"osdtarget/internal/tools/describe"
	"osdtarget/osdcmd/wire"
)

func parseRange(text string) (wire.Range, error) {
	offsetText, lengthText, _ := strings.Cut(text, "+")
	offset, offsetErr := syntax.Number(offsetText, math.MaxUint64)
	length, lengthErr := syntax.Number(lengthText, math.MaxUint64)
	if offsetErr != nil || lengthErr != nil {
		return wire.Range{}, usage.Errorf("%q is not OFFSET+LENGTH", text)
	}
	return wire.Range{Offset: offset, Length: length}, nil
}

// parseCopySource reads [PARTITION/]OBJECT[,OFFSET+LENGTH@TO]... over the defaults in s.
func parseCopySource(text string, s wire.CopySource) (wire.CopySource, error) {
	isBad := false
	number := func(text string) uint64 {
		n, err := syntax.Number(text, math.MaxUint64)
		isBad = isBad || err != nil
		return n
	}
	parts := strings.Split(text, ",")
	if partition, object, ok := strings.Cut(parts[0], "/"); ok {
		s.Partition, parts[0] = wire.ID(number(partition)), object
	}
	s.Object = wire.ID(number(parts[0]))
	for _, part := range parts[1:] {
		from, to, _ := strings.Cut(part, "@")
		offset, length, _ := strings.Cut(from, "+")
		s.Ranges = append(s.Ranges, wire.CopyRange{From: number(offset), Length: number(length), To: number(to)})
	}
	if isBad {
		return s, usage.Errorf("%q is not [PARTITION/]OBJECT[,OFFSET+LENGTH@TO]...", text)
	}
	return s, nil
}

func parseAttrID(key string, kinds ...wire.Kind) (wire.AttrID, error) {
	if info, ok := describe.FindAttr(key, kinds...); ok {
		return info.ID, nil
	}
	id, ok := attrkey.Raw(key)
	if !ok {
		return wire.AttrID{}, usage.Errorf("%q is neither PAGE:NUMBER nor a built-in attribute of a %v; only a target knows other names", key, kinds[0])
	}
	return id, nil
}

// rawKey is an attribute, and how to turn text into its bytes.
type rawKey struct {
	wire.AttrInfo
	text string
}

var rawForms = map[wire.ValueType]wire.AttrInfo{
	wire.Integer: {Form: wire.AsCount, Size: 8}, wire.Time: {Form: wire.AsTime, Size: 6},
	wire.String: {Form: wire.AsText}, wire.Bytes: {Form: wire.AsBytes},
}

func parseRawKey(text string, kinds ...wire.Kind) (rawKey, error) {
	typed, err := syntax.ParseKey(kinds[0], text)
	if err != nil {
		return rawKey{}, err
	}
	k := rawKey{text: typed.Key}
	k.AttrInfo, _ = describe.FindAttr(typed.Key, kinds...)
	if typed.Forced == wire.Float {
		return k, usage.Errorf("%s: only named attributes hold floats; give the bytes in hex", typed.Key)
	} else if typed.Forced != 0 {
		k.AttrInfo = rawForms[typed.Forced]
	}
	k.ID, err = parseAttrID(typed.Key, kinds...)
	return k, err
}

func (k rawKey) bytes(text string) (b []byte, err error) {
	var v client.Value
	most := uint64(math.MaxUint64) >> (64 - 8*min(k.Size, 8))
	switch _, isQuota := syntax.NoLimit(k.AttrInfo); {
	case text == "", k.Form == wire.AsText:
		b = []byte(text)
	case k.Form == wire.AsBytes:
		v, err = client.ParseValue(wire.Bytes, text)
		b = v.Bytes()
	case k.Form == wire.AsTime:
		if v, err = client.ParseValue(wire.Time, text); err == nil && v.Time().UnixMilli() < 0 {
			err = errors.New("times start in 1970")
		}
		b = wire.UintValue(uint64(v.Time().UnixMilli()), k.Size)
	case isQuota && text == syntax.Unlimited:
		b = wire.UintValue(most, k.Size)
	default:
		var n uint64
		n, err = syntax.Number(text, most)
		b = wire.UintValue(n, k.Size)
	}
	if err != nil {
		return nil, usage.Errorf("%s: %w", k.text, err)
	}
	return b, nil
}

func parseAttr(text string, kinds ...wire.Kind) (wire.Attr, error) {
	key, value, ok := strings.Cut(text, "=")
	if !ok {
		return wire.Attr{}, usage.Errorf("%q is not KEY=VALUE", text)
	}
	k, err := parseRawKey(key, kinds...)
	if err != nil {
		return wire.Attr{}, err
	}
	b, err := k.bytes(value)
	return wire.Attr{ID: k.ID, Value: b}, err
}

func parseCriterion(text string) (wire.Criterion, error) {
	match := syntax.ConditionPattern.FindStringSubmatch(text)
	if match == nil {
		return wire.Criterion{}, usage.Errorf("%q is not a criterion such as length=1..100", text)
	}
	low, high := match[3], match[3]
	switch match[2] {
	case "", "==":
	case "=":
		if before, after, isRange := strings.Cut(low, ".."); isRange {
			low, high = before, after
		}
	case ">=":
		high = ""
	case "<=":
		low = ""
	default:
		return wire.Criterion{}, usage.Errorf("the bounds of a criterion are inclusive, so %q needs =, <= or >=", text)
	}
	k, err := parseRawKey(match[1], wire.UserObject)
	if err != nil {
		return wire.Criterion{}, err
	}
	c := wire.Criterion{ID: k.ID}
	if c.Min, err = k.bytes(low); err == nil {
		c.Max, err = k.bytes(high)
	}
	return c, err
}
