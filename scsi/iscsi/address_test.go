package iscsi

import (
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi/iscsi/internal/keys"
)

func TestParseURL(t *testing.T) {
	for url, c := range map[string]struct {
		want    Address
		printed string
	}{
		"iscsi://host":                 {Address{Host: "host:3260"}, "iscsi://host:3260"},
		"ISCSI://host:1/":              {Address{Host: "host:1"}, "iscsi://host:1"},
		"iscsi://127.0.0.1/iqn.a:b":    {Address{"127.0.0.1:3260", "iqn.a:b", 0}, "iscsi://127.0.0.1:3260/iqn.a:b/0"},
		"iscsi://[::1]/iqn.a:b/7":      {Address{"[::1]:3260", "iqn.a:b", 7 << 48}, "iscsi://[::1]:3260/iqn.a:b/7"},
		"iscsi://[fe80::1%25lo]:9/x/":  {Address{"[fe80::1%lo]:9", "x", 0}, "iscsi://[fe80::1%25lo]:9/x/0"},
		"iscsi://host:3260/iqn.a/1000": {Address{"host:3260", "iqn.a", 0x43E8 << 48}, "iscsi://host:3260/iqn.a/1000"},
		"iscsi://host//1":              {Address{"host:3260", "", 1 << 48}, "iscsi://host:3260//1"},
	} {
		for _, text := range []string{url, c.printed} {
			got, err := ParseURL(text)
			require.NoError(t, err)
			require.Equal(t, c.want, got)
		}
		require.Equal(t, c.printed, c.want.String())
	}
}

func TestParseURLErrors(t *testing.T) {
	for url, want := range map[string]string{
		"":                       "does not start with iscsi://",
		"host:3260":              "does not start with iscsi://",
		"http://host":            "does not start with iscsi://",
		"iscsi://":               "not a host name",
		"iscsi://:3260":          "not a host name",
		"iscsi://host:0":         "from 1 to 65535",
		"iscsi://host:65536":     "from 1 to 65535",
		"iscsi://host:x":         "invalid port",
		"iscsi://host/a%00b":     "not an iSCSI name",
		"iscsi://host/iqn/x":     "the LUN is not a number",
		"iscsi://host/iqn/16384": "the LUN is not a number",
		"iscsi://host/iqn/0/1":   "the LUN is not a number",
		"iscsi://host/iqn/0?a=b": "query",
	} {
		_, err := ParseURL(url)
		require.ErrorContains(t, err, want, url)
	}
}

func TestParseURLKeepsSecrets(t *testing.T) {
	for _, url := range []string{
		"iscsi://me:hunter2@host/iqn/0", "iscsi://me%hunter2@host", "iscsi://me:hunter2/x@host", "me:hunter2@host",
		"iscsi://host/iqn/0?target_password=hunter2",
	} {
		_, err := ParseURL(url)
		require.Error(t, err)
		require.NotContains(t, err.Error(), "hunter2")
	}
}

// RFC 7143, appendix C.
func TestParseTargets(t *testing.T) {
	parse := func(pairs string) ([]Address, error) {
		var x keys.Exchange
		require.NoError(t, x.Collect(text(pairs)))
		answer, err := x.Take()
		require.NoError(t, err)
		return parseTargets(answer, "asked:1")
	}
	found, err := parse("TargetName=a TargetAddress=h,1 TargetAddress=[::1]:5,2 TargetName=b")
	require.NoError(t, err)
	require.Equal(t, []Address{{Host: "h:3260", IQN: "a"}, {Host: "[::1]:5", IQN: "a"}, {Host: "asked:1", IQN: "b"}}, found)
	for _, pairs := range []string{"TargetName=\x1b[2J", "TargetName=a TargetAddress=\x1b[2J,1"} {
		_, err = parse(pairs)
		require.ErrorContains(t, err, `"\x1b[2J"`)
	}
}
