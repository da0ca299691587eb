package cli

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
)

func fetch(t *testing.T, url string) string {
	response, err := http.Get(url)
	require.NoError(t, err)
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	require.Equal(t, http.StatusOK, response.StatusCode, string(body))
	return string(body)
}

func TestMetricsAndTrace(t *testing.T) {
	s, dir := newShell(t), t.TempDir()
	server := program(t, "serve", "--dir", dir, "--listen", "127.0.0.1:0", "--json", "--metrics", "0", "--trace", "--log-format", "json")
	stdout, err := server.StdoutPipe()
	require.NoError(t, err)
	stderr, err := server.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, server.Start())
	var banner, metrics struct{ URL string }
	require.NoError(t, json.NewDecoder(stdout).Decode(&banner))
	log := bufio.NewScanner(stderr)
	require.True(t, log.Scan())
	require.NoError(t, json.Unmarshal(log.Bytes(), &metrics))
	require.Contains(t, metrics.URL, "http://127.0.0.1:")

	osd, err := client.Dial(t.Context(), banner.URL)
	require.NoError(t, err)
	object, err := osd.Partition(client.DefaultPartition).Create(t.Context(), 0x20000, nil)
	require.NoError(t, err)
	_, err = object.Data(t.Context()).WriteAt([]byte("hello"), 7)
	require.NoError(t, err)
	require.Error(t, osd.Partition(client.DefaultPartition).Object(0x30000).Remove(t.Context()))
	s.ok("fn run sha256 0x20000 --target " + banner.URL)

	scrape := fetch(t, metrics.URL)
	for _, line := range []string{
		`osdtarget_commands_total{command="WRITE",outcome="good"} 1`, `osdtarget_commands_total{command="REMOVE",outcome="illegal_request"} 1`,
		`osdtarget_bytes_total{command="WRITE",direction="out"} 5`, `osdtarget_command_duration_seconds_count{command="WRITE"} 1`,
		`osdtarget_function_runs_total{outcome="good"} 1`, `osdtarget_used_bytes 5`,
	} {
		assert.Contains(t, scrape, "\n"+line+"\n")
	}
	assert.Regexp(t, `\nosdtarget_sessions [12]\n`, scrape) // the CLI's may still be closing
	assert.Regexp(t, `\nosdtarget_capacity_bytes [1-9]`, scrape)
	assert.Equal(t, "ok\n", fetch(t, strings.Replace(metrics.URL, "/metrics", "/healthz", 1)))

	var lines []string
	for !strings.Contains(log.Text(), "REMOVE") && log.Scan() {
		var line struct{ Msg, Result string }
		require.NoError(t, json.Unmarshal(log.Bytes(), &line))
		lines = append(lines, line.Msg+": "+line.Result)
	}
	assert.Regexp(t, `^WRITE .*0x20000.*5.*7.*: GOOD$`, lines[len(lines)-2])
	assert.Regexp(t, `^REMOVE .*0x30000.*: no such object.* at CDB byte 24$`, lines[len(lines)-1])

	s.fails("serve --listen 127.0.0.1:0 --metrics "+strings.Split(metrics.URL, "/")[2], "choose another port with --metrics")
	s.fails("serve --log-format xml", "text or json")
	assert.NoDirExists(t, "osd-data")
	require.NoError(t, osd.Close())
	stop(t, server, dir)
}

func TestVersion(t *testing.T) {
	assert.Regexp(t, `^osdtarget \S+\ncommit: .+\nbuilt with go.* RADOS\nstore format: 2\n$`, newShell(t).ok("version"))
}
