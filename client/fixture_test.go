package client_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"iter"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// setup returns the default partition of a new target.
func setup(t *testing.T) (context.Context, *client.Partition) {
	t.Parallel()
	return t.Context(), osdtest.New(t).Client.Partition(client.DefaultPartition)
}

// must is for calls whose failure is not what the test is about.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func collect[T any](items iter.Seq2[T, error]) (all []T, err error) {
	for item, err := range items {
		if err != nil {
			return all, err
		}
		all = append(all, item)
	}
	return all, nil
}

// column returns one attribute of every entry, as text.
func column(t *testing.T, key string, entries iter.Seq2[client.Entry, error]) (texts []string) {
	t.Helper()
	for entry, err := range entries {
		require.NoError(t, err)
		texts = append(texts, entry.Attrs[key].String())
	}
	return texts
}

func where(conditions ...client.Condition) client.Query { return client.Query{Where: conditions} }

func content(ctx context.Context, object *client.Object) []byte {
	var b bytes.Buffer
	must(object.Download(ctx, &b))
	return b.Bytes()
}

func noise(length int) []byte {
	b := make([]byte, length)
	must(rand.NewChaCha8([32]byte{byte(length)}).Read(b))
	return b
}

// tap shows each command to a test before it goes to a real target. An error stops it there.
type tap struct {
	scsi.Transport
	see func(wire.Action, *scsi.Command) error
}

func (t tap) Do(ctx context.Context, command *scsi.Command) (scsi.Result, error) {
	if err := t.see(wire.Action(binary.BigEndian.Uint16(command.CDB[wire.FieldAction:])), command); err != nil {
		return scsi.Result{}, err
	}
	return t.Transport.Do(ctx, command)
}

func tapped(t *testing.T, target *osdtest.Target, see func(wire.Action, *scsi.Command) error) *client.Partition {
	osd := client.New(tap{must(iscsi.Dial(t.Context(), must(iscsi.ParseURL(target.URL)), iscsi.DialConfig{})), see})
	t.Cleanup(func() { require.NoError(t, osd.Close()) })
	return osd.Partition(client.DefaultPartition)
}
