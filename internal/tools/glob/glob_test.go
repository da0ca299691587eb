package glob

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCompile(t *testing.T) {
	for _, c := range []struct{ pattern, match, miss string }{
		{"*.dat", "runs/a\n.dat", "a.dat\n"},
		{"a.?", "a.é", "abc"},
		{"[a-c]x", "bx", "Bx"},
		{"[!a-c]", "/", "b"},
		{"[]-]", "-", "a"},
		{`\*(`, "*(", "a("},
		{"a*", "a\xff", "ba"},
		{"", "", "a"},
	} {
		expression, err := Compile(c.pattern)
		require.NoError(t, err, c.pattern)
		assert.True(t, expression.MatchString(c.match), c.pattern)
		assert.False(t, expression.MatchString(c.miss), c.pattern)
	}
	for pattern, words := range map[string]string{"[a": "has no ]", "[]": "has no ]", `a\`: "backslash", "[z-a]": "reversed", "\xff": "UTF-8"} {
		_, err := Compile(pattern)
		assert.ErrorContains(t, err, words, pattern)
	}
}
