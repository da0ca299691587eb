package client_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
)

// These commands lay out their replies like no other, so each is tried under each method.
func TestComparisonsAndWrappedCommandsCanBeSigned(t *testing.T) {
	for _, method := range []wire.Method{wire.CapKey, wire.CommandResponse, wire.AllData} {
		t.Run(method.String(), func(t *testing.T) {
			ctx, osd := t.Context(), osdtest.New(t, osdtest.WithKeys(client.NewKeyring())).Client
			p := osd.Partition(client.DefaultPartition)
			long := client.String(strings.Repeat("v", 60_000))
			object := must(p.Put(ctx, "a", strings.NewReader("0123456789"), client.Attrs{"state": long}))
			require.NoError(t, p.Secure(ctx, method))
			require.NoError(t, osd.Secure(ctx, method))

			previous, matched, err := object.SetIf(ctx, "state", long, client.Attrs{"state": client.String("done")})
			require.NoError(t, err)
			require.True(t, matched)
			require.Equal(t, long, previous)

			before := must(p.Snapshot(ctx, client.AnyID, nil)).Object(object.ID())
			require.NoError(t, object.Clear(ctx, 2, 3))
			require.Equal(t, []client.Extent{{Offset: 2, Length: 3, Hole: true}}, must(collect(object.Differences(ctx, before))))

			require.Equal(t, 16, must(osd.PerformSCSI(ctx, []byte{0x1A, 0, 0x0A, 0, 0xFF, 0}, make([]byte, 255))))
			_, err = osd.PerformSCSI(ctx, []byte{0x1A, 0, 0x01, 0, 0xFF, 0}, make([]byte, 255))
			require.ErrorContains(t, err, "mode page 01h is not supported")
			require.Equal(t, scsi.FunctionRejected, must(osd.ManageTasks(ctx, scsi.ClearACA, 0)).Response)
			for _, reset := range []scsi.TaskFunction{scsi.ResetNexus, scsi.ResetUnit} {
				require.Equal(t, scsi.FunctionComplete, must(osd.ManageTasks(ctx, reset, 0)).Response)
				require.Equal(t, "done", must(object.Get(ctx, "state"))["state"].String())
			}
		})
	}
}
