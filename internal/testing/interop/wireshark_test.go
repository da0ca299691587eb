package interop

import (
	"bytes"
	"iter"
	"net/url"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/internal/testing/systemtest"
	"osdtarget/osdtest"
)

// captureListAndQuery returns the packets of a client that stores three objects, lists them twice and queries them.
func captureListAndQuery(t *testing.T) []byte {
	ctx := t.Context()
	address, err := url.Parse(osdtest.New(t).URL)
	require.NoError(t, err)
	var c capture
	address.Host = c.record(t, address.Host)
	osd, err := client.Dial(ctx, address.String())
	require.NoError(t, err)
	defer func() { assert.NoError(t, osd.Close()) }()

	p := osd.Partition(client.DefaultPartition)
	for i := range int64(3) {
		object, err := p.Create(ctx, 0x1122334455660001+client.ID(i), client.Attrs{"run": client.Int(i)})
		require.NoError(t, err)
		require.NoError(t, object.Truncate(ctx, 100+i))
	}
	query := client.Query{Where: []client.Condition{client.AtLeast("run", client.Int(1))}}
	for _, entries := range []iter.Seq2[client.Entry, error]{p.Objects(ctx), p.Objects(ctx, "length"), p.Query(ctx, query)} {
		for _, err := range entries {
			require.NoError(t, err)
		}
	}
	return c.bytes()
}

func TestWiresharkDecodesListAndQuery(t *testing.T) {
	systemtest.Tool(t, "tshark", "tshark")
	// Without an INQUIRY in the capture, the dissector has to be told the type of the device.
	tshark := exec.CommandContext(t.Context(), "tshark", "-n", "-r", "-", "-T", "fields",
		"-o", "scsi.decode_scsi_messages_as:Object Based Storage Device",
		"-Y", "scsi_osd.svcaction in {0x8883, 0x88a0} || _ws.malformed || _ws.expert.severity >= warning",
		"-e", "scsi_osd.svcaction", "-e", "scsi_osd.partition_id", "-e", "scsi_osd2.query.type", "-e", "scsi_osd.user_object_id",
		"-e", "scsi_osd.user_object.logical_length", "-e", "_ws.malformed", "-E", "separator=/s")
	var problems strings.Builder
	tshark.Stdin, tshark.Stderr = bytes.NewReader(captureListAndQuery(t)), &problems
	output, err := tshark.Output()
	require.NoError(t, err, problems.String())

	var packets []string
	for line := range strings.Lines(string(output)) {
		packets = append(packets, strings.TrimSpace(squeeze(line)))
	}
	assert.Equal(t, []string{
		"0x8883 0x0000000000010000",
		"0x8883 1122334455660001,1122334455660002,1122334455660003",
		"0x8883,0x8883 0x0000000000010000",
		"0x8883 1122334455660001,1122334455660002,1122334455660003 100,101,102",
		"0x88a0,0x88a0 0x0000000000010000 0x01",
		"0x88a0 1122334455660002,1122334455660003",
	}, packets)
}
