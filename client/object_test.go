package client_test

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
	"osdtarget/scsi"
)

func TestDataKeepsTheContractsOfIO(t *testing.T) {
	ctx, p := setup(t)
	data := must(p.Create(ctx, client.AnyID, nil)).Data(ctx)
	assert.Equal(t, 5, must(data.WriteAt([]byte("hello"), 3)))
	require.NoError(t, iotest.TestReader(io.NewSectionReader(data, 0, 8), []byte("\x00\x00\x00hello")))
	for offset, want := range map[int64]string{6: "lo", 8: "", 9: ""} {
		buffer := make([]byte, 4)
		n, err := data.ReadAt(buffer, offset)
		assert.Equal(t, io.EOF, err)
		assert.Equal(t, want, string(buffer[:n]))
	}
	assert.ErrorContains(t, errOf(data.WriteAt([]byte("x"), -1)), "negative")
	assert.ErrorIs(t, errOf(p.Object(0x99999).Data(ctx).ReadAt(make([]byte, 1), 0)), client.ErrNotExist)
}

func TestDataSendsTheCallersBufferInPartsThatFit(t *testing.T) {
	t.Parallel()
	var buffers [][]byte
	ctx, p := t.Context(), tapped(t, osdtest.New(t), func(action wire.Action, command *scsi.Command) error {
		switch action {
		case wire.Write:
			buffers = append(buffers, command.DataOut)
		case wire.Read:
			buffers = append(buffers, command.DataIn)
		}
		return nil
	})
	data, buffer := must(p.Create(ctx, client.AnyID, nil)).Data(ctx), make([]byte, wire.MaxDataLen+3)
	must(data.WriteAt(append(buffer[:0], "end"...), wire.MaxDataLen))
	assert.Equal(t, len(buffer), must(data.ReadAt(buffer, 0)))
	assert.Equal(t, "end", string(buffer[wire.MaxDataLen:]))
	require.Len(t, buffers, 3)
	assert.Same(t, &buffer[0], &buffers[0][0])
	assert.Same(t, &buffer[0], &buffers[1][0])
	assert.Same(t, &buffer[wire.MaxDataLen], &buffers[2][0])
}

func TestEditsInPlace(t *testing.T) {
	ctx, p := setup(t)
	object := must(p.Put(ctx, "a", strings.NewReader("0123456789"), nil))
	assert.EqualValues(t, 10, must(object.Append(ctx, []byte("abc"))))
	require.NoError(t, object.Punch(ctx, 1, 2))
	require.NoError(t, object.Clear(ctx, 2, 1))
	require.NoError(t, object.Truncate(ctx, 10))
	assert.Equal(t, "03\x0056789ab", string(content(ctx, object)))

	ranges := []wire.Range{{Offset: 8, Length: 2}, {Offset: 0, Length: 3}}
	require.NoError(t, object.WriteRanges(ctx, []byte("YZABC"), ranges))
	assert.Equal(t, "ABC56789YZ", string(content(ctx, object)))
	buffer := make([]byte, 5)
	assert.Equal(t, 5, must(object.ReadRanges(ctx, buffer, ranges)))
	assert.Equal(t, "YZABC", string(buffer))
	assert.ErrorContains(t, object.WriteRanges(ctx, buffer[:4], ranges), "cover 5 bytes")
}

func TestExtentsJoinLongHoles(t *testing.T) {
	ctx, p := setup(t)
	object := must(p.Create(ctx, client.AnyID, nil))
	assert.Empty(t, must(collect(object.Extents(ctx))))
	const far = 5 << 40 // more 32-bit extents than one reply holds
	must(object.Data(ctx).WriteAt(noise(mib), far))
	assert.Equal(t, []client.Extent{{Length: far, Hole: true}, {Offset: far, Length: mib}}, must(collect(object.Extents(ctx))))
}

func TestAtomics(t *testing.T) {
	ctx, p := setup(t)
	object := must(p.Create(ctx, client.AnyID, nil))
	assert.Equal(t, []uint64{0, 5, 0, 7}, []uint64{
		must(object.FetchAndAdd(ctx, 5)), must(object.FetchAndAdd(ctx, -2)),
		must(object.CompareAndSwap(ctx, 0, 7)), must(object.CompareAndSwap(ctx, 0, 8)),
	})
	assert.Equal(t, client.Attrs{"counter": client.Int(3), "swap-value": client.Int(7)}, must(object.Get(ctx, "counter", "swap-value")))
}

func TestCopy(t *testing.T) {
	ctx, p := setup(t)
	a := must(p.Put(ctx, "a", strings.NewReader("abc"), client.Attrs{"t": client.Int(1), "0x10000:1": client.String("r")}))
	joined := must(p.Copy(ctx, client.AnyID, client.Attrs{"name": client.String("b")},
		client.Source{Object: a, WithAttrs: true}, client.Source{Object: a, Ranges: []wire.CopyRange{{Length: 2, From: 1, To: 3}}}))
	assert.Equal(t, "abcbc", string(content(ctx, joined)))
	assert.Equal(t, client.Attrs{"name": client.String("b"), "t": client.Int(1), "0x10000:1": client.Bytes([]byte("r"))},
		must(joined.Get(ctx, "name", "t", "0x10000:1")))
}

func TestCopyBringsRecordsToAnotherPartition(t *testing.T) {
	t.Parallel()
	ctx, osd := t.Context(), osdtest.New(t).Client
	source := must(osd.Partition(client.DefaultPartition).Create(ctx, client.AnyID, nil))
	must(source.Fork(3).Write(client.Key(7), []byte("seven")).AtVersion(42).Do(ctx))
	other := must(osd.CreatePartition(ctx, client.AnyID, nil))
	copied := must(other.Copy(ctx, client.AnyID, nil, client.Source{Object: source}))
	assert.Equal(t, []wire.RecordEntry{{First: 7, Count: 1, Version: 42, Length: 5, Data: []byte("seven")}},
		must(collect(copied.Fork(3).Read(client.Keys{}).Entries(ctx))))
}

// replacing replaces an object as soon as its download has begun.
type replacing struct{ replace func() }

func (r replacing) Write(p []byte) (int, error) {
	r.replace()
	return len(p), nil
}

func TestDownloadNeverMixesTwoPuts(t *testing.T) {
	ctx, p := setup(t)
	put := func() *client.Object { return must(p.Put(ctx, "a", bytes.NewReader(noise(12*mib)), nil)) }
	assert.ErrorIs(t, errOf(put().Download(ctx, replacing{func() { put() }})), client.ErrNotExist)
}

func TestLostConnectionIsNotTheEndOfADownload(t *testing.T) {
	t.Parallel()
	ctx, p := t.Context(), tapped(t, osdtest.New(t), func(action wire.Action, _ *scsi.Command) error {
		if action == wire.Read {
			return io.EOF
		}
		return nil
	})
	assert.Error(t, errOf(must(p.Put(ctx, "a", strings.NewReader("data"), nil)).Download(ctx, io.Discard)))
}

func BenchmarkData(b *testing.B) {
	data := must(osdtest.New(b).Client.Partition(client.DefaultPartition).Create(b.Context(), client.AnyID, nil)).Data(b.Context())
	buffer := noise(64 << 10)
	must(data.WriteAt(buffer, 0))
	for name, move := range map[string]func([]byte, int64) (int, error){"WriteAt": data.WriteAt, "ReadAt": data.ReadAt} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			b.SetBytes(int64(len(buffer)))
			for b.Loop() {
				must(move(buffer, 0))
			}
		})
	}
}
