package syntax

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "010": 10, "0x1B": 27, "7B": 7, "10M": 10 << 20, "10MiB": 10 << 20, "10 mib": 10 << 20, "10MB": 10e6, "1.5k": 1536, "7E": 7 << 60,
	} {
		got, err := Size(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
	for _, text := range []string{"", "-1", "1.5", "M", "10X", "8E", "9223372036854775808"} {
		_, err := Size(text)
		assert.Error(t, err, text)
	}
}
