package wire

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCriterionTestsNeedTheirOwnQueryType(t *testing.T) {
	const typeAt, firstTestAt = 0, 4
	encoded := func(c Criterion) []byte {
		b, err := (&QueryList{All: true, Criteria: []Criterion{c}}).encode()
		require.NoError(t, err)
		return b
	}
	ranged := encoded(Criterion{ID: UserName})
	require.EqualValues(t, 1, ranged[typeAt])
	ranged[firstTestAt] = byte(Absent)
	parsed, err := parseQuery(ranged)
	require.NoError(t, err)
	require.Equal(t, Within, parsed.Criteria[0].Test, "the standard's types reserve the byte")

	matching := encoded(Criterion{ID: UserName, Test: Matching, Pattern: "a*"})
	require.EqualValues(t, 3, matching[typeAt])
	require.Equal(t, []byte{0, 2, 'a', '*'}, matching[len(matching)-4:])
	parsed, err = parseQuery(matching)
	require.NoError(t, err)
	require.True(t, parsed.All)
	require.Equal(t, "a*", parsed.Criteria[0].Pattern)

	_, err = parseQuery(encoded(Criterion{ID: UserName, Test: Matching + 1}))
	require.ErrorContains(t, err, "has test 4")
	_, err = parseQuery(encoded(Criterion{ID: UserName, Test: Matching, Pattern: strings.Repeat("*", MaxPatternLen+1)}))
	require.ErrorContains(t, err, "the limit is")
}
