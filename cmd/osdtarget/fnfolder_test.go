package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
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
		order[i] = (i + 30_000) % len(order)
	}
	want := s.plantFolder(order)
	assert.True(t, want == s.ok("fn run grep f -- f"))
	s.requireNoStandIns("default")
}

func TestStandInsKeepTheOrderAndLeaveNothing(t *testing.T) {
	s := newShell(t)
	want := s.plantFolder([]int{6, 7, 8, 9, 5, 0, 1, 2, 3, 4})
	s.ok("snapshot create frozen")
	// grep runs on the folder as if a command named up to limit inputs. Just before the run it calls meanwhile.
	grep := func(ctx context.Context, partition string, limit int, meanwhile func() error) (string, error) {
		a := &app{osd: s.target.Client}
		var err error
		a.partition, err = a.findPartition(ctx, partition)
		require.NoError(t, err)
		f, err := a.findFunction(ctx, "grep")
		require.NoError(t, err)
		inputs, err := a.findRunnables(ctx, "f")
		require.NoError(t, err)
		var out strings.Builder
		err = a.withinInputLimit(ctx, inputs, limit, func(fewer []runnable) error {
			assert.LessOrEqual(t, len(fewer), limit)
			call := client.Call{Args: []string{"f"}}
			for _, input := range fewer {
				call.Inputs = append(call.Inputs, input.Part(0, math.MaxInt64))
			}
			if err := meanwhile(); err != nil {
				return err
			}
			_, err := f.Run(ctx, call, &out)
			return err
		})
		s.requireNoStandIns("default", "frozen")
		return out.String(), err
	}
	nothing := func() error { return nil }
	for _, partition := range []string{"default", "frozen"} {
		for limit := 4; limit <= 10; limit++ {
			got, err := grep(t.Context(), partition, limit, nothing)
			require.NoError(t, err)
			assert.Equal(t, want, got)
		}
		_, err := grep(t.Context(), partition, 3, nothing)
		assert.ErrorContains(t, err, "make 4 stretches")
		_, err = grep(t.Context(), partition, 4, func() error { return io.ErrClosedPipe })
		assert.ErrorIs(t, err, io.ErrClosedPipe)
		ctx, interrupt := context.WithCancel(t.Context())
		_, err = grep(ctx, partition, 4, func() error { interrupt(); return nil })
		assert.True(t, errors.Is(err, context.Canceled), err)
	}
	_, err := grep(t.Context(), "default", 4, func() error { s.ok("rm f/00007"); return nil })
	assert.ErrorContains(t, err, "meanwhile")
}
