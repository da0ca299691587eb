package osdtest_test

import (
	"context"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"osdtarget/client"
	"osdtarget/osdtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestTargetsAreSeparateAndLeaveNothing(t *testing.T) {
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	t.Run("two targets", func(t *testing.T) {
		one, other := osdtest.New(t), osdtest.New(t)
		_, err := one.Client.Partition(client.DefaultPartition).Put(t.Context(), "a", strings.NewReader("x"), nil)
		require.NoError(t, err)
		_, err = other.Client.Partition(client.DefaultPartition).Lookup(t.Context(), "a")
		assert.ErrorIs(t, err, client.ErrNotExist)
		assert.NoError(t, other.Close(), "closing early is allowed")
	})
	left, err := os.ReadDir(scratch)
	require.NoError(t, err)
	assert.Empty(t, left)
}

// A test calls osdtest.New(t) instead, which needs neither the check nor the Close.
func Example() {
	target, err := osdtest.Start()
	if err != nil {
		panic(err)
	}
	object, err := target.Client.Partition(client.DefaultPartition).Put(context.Background(), "greeting", strings.NewReader("hello"), nil)
	if err != nil {
		panic(err)
	}
	fmt.Println(object.Get(context.Background(), "name", "length"))
	if err := target.Close(); err != nil {
		panic(err)
	}
	// Output: map[length:5 name:greeting] <nil>
}
