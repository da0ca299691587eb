package cdb

import (
	"strconv"
	"strings"
	"testing"
	"unicode"

	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/syntax"
	"osdtarget/osdcmd/wire"
)

// FuzzExpressions gives one word to every parser of the command line.
func FuzzExpressions(f *testing.F) {
	for _, seed := range []string{
		"temperature=350..400", "a>=1.5e3", "zip:string=01234", "0x10000:1=0xff", "modified<2026-01-02T03:04:05Z",
		"10MiB", "1.5G", "0x10000", "length=4k", "0x10000/0x10001@0+5=7", "-9223372036854775808", "\x1b[2J",
		"write 5..9 fork=1 if-below=2 text=a b",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, word string) {
		if condition, err := syntax.ParseCondition(word, nil); err == nil {
			require.True(t, strings.HasSuffix(word, condition.Text))
			_, _ = condition.Test() // these need only not panic
			_ = condition.Slip()
		}
		if attrs, err := syntax.Assignments(wire.UserObject, []string{word}); err == nil {
			require.Len(t, attrs, 1)
		}
		if size, err := syntax.Size(word); err == nil {
			require.GreaterOrEqual(t, size, int64(0))
			if plain, err := strconv.ParseInt(word, 10, 64); err == nil {
				require.Equal(t, plain, size)
			}
		}
		if id, err := syntax.ID(word); err == nil && word != "" { // which is the flag left out
			again, err := syntax.ID(id.String())
			require.NoError(t, err)
			require.Equal(t, id, again)
		}
		for valueType := wire.Integer; valueType <= wire.Bytes; valueType++ {
			if value, err := client.ParseValue(valueType, word); err == nil {
				again, err := client.ParseValue(valueType, value.String())
				require.NoError(t, err)
				require.Equal(t, value.String(), again.String())
			}
		}
		_, _ = parseCriterion(word) // these need only not panic
		_, _ = parseAttr(word, wire.UserObject)
		_, _ = parseRange(word)
		_, _ = syntax.RecordOp(word, true)
		_, _ = parseCopySource(word, wire.CopySource{})
		require.False(t, strings.ContainsFunc(output.Escape(word)+output.Marshal(word), unicode.IsControl))
	})
}
