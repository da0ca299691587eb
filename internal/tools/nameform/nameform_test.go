package nameform

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

const composed, decomposed = "\u00e9", "e\u0301"

func TestOthers(t *testing.T) {
	for name, want := range map[string][]string{
		"":                          nil,
		"plain/name":                nil,
		"\u65e5\u672c/\xff":         nil,
		"a/" + composed + "/":       {"a/" + decomposed + "/"},
		"\xff" + decomposed:         {"\xff" + composed},
		"\ud55c":                    {"\u1112\u1161\u11ab"},
		composed + decomposed:       {composed + composed, decomposed + decomposed},
		composed + "/x/" + composed: {decomposed + "/x/" + composed, composed + "/x/" + decomposed, decomposed + "/x/" + decomposed},
	} {
		assert.ElementsMatch(t, want, Others(name), "%+q", name)
		assert.Equal(t, want != nil, Varies(name), "%+q", name)
	}
}

func TestDeepNamesHaveBoundedForms(t *testing.T) {
	name := strings.Repeat(composed+decomposed+"/", 40)
	others := Others(name)
	assert.Len(t, slices.Compact(slices.Sorted(slices.Values(others))), 242)
	assert.NotContains(t, others, name)
	assert.Contains(t, others, strings.Repeat(composed+composed+"/", 40))
	assert.Contains(t, others, strings.Repeat(composed+composed+"/", 4)+strings.Repeat(decomposed+decomposed+"/", 36))
	for _, other := range others {
		assert.Equal(t, Key(name), Key(other))
	}
}

func TestASCIICostsNoMemory(t *testing.T) {
	assert.Zero(t, testing.AllocsPerRun(10, func() { Others("runs/may/7.dat") }))
}
