package iscsi

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDiscoveryReportsTheAdvertisedPortal(t *testing.T) {
	for given, want := range map[string]string{
		"osd.example.test:13260": "osd.example.test:13260",
		"my_container:03260":     "my_container:3260",
		"192.0.2.1:1":            "192.0.2.1:1",
		"[2001:db8::1]:3260":     "[2001:db8::1]:3260",
	} {
		portal := serveOn(t, listen(t), ServerConfig{Advertise: given}).connect()
		portal.login(toFullFeature, helloPortal)
		require.Equal(t, []string{"TargetName=" + DefaultIQN, "TargetAddress=" + want + ",1"}, portal.ask("SendTargets=All").pairs())
	}
}

func TestPortalThatNobodyCouldDialIsRefused(t *testing.T) {
	for cause, portals := range map[string][]string{
		"write HOST:PORT":   {"host", "3260", "2001:db8::1", "iscsi://host:3260"},
		"the port":          {"host:", "host:0", "host:65536", "host:iscsi", "host:3260,1"},
		"name the one host": {":3260", "0.0.0.0:3260", "[::]:3260", "224.0.0.1:3260"},
		"a zone":            {"[fe80::1%eth0]:3260"},
		"neither":           {"a b:1", "a\x00b:1", "a..b:1", "-a:1", "192.0.2.256:1", "bücher.test:1", strings.Repeat("a.", 127) + "a:1"},
	} {
		for _, portal := range portals {
			_, err := NewServer(nil, ServerConfig{Advertise: portal})
			require.ErrorContains(t, err, cause, portal)
		}
	}
}
