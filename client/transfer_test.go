package client_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
	"osdtarget/osdtest"
)

func TestPutKeepsTheObject(t *testing.T) {
	t.Parallel()
	ctx, osd := t.Context(), osdtest.New(t).Client
	p := osd.Partition(client.DefaultPartition)
	object := must(p.Put(ctx, "a", strings.NewReader("old"), client.Attrs{"t": client.Int(500), "max-length": client.Int(4 * mib)}))
	// The object's own limit counts, not the one for new objects.
	require.NoError(t, p.Set(ctx, client.Attrs{"default-max-length": client.Int(1)}))
	linked, tracking := must(p.CreateCollection(ctx, client.AnyID, nil)), must(p.CreateTrackingCollection(ctx, client.AnyID, 0, nil))
	require.NoError(t, linked.Add(ctx, object.ID()))
	require.NoError(t, tracking.Fill(ctx, where(client.Above("t", client.Int(400)))))
	must(osd.Apply(ctx, object.Fork(0).Write(client.Key(7), []byte("note"))))
	kept := must(object.Get(ctx, "created", "max-length", "t"))

	puts := map[string]func(data []byte) *client.Object{
		"stream": func(data []byte) *client.Object { return must(p.Put(ctx, "a", bytes.NewReader(data), nil)) },
		"bytes": func(data []byte) *client.Object {
			batch := p.NewBatch()
			require.NoError(t, batch.PutBytes(ctx, "a", data, nil))
			return must(batch.Commit(ctx))["a"]
		},
	}
	check := func(how string, put *client.Object, data []byte) {
		assert.Equal(t, object.ID(), put.ID(), how)
		assert.True(t, bytes.Equal(data, content(ctx, object)), how)
		assert.Equal(t, kept, must(object.Get(ctx, "created", "max-length", "t")), how)
		for _, collection := range []*client.Collection{linked, tracking} {
			assert.Equal(t, []client.Entry{{ID: object.ID()}}, must(collect(collection.Members(ctx))), how)
		}
		assert.NoError(t, errOf(osd.Apply(ctx, object.Fork(0).Check(client.Key(7), 1))), how)
	}
	for how, put := range puts {
		for _, length := range []int{3 * mib, 0, 100} {
			check(how, put(noise(length)), noise(length))
		}
	}
	check("versioned", must(p.Put(ctx, "a", strings.NewReader("one"), client.Attrs{"versioned": client.Int(1)})), []byte("one"))
	assert.Equal(t, client.Attrs{"newest-version": client.Int(1)}, must(object.Get(ctx, "newest-version")))

	err := errOf(p.Put(ctx, "a", bytes.NewReader(noise(4*mib+1)), nil))
	assert.ErrorIs(t, err, client.ErrNoSpace)
	assert.ErrorAs(t, err, new(*client.PutError))
	check("refused", object, []byte("one"))
}

// midway returns a reader of data that calls do once half of it has been read.
func midway(data []byte, do func()) io.Reader {
	pause := readerFunc(func() error { do(); return io.EOF })
	return io.MultiReader(bytes.NewReader(data[:len(data)/2]), pause, bytes.NewReader(data[len(data)/2:]))
}

func TestTheLastPutToStartWins(t *testing.T) {
	ctx, p := setup(t)
	for range 2 { // onto nothing, and onto an object
		object := must(p.Put(ctx, "a", midway(noise(4*mib), func() { must(p.Put(ctx, "a", strings.NewReader("later"), nil)) }), nil))
		assert.Equal(t, "later", string(content(ctx, object)))
		assert.Equal(t, []string{"a"}, column(t, "name", p.Objects(ctx, "name")))
	}
}

func TestPutOntoANameThatIsTakenMeanwhile(t *testing.T) {
	ctx, p := setup(t)
	var other *client.Object
	take := func() { other = must(p.Create(ctx, client.AnyID, client.Attrs{"name": client.String("a")})) }
	object := must(p.Put(ctx, "a", midway(noise(4*mib), take), nil))
	assert.Equal(t, []client.Entry{{ID: other.ID()}}, must(collect(p.Objects(ctx))))
	assert.True(t, bytes.Equal(noise(4*mib), content(ctx, object)))
}

func TestPutFailsIfItsDataIsRemoved(t *testing.T) {
	ctx, p := setup(t)
	old := must(p.Put(ctx, "a", strings.NewReader("old"), nil))
	remove := func() { require.NoError(t, must(p.Lookup(ctx, ".osdtarget-unfinished/a")).Remove(ctx)) }
	assert.ErrorContains(t, errOf(p.Put(ctx, "a", midway(noise(4*mib), remove), nil)), "somebody removed")

	source := must(p.Put(ctx, "source", bytes.NewReader(noise(3*mib)), nil))
	lost := io.MultiReader(bytes.NewReader(noise(2*mib)), readerFunc(func() error { return errOf(source.Data(ctx).ReadAt(make([]byte, 1), 0)) }))
	require.NoError(t, source.Remove(ctx))
	assert.ErrorIs(t, errOf(p.Put(ctx, "a", lost, nil)), client.ErrNotExist, "the reader's own refusal")
	assert.Equal(t, "old", string(content(ctx, old)))
}

// spiedFile calls do before its second read.
type spiedFile struct {
	*os.File
	reads int
	do    func()
}

func (f *spiedFile) Read(p []byte) (int, error) {
	if f.reads++; f.reads == 2 {
		f.do()
	}
	return f.File.Read(p)
}

func TestPutOfAFileThatChanges(t *testing.T) {
	ctx, p := setup(t)
	path, old := filepath.Join(t.TempDir(), "f"), noise(3*mib)
	for name, c := range map[string]struct {
		change func() error
		want   error
	}{
		"cut":       {func() error { return os.Truncate(path, mib) }, client.ErrChanged},
		"rewritten": {func() error { return os.WriteFile(path, make([]byte, len(old)), 0o600) }, client.ErrChanged},
		"rewritten with its old time": {func() error {
			time := must(os.Stat(path)).ModTime()
			check(os.WriteFile(path, make([]byte, len(old)), 0o600))
			return os.Chtimes(path, time, time)
		}, client.ErrChanged},
		"removed":      {func() error { return os.Remove(path) }, nil},
		"made private": {func() error { return os.Chmod(path, 0o400) }, nil},
	} {
		object := must(p.Put(ctx, name, strings.NewReader("good"), nil))
		require.NoError(t, os.RemoveAll(path))
		require.NoError(t, os.WriteFile(path, old, 0o600))
		file := must(os.Open(path))
		_, err := p.Put(ctx, name, &spiedFile{File: file, do: func() { check(c.change()) }}, nil)
		require.NoError(t, file.Close())
		assert.ErrorIs(t, err, c.want, name)
		want := old
		if c.want != nil {
			want = []byte("good")
		}
		assert.True(t, bytes.Equal(want, content(ctx, object)), name)
	}
}

// spiedBuffer calls do before its first write.
type spiedBuffer struct {
	got []byte
	do  func()
}

func (b *spiedBuffer) Write(p []byte) (int, error) {
	if b.got == nil {
		b.do()
	}
	b.got = append(b.got, p...)
	return len(p), nil
}

func TestDownloadOfAnObjectThatChanges(t *testing.T) {
	t.Parallel()
	ctx, osd := t.Context(), osdtest.New(t).Client
	p := osd.Partition(client.DefaultPartition)
	old := noise(12 * mib)
	for name, c := range map[string]struct {
		change func(*client.Object) error
		want   error
	}{
		"put": {func(*client.Object) error {
			return errOf(p.Put(ctx, "a", bytes.NewReader(make([]byte, len(old))), nil))
		}, client.ErrChanged},
		"overwritten": {func(o *client.Object) error { return errOf(o.Data(ctx).WriteAt([]byte("new"), 11*mib)) }, client.ErrChanged},
		"overwritten, keeping its times": {func(o *client.Object) error {
			cdb := wire.CDB{Action: wire.Write, Partition: p.ID(), Object: o.ID(), Address: 11 * mib, Length: 3, KeepTimestamps: true}
			return errOf(osd.Do(ctx, &wire.Request{CDB: cdb, Data: []byte("new")}, nil))
		}, client.ErrChanged},
		"cut":           {func(o *client.Object) error { return o.Truncate(ctx, 0) }, client.ErrChanged},
		"cleared":       {func(o *client.Object) error { return o.Clear(ctx, 11*mib, 1) }, client.ErrChanged},
		"punched":       {func(o *client.Object) error { return o.Punch(ctx, 0, 1) }, client.ErrChanged},
		"removed":       {func(o *client.Object) error { return o.Remove(ctx) }, client.ErrNotExist},
		"appended to":   {func(o *client.Object) error { return errOf(o.Append(ctx, []byte("more"))) }, nil},
		"given a value": {func(o *client.Object) error { return o.Set(ctx, client.Attrs{"t": client.Int(1)}) }, nil},
	} {
		object := must(p.Put(ctx, "a", bytes.NewReader(old), nil))
		to := &spiedBuffer{do: func() { check(c.change(object)) }}
		_, err := object.Download(ctx, to)
		assert.ErrorIs(t, err, c.want, name)
		assert.True(t, bytes.HasPrefix(old, to.got), name)
		assert.Equal(t, c.want == nil, len(to.got) == len(old), name)
	}
}

func roomOnDisk(path string) int64 { return must(os.Stat(path)).Sys().(*syscall.Stat_t).Blocks * 512 }

func downloadTo(ctx context.Context, object *client.Object, path string, flags int) {
	file := must(os.OpenFile(path, os.O_WRONLY|os.O_CREATE|flags, 0o600))
	must(object.Download(ctx, file))
	check(file.Close())
}

func TestHolesStayHoles(t *testing.T) {
	onEveryLink(t, func(t *testing.T, _ *link, p *client.Partition) {
		ctx, dir := t.Context(), t.TempDir()
		const length = 9 * mib
		for i, offsets := range [][]int64{{}, {0}, {length - 5000}, {10, 20_000, mib - 1, 5 * mib}} {
			path := filepath.Join(dir, fmt.Sprint(i))
			file := must(os.Create(path))
			require.NoError(t, file.Truncate(length))
			for _, offset := range offsets {
				must(file.WriteAt(noise(5000), offset))
			}
			if roomOnDisk(path) > mib {
				t.Skip("this file system has no holes")
			}
			object := must(p.Put(ctx, path, file, client.Attrs{"versioned": client.Int(int64(i % 2))}))
			require.NoError(t, file.Close())
			assert.LessOrEqual(t, must(object.Get(ctx, "used"))["used"].Int(), roomOnDisk(path))

			want := must(os.ReadFile(path))
			downloadTo(ctx, object, path+".back", 0)
			assert.LessOrEqual(t, roomOnDisk(path+".back"), roomOnDisk(path))
			downloadTo(ctx, object, path+".appended", os.O_APPEND)
			require.NoError(t, os.WriteFile(path+".over", noise(length), 0o600))
			downloadTo(ctx, object, path+".over", 0)
			for _, suffix := range []string{".back", ".appended", ".over"} {
				assert.True(t, bytes.Equal(want, must(os.ReadFile(path+suffix))), "%v%s", offsets, suffix)
			}
		}
	})
}

func TestFileStatIsTiedToTheData(t *testing.T) {
	ctx, p := setup(t)
	given := []byte("\x00\x00\x81\xa4\x00\x00\x00\x00\x65\x53\xf1\x00\x00\x00\x00\x07\x00\x00\x00\x00\x00\x00")
	attrs := must(must(p.Put(ctx, "a", strings.NewReader("x"), client.Attrs{"file-stat": client.Bytes(given)})).Get(ctx, client.AllAttrs))
	assert.NotContains(t, attrs, "data-stamp")
	stat, _ := wire.ParseFileStat(attrs["file-stat"].Bytes())
	assert.Equal(t, uint32(0o100644), stat.Mode)
	assert.Equal(t, int64(1_700_000_000_000_000_007), stat.ModTime.UnixNano())
	assert.Equal(t, attrs["modified"].Time().UnixMilli(), int64(stat.Modified))
}
