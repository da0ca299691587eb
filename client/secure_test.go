package client_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// securedObject returns a target whose default partition is secured, and an object there that holds "data".
func securedObject(t *testing.T, keys *client.Keyring, method wire.Method, options ...osdtest.Option) (*osdtest.Target, *client.Object) {
	target := osdtest.New(t, append(options, osdtest.WithKeys(keys))...)
	p := target.Client.Partition(client.DefaultPartition)
	require.NoError(t, p.Secure(t.Context(), method))
	object, err := p.Put(t.Context(), "a", strings.NewReader("data"), nil)
	require.NoError(t, err)
	return target, object
}

func requireData(t *testing.T, c *client.Client, id client.ID) {
	t.Helper()
	var got bytes.Buffer
	_, err := c.Partition(client.DefaultPartition).Object(id).Download(t.Context(), &got)
	require.NoError(t, err)
	require.Equal(t, "data", got.String())
}

func TestAnOwnerCatchesUpWithAnother(t *testing.T) {
	ctx, keys := t.Context(), client.NewKeyring()
	target, object := securedObject(t, keys, wire.NoSecurity)
	other, err := target.Dial(t).WithKeys(ctx, keys)
	require.NoError(t, err)
	p := target.Client.Partition(client.DefaultPartition)
	for _, method := range []wire.Method{wire.NoSecurity, wire.CapKey, wire.CommandResponse, wire.AllData} {
		require.NoError(t, p.Secure(ctx, method))
		requireData(t, other, object.ID())
		for _, rotate := range []func(context.Context) error{p.RotateKey, target.Client.RotateKeys, target.Client.RotateMasterKey} {
			require.NoError(t, rotate(ctx))
			requireData(t, other, object.ID())
		}
	}
	_, err = target.Dial(t).Partition(client.DefaultPartition).Lookup(ctx, "a")
	require.ErrorIs(t, err, client.ErrPermission)
	_, err = target.Dial(t).WithKeys(ctx, client.NewKeyring())
	require.ErrorIs(t, err, client.ErrWrongKeys)
}

func TestSigningSurvivesARestartAndAWrongClock(t *testing.T) {
	for _, method := range []wire.Method{wire.CapKey, wire.AllData} {
		target, object := securedObject(t, client.NewKeyring(), method)
		require.NoError(t, target.Restart())
		requireData(t, target.Client, object.ID())
		target.AdvanceClock(48 * time.Hour)
		requireData(t, target.Client, object.ID())
		require.NoError(t, target.Restart())
		requireData(t, target.Client, object.ID())
	}
}

// breakingLink loses the second step of SET MASTER KEY, or only its reply.
type breakingLink struct {
	scsi.Transport
	delivers bool
}

func (l breakingLink) Do(ctx context.Context, cmd *scsi.Command) (scsi.Result, error) {
	var request wire.Request
	if wire.ParseRequest(&request, cmd.CDB, cmd.DataOut) != nil || !request.ChangesMasterKey() {
		return l.Transport.Do(ctx, cmd)
	}
	if l.delivers {
		_, _ = l.Transport.Do(ctx, cmd) // the reply is what gets lost
	}
	return scsi.Result{}, io.ErrUnexpectedEOF
}

func TestABrokenRotationLocksNobodyOut(t *testing.T) {
	for _, delivers := range []bool{false, true} {
		ctx, keys, path := t.Context(), client.NewKeyring(), filepath.Join(t.TempDir(), "key")
		require.NoError(t, keys.Save(path))
		require.ErrorIs(t, keys.Save(path), client.ErrExist)
		target, object := securedObject(t, keys, wire.AllData)
		address, err := iscsi.ParseURL(target.URL)
		require.NoError(t, err)
		session, err := iscsi.Dial(ctx, address, iscsi.DialConfig{})
		require.NoError(t, err)
		broken, err := client.New(breakingLink{Transport: session, delivers: delivers}).WithKeys(ctx, keys)
		require.NoError(t, err)
		require.ErrorIs(t, broken.RotateMasterKey(ctx), io.ErrUnexpectedEOF)
		require.NoError(t, broken.Close())

		text, err := os.ReadFile(path)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(path, append(text, "\nrotated 12ab3"...), 0o600))
		kept, err := client.ReadKeyFile(path)
		require.NoError(t, err)
		again, err := target.Dial(t).WithKeys(ctx, kept)
		require.NoError(t, err)
		requireData(t, again, object.ID())
	}
}

func TestKeyFilesAsPeopleSaveThem(t *testing.T) {
	digits, path := strings.Repeat("0b", 20), filepath.Join(t.TempDir(), "key")
	utf16 := "\xFF\xFE" + strings.Join(strings.Split(digits+"\r\n", ""), "\x00") + "\x00"
	for text, isKey := range map[string]bool{
		digits: true, "\uFEFF" + strings.ToUpper(digits) + "\r\n": true, digits[:20] + "\n" + digits[20:] + "\n\n": true, utf16: true,
		"": false, digits[2:]: false, digits + "0": false, digits + "zz": false,
	} {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		keys, err := client.ReadKeyFile(path)
		if isKey {
			require.NoError(t, err)
			require.Equal(t, digits, hex.EncodeToString(keys.First()))
		} else {
			require.ErrorContains(t, err, "is not a key file")
			require.NotContains(t, err.Error(), "0b0b")
		}
	}
}

func TestKeysAndGrantsPrintNoSecret(t *testing.T) {
	keys := client.NewKeyring()
	_, object := securedObject(t, keys, wire.AllData)
	grant, err := object.Grant(t.Context(), client.AllowRead, time.Hour)
	require.NoError(t, err)
	for _, verb := range []string{"%v", "%+v", "%#v", "%x", "%s"} {
		require.Equal(t, "(keys)", fmt.Sprintf(verb, keys))
		require.Equal(t, "read on a until "+grant.Expires().Format(time.RFC3339), fmt.Sprintf(verb, *grant))
	}
}

func FuzzParseGrant(f *testing.F) {
	capability := wire.Capability{Kind: wire.UserObject, Partition: wire.FirstID, Object: wire.FirstID}
	f.Add(fmt.Appendf(nil, "osdtarget credential 1\nobject \"a\"\nattribute 1 0161\ncapability %x\nsystem %040d\nkey %064d\n", capability.Bytes(), 1, 1))
	f.Fuzz(func(t *testing.T, text []byte) {
		grant, err := client.ParseGrant(text)
		if err != nil {
			return
		}
		again, err := client.ParseGrant(grant.Encode())
		require.NoError(t, err)
		require.Equal(t, grant.Encode(), again.Encode())
	})
}

func TestSignaturesFitANarrowTransport(t *testing.T) {
	ctx, keys, data := t.Context(), client.NewKeyring(), bytes.Repeat([]byte("abc"), 100_000)
	target, _ := securedObject(t, keys, wire.AllData)
	session := must(iscsi.Dial(ctx, must(iscsi.ParseURL(target.URL)), iscsi.DialConfig{}))
	slim := must(client.New(narrow{Transport: session}).WithKeys(ctx, keys))
	object := must(slim.Partition(client.DefaultPartition).Put(ctx, "b", bytes.NewReader(data), nil))
	require.Equal(t, data, content(ctx, object))
	require.NoError(t, slim.Close())
}

func TestACopyBetweenPartitionsTakesTheStrongerMethod(t *testing.T) {
	ctx := t.Context()
	target, secured := securedObject(t, client.NewKeyring(), wire.CommandResponse, osdtest.WithUsers("alice"))
	open := must(target.Client.CreatePartition(ctx, client.AnyID, nil))
	copied := must(open.Copy(ctx, client.AnyID, nil, client.Source{Object: secured}))
	back := must(target.Client.Partition(client.DefaultPartition).Copy(ctx, client.AnyID, nil, client.Source{Object: copied}))
	requireData(t, target.Client, back.ID())
	_, err := target.Dial(t).Partition(open.ID()).Copy(ctx, client.AnyID, nil, client.Source{Object: secured})
	require.ErrorIs(t, err, client.ErrPermission)
}
