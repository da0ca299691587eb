package cdb

import (
	"encoding/hex"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestUnhex(t *testing.T) {
	for text, want := range map[string]string{
		"0x72, 0x05\n": "7205",
		"plain":        "706c61696e",
		"Received 18 bytes of data:\n" +
			" 00     61 62 20 63 64 00 00 00  00 00 00 00 00 00 00 01    ab cd...........\n" +
			" 10     65 66                                               ef\n": "616220636400000000000000000000016566",
		" Raw sense data (in hex), sb_len=4, embedded_len=9\n        72 05 24 00 d8 96 27 b0  fd\nIllegal request\n": "72052400",
	} {
		got, err := unhex([]byte(text))
		require.NoError(t, err)
		assert.Equal(t, want, hex.EncodeToString(got))
	}
	_, err := unhex([]byte(" 10     65 66\n"))
	assert.ErrorContains(t, err, "offset 0x10")
	_, err = unhex([]byte("SCSI Status: Check Condition\n"))
	assert.ErrorContains(t, err, "with -v")
}
