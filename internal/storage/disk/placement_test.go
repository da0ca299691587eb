package disk

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheLimitsOfStriping(t *testing.T) {
	for _, p := range []Placement{{}, {StripeUnit: 4 << 10, StripeCount: 64}, {StripeUnit: 4 << 20}, {StripeCount: 1}} {
		assert.NoError(t, p.Validate())
	}
	for _, unit := range []int64{-4096, 2 << 10, 12 << 10, 8 << 20} {
		assert.ErrorContains(t, Placement{StripeUnit: unit}.Validate(), "power of two")
	}
	for _, count := range []int{-1, 65} {
		assert.ErrorContains(t, Placement{StripeCount: count}.Validate(), "from 1 to 64")
	}
}
