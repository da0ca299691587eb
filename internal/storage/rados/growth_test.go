//go:build rados

package rados

import (
	"bytes"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/cephtest"
)

func TestWritesThatGrowAFileTogetherSurviveATakeover(t *testing.T) {
	const writers, rounds, length = 16, 20, 15000 // into a second stripe
	config := Config{Pool: cephtest.NewPool(), ConfFile: cephtest.Shared(t).Conf}
	first := mustOpen(t, config)
	pack, err := first.Create("pack")
	require.NoError(t, err)
	want := make([]byte, writers*rounds*length)
	for i := range want {
		want[i] = byte(1 + i%251)
	}
	var end atomic.Int64
	var writing sync.WaitGroup
	for range writers {
		writing.Go(func() {
			for range rounds {
				at := end.Add(length) - length
				_, err := pack.WriteAt(bytes.Clone(want[at:at+length]), at)
				assert.NoError(t, err)
				size, err := pack.Size()
				assert.NoError(t, err)
				assert.GreaterOrEqual(t, size, at+length)
			}
		})
	}
	writing.Wait()

	pack, err = takeOver(t, first, config).Open("pack")
	require.NoError(t, err)
	got := make([]byte, len(want))
	_, err = pack.ReadAt(got, 0)
	require.NoError(t, err)
	assert.True(t, bytes.Equal(want, got))
}
