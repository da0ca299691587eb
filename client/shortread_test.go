package client_test

import (
	"context"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// lossy loses the last byte of each reply.
type lossy struct{ scsi.Transport }

func (l lossy) Do(ctx context.Context, command *scsi.Command) (scsi.Result, error) {
	result, err := l.Transport.Do(ctx, command)
	result.DataInLen = max(0, result.DataInLen-1)
	return result, err
}

func TestShortReplyIsNotTheEndOfTheObject(t *testing.T) {
	l := &link{}
	stored, err := l.open(t).Put(t.Context(), "a", strings.NewReader("hello"), nil)
	require.NoError(t, err)
	object := client.New(lossy{l}).Partition(client.DefaultPartition).Object(stored.ID())

	_, err = object.Data(t.Context()).ReadAt(make([]byte, 9), 0)
	require.ErrorContains(t, err, "read 5 bytes before the object's end, and only 4 arrived")
	require.NotErrorIs(t, err, io.EOF)
	_, err = object.ReadRanges(t.Context(), make([]byte, 9), []wire.Range{{Offset: 2, Length: 9}})
	require.ErrorContains(t, err, "only 2 arrived")
}
