package client_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// narrow is a transport that carries little Data-Out, as /dev/sg* does.
type narrow struct{ scsi.Transport }

func (narrow) MaxDataOut() int { return 100_001 }

func (n narrow) Do(ctx context.Context, cmd *scsi.Command) (scsi.Result, error) {
	if len(cmd.DataOut) > n.MaxDataOut() {
		return scsi.Result{}, errors.New("too much Data-Out")
	}
	return n.Transport.Do(ctx, cmd)
}

func TestWritesAreSplitToFitTheTransport(t *testing.T) {
	ctx := t.Context()
	device, err := osdcmd.Open(t.TempDir(), osdcmd.Options{})
	require.NoError(t, err)
	osd := client.New(narrow{scsi.NewTarget(device, nil).Connect(scsi.Initiator{})})
	defer func() { assert.NoError(t, errors.Join(osd.Close(), device.Close())) }()
	data := make([]byte, 2_500_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	holds := func(object *client.Object, want []byte) {
		var got bytes.Buffer
		must(object.Download(ctx, &got))
		assert.True(t, bytes.Equal(want, got.Bytes()))
	}

	var object *client.Object
	for pad := range 8 { // every padding of the name
		object = must(osd.Partition(client.DefaultPartition).Put(ctx, strings.Repeat("n", 1+pad), bytes.NewReader(data[:100_001]), nil))
		holds(object, data[:100_001])
	}
	require.NoError(t, object.WriteRanges(ctx, data[:200_000], []wire.Range{{Offset: 50_000, Length: 150_000}, {Length: 50_000}}))
	holds(object, append(bytes.Clone(data[150_000:200_000]), data[:150_000]...))
	holds(must(osd.Partition(client.DefaultPartition).Put(ctx, "long", bytes.NewReader(data), nil)), data)
}
