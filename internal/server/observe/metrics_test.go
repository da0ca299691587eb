package observe

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func TestEachCommandCountsOnceAndOnlyFailuresAsSuch(t *testing.T) {
	device, err := osdcmd.Open(t.TempDir(), osdcmd.Options{})
	require.NoError(t, err)
	target := scsi.NewTarget(device, nil)
	metrics, nexus := NewMetrics(target, device), target.Connect(scsi.Initiator{})
	defer func() { assert.NoError(t, errors.Join(nexus.Close(), device.Close())) }()

	object, err := client.New(nexus).Partition(client.DefaultPartition).Create(t.Context(), 0x20000, nil)
	require.NoError(t, err)
	_, err = object.Data(t.Context()).WriteAt([]byte("hello"), 0)
	require.NoError(t, err)
	_, err = object.Data(t.Context()).ReadAt(make([]byte, 9), 0)
	require.Equal(t, io.EOF, err)

	for _, id := range []wire.ID{0x20000, 0x30000} {
		read := wire.Request{CDB: wire.CDB{Action: wire.Read, Partition: client.DefaultPartition, Object: id, Length: 9}}
		inner := &scsi.Command{DataIn: make([]byte, 9)}
		inner.CDB, inner.DataOut, err = read.Encode()
		require.NoError(t, err)
		nexus.Execute(t.Context(), scsi.Submit(1, inner))
		nexus.Execute(t.Context(), scsi.Fetch(1, 0, inner.DataIn))
	}
	nexus.Execute(t.Context(), scsi.Fetch(2, 0, nil))
	target.Reset()
	nexus.Execute(t.Context(), &scsi.Command{CDB: make([]byte, 6)})

	scrape := httptest.NewRecorder()
	metrics.Server().Handler.ServeHTTP(scrape, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/metrics", nil))
	// The pattern leaves out the CREATEs of the setting-up.
	assert.Equal(t, []string{
		`osdtarget_bytes_total{command="READ",direction="in"} 10`,
		`osdtarget_bytes_total{command="WRITE",direction="out"} 5`,
		`osdtarget_commands_total{command="FETCH",outcome="illegal_request"} 1`,
		`osdtarget_commands_total{command="READ",outcome="good"} 2`,
		`osdtarget_commands_total{command="READ",outcome="illegal_request"} 1`,
		`osdtarget_commands_total{command="TEST UNIT READY",outcome="unit_attention"} 1`,
		`osdtarget_commands_total{command="WRITE",outcome="good"} 1`,
		`osdtarget_power_on_attentions_total 1`,
	}, regexp.MustCompile(`(?m)^osdtarget_(bytes|commands|power_on_attentions)_total( |.command="[^C]).*`).FindAllString(scrape.Body.String(), -1))
}
