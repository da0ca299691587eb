package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
)

// plantFolder makes objects f/N in this order, each with its name as a line, and returns the lines by name.
func (s *shell) plantFolder(order []int) string {
	batch, lines := s.target.Client.Partition(client.DefaultPartition).NewBatch(), make([]string, len(order))
	for _, n := range order {
		name := fmt.Sprintf("f/%05d", n)
		lines[n] = name + "\n"
		require.NoError(s, batch.PutBytes(s.Context(), name, []byte(lines[n]), nil))
	}
	_, err := batch.Commit(s.Context())
	require.NoError(s, err)
	return strings.Join(lines, "")
}

func (s *shell) requireNoStandIns(partitions ...string) {
	s.Helper()
	s.prints("collection ls")
	require.Equal(s, partitions, s.names("partition ls"))
}

func TestRunOnAFolderOfMoreObjectsThanACommandNames(t *testing.T) {
	if testing.Short() {
		t.Skip("stores 70,000 objects")
	}
	s := newShell(t)
	order := make([]int, 70_000)
	for i := range order {
		order[i] = i * 30_011 % len(order) // IDs and names have nothing to do with each other
	}
	want := s.plantFolder(order)
	s.plantAll("f/", "f/35000/") // which are no inputs
	assert.True(t, want == s.ok("fn run grep f -- f"))
	s.requireNoStandIns("default")
}
