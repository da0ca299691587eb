package output

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTablesFitAWidth(t *testing.T) {
	printed := func(width int) (table, notes string) {
		var stdout, stderr strings.Builder
		printer := Printer{Stdout: &Stream{To: &stdout}, Stderr: &stderr}
		rows := printer.NewTable("id", "name", "count")
		rows.width = width
		rows.Add(nil, "0x10001", "runs/2026/march/first.dat", "12345678901234567")
		rows.Add(nil, "0x10002", "実験実験実験実験実験.dat", "1")
		require.NoError(t, rows.End())
		return stdout.String(), stderr.String()
	}
	table, notes := printed(42)
	assert.Equal(t, "id       name            count\n"+
		"0x10001  runs/2…rst.dat  12345678901234567\n"+
		"0x10002  実験実…験.dat   1\n", table)
	assert.Empty(t, notes)

	table, notes = printed(34)
	assert.Equal(t, "id       name\n0x10001  runs/2026/march/first.dat\n0x10002  実験実験実験実験実験.dat\n", table)
	assert.Contains(t, notes, "too narrow for count")

	table, _ = printed(0)
	assert.Contains(t, table, "runs/2026/march/first.dat  12345678901234567")
}
