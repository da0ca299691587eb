package fn

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/cli/session"
	"osdtarget/osdtest"
)

func count(t *testing.T, entries iter.Seq2[client.Entry, error]) (n int) {
	for _, err := range entries {
		require.NoError(t, err)
		n++
	}
	return n
}

func TestStandInsKeepTheOrderAndLeaveNothing(t *testing.T) {
	osd := osdtest.New(t).Client
	home := osd.Partition(client.DefaultPartition)
	for _, n := range []int{6, 7, 8, 9, 5, 0, 1, 2, 3, 4} {
		_, err := home.Put(t.Context(), fmt.Sprint("f/", n), strings.NewReader(fmt.Sprintf("f%d\n", n)), nil)
		require.NoError(t, err)
	}
	const want = "f0\nf1\nf2\nf3\nf4\nf5\nf6\nf7\nf8\nf9\n"
	_, err := home.Snapshot(t.Context(), client.AnyID, client.Attrs{"name": client.String("frozen")})
	require.NoError(t, err)
	// grep runs on the folder as if a command named up to limit inputs. Just before the run it calls meanwhile.
	grep := func(ctx context.Context, partition string, limit int, meanwhile func() error) (string, error) {
		s := &session.Session{OSD: osd}
		var err error
		s.Partition, err = s.FindPartition(ctx, partition)
		require.NoError(t, err)
		f, err := findFunction(ctx, s, "grep")
		require.NoError(t, err)
		inputs, err := findRunnables(ctx, s, "f")
		require.NoError(t, err)
		var out strings.Builder
		err = withinInputLimit(ctx, s, inputs, limit, func(fewer []runnable) error {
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
		require.Zero(t, count(t, home.Collections(t.Context())), "stand-ins are left")
		require.Equal(t, 2, count(t, osd.Partitions(t.Context())), "their clone is left")
		return out.String(), err
	}
	nothing := func() error { return nil }
	for _, partition := range []string{"default", "frozen"} {
		for limit := 2; limit <= 10; limit++ {
			got, err := grep(t.Context(), partition, limit, nothing)
			require.NoError(t, err)
			assert.Equal(t, want, got)
		}
		_, err := grep(t.Context(), partition, 1, nothing)
		assert.ErrorContains(t, err, "come to 2 objects and folders")
		_, err = grep(t.Context(), partition, 4, func() error { return io.ErrClosedPipe })
		assert.ErrorIs(t, err, io.ErrClosedPipe)
		ctx, interrupt := context.WithCancel(t.Context())
		_, err = grep(ctx, partition, 4, func() error { interrupt(); return nil })
		assert.True(t, errors.Is(err, context.Canceled), err)
	}
	seventh, err := home.Lookup(t.Context(), "f/7")
	require.NoError(t, err)
	_, err = grep(t.Context(), "default", 4, func() error { return seventh.Remove(t.Context()) })
	assert.ErrorContains(t, err, "meanwhile")
}
