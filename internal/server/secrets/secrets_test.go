package secrets

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi/iscsi"
)

const sample = "# Who may log in\n\nuser alice s3cret#älice=1\n\tUser\tbob  s3cret-of-bob  # the night shift\ntarget lab s3cret-of-lab\n"

func credential(t *testing.T, name, secret string) iscsi.Credential {
	c, err := iscsi.NewCredential(name, secret)
	require.NoError(t, err)
	return c
}

func fileOf(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "chap")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func TestEveryWayOfSavingAFileGivesTheSameSecrets(t *testing.T) {
	windows := "\uFEFF" + strings.ReplaceAll(sample, "\n", "\r\n")
	for _, content := range []string{
		sample, strings.TrimSpace(sample), strings.ReplaceAll(sample, "\n", "\r"), windows, "# caf\xe9\n" + windows,
		inUTF16(binary.LittleEndian, windows), inUTF16(binary.BigEndian, windows),
		sample + strings.Repeat("#", maxFileSize-len(sample)),
	} {
		path := fileOf(t, content)
		set, err := Load(path)
		require.NoError(t, err)
		require.Equal(t, Set{
			Users:  []iscsi.Credential{credential(t, "alice", "s3cret#älice=1"), credential(t, "bob", "s3cret-of-bob")},
			Target: credential(t, "lab", "s3cret-of-lab"), Source: path,
		}, set)
	}
}

func TestErrorsNameTheLineAndShowNoSecret(t *testing.T) {
	const good = "user alice s3cret-of-alice\r\n"
	for _, c := range [][2]string{
		{good + "s3cret-on-its-own", "line 2: expected 'user NAME SECRET'"},
		{"s3cret-comes-first user alice", "line 1: expected"},
		{"user alice s3cret with spaces", "line 1: expected"},
		{"\n\nuser s3cret-in-the-wrong-place alice", "line 3: a CHAP secret has 12 to 255 bytes"},
		{`user alice "s3cret-in-quotes"`, "line 1: write the name and secret without quotes"},
		{"user alice s3cret-\u200bunseen", "line 1: there is a control or invisible character"},
		{"user alice s3cret-in-l\xe4tin1", "line 1: the text is neither UTF-8"},
		{inUTF16(binary.LittleEndian, good), "line 1: the text is neither UTF-8"},
		{inUTF16(binary.LittleEndian, "\uFEFFuser alice s3cret-cut-off") + "x", "line 1: the text is neither UTF-8"},
		{good + good, "line 2: an earlier line has the same user"},
		{good + "target a s3cret-of-a-lab\ntarget b s3cret-of-b-lab", "line 3: an earlier line has the target's secret"},
		{"", "has no user"},
		{"target lab s3cret-of-lab", "has no user"},
		{good + strings.Repeat("#", maxFileSize), "over the limit of 64 KiB"},
	} {
		_, err := Load(fileOf(t, c[0]))
		require.ErrorContains(t, err, c[1])
		require.NotContains(t, err.Error(), "s3cret")
	}
	_, err := Load(filepath.Join(t.TempDir(), "missing"))
	require.ErrorIs(t, err, os.ErrNotExist)
}

func TestEnvironment(t *testing.T) {
	load := func(path string, values ...string) (Set, error) {
		for i, name := range []string{UserEnv, SecretEnv, TargetUserEnv, TargetSecretEnv, FileEnv} {
			t.Setenv(name, append(values, make([]string, 5)...)[i])
		}
		return Load(path)
	}
	set, err := load("")
	require.NoError(t, err)
	require.Zero(t, set)

	set, err = load("", "carol", "s3cret with spaces", "lab", "s3cret-of-lab")
	require.NoError(t, err)
	require.Equal(t, []iscsi.Credential{credential(t, "carol", "s3cret with spaces")}, set.Users)
	require.Equal(t, credential(t, "lab", "s3cret-of-lab"), set.Target)

	path := fileOf(t, sample)
	set, err = load("", "", "", "", "", path)
	require.NoError(t, err)
	require.Len(t, set.Users, 2)
	set, err = load(path, "carol", "s3cret-of-carol", "", "", "missing")
	require.NoError(t, err)
	require.Len(t, set.Users, 2)

	for want, values := range map[string][]string{
		"only one of $OSDTARGET_CHAP_USER and":        {"carol"},
		"only one of $OSDTARGET_CHAP_TARGET_USER and": {"carol", "s3cret-of-carol", "", "s3cret-of-lab"},
		"$OSDTARGET_CHAP_SECRET: a CHAP secret has":   {"carol", "s3cret"},
		"mutual CHAP needs a user":                    {"", "", "lab", "s3cret-of-lab"},
		"unset one of them":                           {"carol", "s3cret-of-carol", "", "", path},
	} {
		_, err := load("", values...)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "s3cret")
	}
}
