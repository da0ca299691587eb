package attrdb

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestARangeScanFindsEachMatchOnceWhateverItsStep(t *testing.T) {
	db, rng, attr := newTestDB(t), rand.New(rand.NewPCG(1, 0)), AttrID{Page: 0x10000, Number: 1}
	// Values are often equal, or a prefix of each other.
	randomValue := func() []byte {
		value := make([]byte, rng.IntN(3))
		for i := range value {
			value[i] = []byte{0, 1, 0xFF}[rng.IntN(3)]
		}
		return value
	}
	values := map[ID][]byte{}
	for range 100 {
		key, value := Key{Partition: testPartition, ID: randomID(rng)}, randomValue()
		values[key.ID] = value
		require.NoError(t, db.SetAttr(key, attr, value))
		require.NoError(t, db.SetAttr(key, AttrID{Page: attr.Page, Number: 2}, randomValue()))
	}
	for range 300 {
		r := ValueRange{Partition: testPartition, Attr: attr, Min: randomValue(), Max: randomValue()}
		var want, got []ID
		for id, value := range values {
			if r.Holds(value) {
				want = append(want, id)
			}
		}
		for scan := NewRangeScan(r); !scan.Done(); {
			got = must(scan.Step(db, got, 1+rng.IntN(4)))
		}
		require.ElementsMatch(t, want, got, "from %x to %x", r.Min, r.Max)
	}
}
