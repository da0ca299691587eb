package model

import (
	"cmp"
	"crypto/sha256"
	"slices"

	"osdtarget/osdcmd/wire"
)

// columnSum returns the digest of a number's definition and values, if it is defined.
func (m *Model) columnSum(partition key, number uint32) (sum [sha256.Size]byte, defined bool) {
	d, err := wire.ParseDefinition(m.objects[partition].attrs[wire.AttrID{Page: wire.NamesPage, Number: number}])
	if err != nil {
		return sum, false
	}
	digest := wire.NewColumnDigest(d)
	objects := m.find(func(k key, _ *object) bool { return k.parent() == partition })
	slices.SortFunc(objects, func(a, b key) int { return cmp.Compare(a.id, b.id) })
	for _, k := range objects {
		digest.Add(k.id, m.objects[k].attrs[wire.AttrID{Page: wire.NamedValuesPage, Number: number}])
	}
	return digest.Sum(), true
}

func (m *Model) allowsExchange(partition key, number uint32, e wire.NameExchange) bool {
	sum, defined := m.columnSum(partition, number)
	otherSum, otherDefined := m.columnSum(partition, e.Other)
	return defined && otherDefined && e == wire.NameExchange{Other: e.Other, Sum: sum, OtherSum: otherSum}
}

// exchangeNames leaves each definition its first byte, which is the type.
func (o *object) exchangeNames(id wire.AttrID, e wire.NameExchange) {
	otherID := wire.AttrID{Page: wire.NamesPage, Number: e.Other}
	one, other := o.attrs[id], o.attrs[otherID]
	o.attrs[id], o.attrs[otherID] = slices.Concat(one[:1], other[1:]), slices.Concat(other[:1], one[1:])
}
