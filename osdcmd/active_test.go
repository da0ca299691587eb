package osdcmd_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/active"
	"osdtarget/internal/testing/wasmtest"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func extended(action wire.Action, control wire.Options, id wire.ID, fields wire.Active) wire.Request {
	request := on(action, id)
	request.Options, request.Active = control, &fields
	return request
}

func (r *rig) register(code []byte) wire.ID {
	r.Helper()
	return wire.ID(wire.Uint(r.getting(extended(wire.Create, wire.OnFunction, 0, wire.Active{Code: code}), wire.CurrentObject)))
}

func (r *rig) runOn(id wire.ID, fields wire.Active) (string, *wire.Error) {
	r.Helper()
	request := extended(wire.Read, wire.DiskToNetwork, id, fields)
	request.Length = 1 << 20
	output, e := r.try(request, 1<<20)
	return string(output), e
}

func (r *rig) output(id wire.ID, fields wire.Active) string {
	r.Helper()
	output, e := r.runOn(id, fields)
	require.Nil(r, e)
	return output
}

func (r *rig) collect(ids ...wire.ID) wire.ID {
	collection := r.create(wire.CreateCollection)
	for _, id := range ids {
		r.do(setting(on(wire.SetAttributes, id), uintAttr(wire.AttrID{Page: wire.UserCollectionsPage, Number: 1}, uint64(collection))), 0)
	}
	return collection
}

func TestActiveCommandBytes(t *testing.T) {
	r := newRig(t)
	header := "7f000000000000e4 8885 00 32 00000000 0000000000010000 0000000000000000 0000000000000008" + strings.Repeat("00", 196)
	// The built-in select, with the arguments "2" and "3", on five bytes from the network.
	output, e := r.raw(unhex(t, header), unhex(t, "0000 0001 00000004 0000000000000001 32003300 00000000 0000000000000000 0000000000000005 0102030402"), 8)
	require.Nil(t, e)
	assert.Equal(t, []byte{2, 3, 2}, output)

	request := extended(wire.Create, wire.OnFunction, 0, wire.Active{Code: []byte("abc"), Args: []string{"f"}})
	cdb, out, err := request.Encode()
	require.NoError(t, err)
	assert.Equal(t, unhex(t, "0000 0000000000000003"), cdb[32:42])
	assert.Equal(t, unhex(t, "0000 0000 00000002 0000000000000000 6162630000000000 6600000000000000"), out)
}

func TestStandardErrorFollowsTheOutputOnRequest(t *testing.T) {
	r := newRig(t)
	const tag, sum = 0x0102030405060708, 4
	request := extended(wire.Read, wire.DiskToNetwork|wire.WithStderr, r.put("1\n"), wire.Active{Function: sum})
	request.Address, request.Length = tag, wire.StderrRoom+3
	hint := "the bytes were read as binary values of type u8, but the input looks like text; for numbers that are written out, give the type text\n"
	reply := r.do(request, wire.StderrRoom+3)
	assert.Equal(t, "59\n"+hint+string(unhex(t, "00000085 0102030405060708")), string(reply))
	output, stderr := wire.CutStderr(reply, tag)
	assert.Equal(t, []string{"59\n", hint}, []string{string(output), string(stderr)})
	output, _ = wire.CutStderr(reply, tag+1)
	assert.Equal(t, reply, output)

	for length, needed := range map[uint64]uint64{wire.StderrRoom + 2: 3, wire.StderrRoom - 1: 0} {
		request.Length = length
		_, e := r.try(request, int(length))
		require.NotNil(t, e)
		assert.Equal(t, []uint64{32, needed}, []uint64{uint64(e.Field), e.Info})
	}
	assert.Equal(t, hint, string(r.getting(extended(wire.Write, wire.DiskToDisk, request.Object, *request.Active), wire.CurrentStderr)))
}

func TestFourPatterns(t *testing.T) {
	r := newRig(t)
	cat, a, b := r.register(wasmtest.Cat()), r.put("alpha"), r.put("beta")
	both := r.collect(b, a)
	assert.Equal(t, "alpha", r.output(a, wire.Active{Function: cat}))
	assert.Equal(t, "alphabeta", r.output(both, wire.Active{Function: cat}))
	assert.Equal(t, "etahab", r.output(0, wire.Active{
		Function: cat, Inputs: []wire.Input{{Partition: part, ID: b}, {Partition: part, ID: both}},
		Ranges: []wire.Range{{Offset: 1, Length: 99}, {Offset: 3, Length: 3}},
	}))

	request := extended(wire.Read, wire.NetworkToNetwork, 0, wire.Active{Function: cat, Ranges: []wire.Range{{Length: 3}}})
	request.Data, request.Length = []byte("net"), 9
	assert.Equal(t, "net", string(r.do(request, 9)))
	request.Length = 2
	_, e := r.try(request, 2)
	require.NotNil(t, e)
	assert.Equal(t, []uint64{32, 3}, []uint64{uint64(e.Field), e.Info})

	request.Action, request.Options, request.Object, request.Address = wire.Write, wire.NetworkToDisk, a, 1
	_, e = r.try(request, 0)
	require.NotNil(t, e, "the length is an upper bound")
	request.Length = 0
	assert.EqualValues(t, 4, wire.Uint(r.getting(request, wire.CurrentAddress)))
	assert.Equal(t, "aneta", r.content(a))

	request = extended(wire.Write, wire.DiskToDisk, a, wire.Active{Function: cat, Inputs: []wire.Input{{Partition: part, ID: both}}})
	request.Address = 2
	r.do(request, 0)
	r.do(writing(a, 11, "!"), 0)
	assert.Equal(t, "ananetabeta!", r.content(a))
	assert.EqualValues(t, 12, r.number(a, wire.UserUsed))
}

func TestFunctionsAndBindingsLastUntilCancelled(t *testing.T) {
	r := newRig(t)
	id, code := r.put("abc"), wasmtest.Cat()
	collection := r.collect(id)
	_, e := r.runOn(id, wire.Active{})
	assert.ErrorContains(t, e, "no default")

	const cat, count = 0x20000, 3
	registering := extended(wire.Create, wire.OnFunction, cat, wire.Active{Code: code, Args: []string{"cat"}})
	r.do(registering, 0)
	_, e = r.try(registering, 0)
	assert.Equal(t, wire.FieldObject, e.Field)
	r.do(extended(wire.Create, wire.OnObjectBinding, id, wire.Active{Function: cat}), 0)
	r.do(extended(wire.Create, wire.OnCollectionBinding, collection, wire.Active{Function: count}), 0)
	r.close()
	r.open()
	assert.Equal(t, "abc", r.output(id, wire.Active{}))
	assert.Equal(t, "3\n", r.output(collection, wire.Active{}))
	info, err := wire.ParseFunctionInfo(r.getting(on(wire.GetAttributes, 0), wire.AttrID{Page: wire.FunctionsPage, Number: 1}))
	require.NoError(t, err)
	assert.Equal(t, wire.FunctionInfo{ID: cat, CodeLen: uint64(len(code)), Digest: info.Digest, Name: "cat"}, info)

	r.do(extended(wire.Remove, wire.OnFunction, 0, wire.Active{Function: cat}), 0)
	r.do(extended(wire.Remove, wire.OnCollectionBinding, collection, wire.Active{}), 0)
	assert.Zero(t, r.number(id, wire.UserFunction))
	assert.Zero(t, r.number(collection, wire.CollectionFunction))
	assert.EqualValues(t, 3, r.number(0, wire.PartitionUsed))
	_, e = r.runOn(id, wire.Active{Function: cat})
	assert.ErrorContains(t, e, "no such function")
}

func TestCodeIsCheckedAtRegistration(t *testing.T) {
	r := newRig(t, func(l *active.Limits) { l.Code = 1000 })
	for want, code := range map[string][]byte{
		"invalid magic number": []byte("#!/bin/sh"), "exports no function _start": []byte("\x00asm\x01\x00\x00\x00"),
		"imports env.fd_read": wasmtest.Foreign(), "the limit is 1000": make([]byte, 1001),
	} {
		_, e := r.try(extended(wire.Create, wire.OnFunction, 0, wire.Active{Code: code}), 0)
		assert.ErrorContains(t, e, want)
		assert.Equal(t, scsi.IllegalRequest, e.Key)
	}
}

func TestFailedRunsChangeNothing(t *testing.T) {
	for name, c := range map[string]struct {
		code   []byte
		limit  time.Duration
		reason string
	}{
		"exit status":           {wasmtest.CatThenFail(2), 0, "exited with status 3: ...the end"},
		"output, then failure":  {wasmtest.CatThenFail(1), 0, "exited with status 3"},
		"endless loop":          {wasmtest.Spin(), 100 * time.Millisecond, "time limit of 100ms"},
		"exponential recursion": {wasmtest.Exponential(), 100 * time.Millisecond, "time limit of 100ms"},
		"deep stack":            {wasmtest.Recurse(), 0, "stack"},
		"memory growth":         {wasmtest.GrowMemory(), 0, "trapped: unreachable"},
		"table growth":          {wasmtest.GrowTable(1 << 20), 0, "memory limit"},
		"one huge table":        {wasmtest.GrowTable(1 << 27), 0, "memory limit"},
		"endless output":        {wasmtest.Flood(), 0, "output limit of 3000000 bytes"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(l *active.Limits) { l.Time, l.Output = c.limit, 3_000_000 })
			content := strings.Repeat(" ", 600_000) + "...the end"
			id := r.put(content)
			request := extended(wire.Write, wire.DiskToDisk, id, wire.Active{Function: r.register(c.code)})
			request.Address = 1
			_, e := r.try(request, 0)
			require.NotNil(t, e)
			assert.Equal(t, scsi.AbortedCommand, e.Key)
			assert.Contains(t, e.Reason, c.reason)
			assert.True(t, content == r.content(id))
			assert.Len(t, r.dataFiles(), 1)
			assert.NotZero(t, r.register(wasmtest.Cat()), "the device goes on")
		})
	}
}

// start runs a command in the background, and returns once it has pinned its input.
func (r *rig) start(ctx context.Context, request wire.Request) <-chan scsi.Result {
	cdb, out, err := request.Encode()
	require.NoError(r, err)
	done := make(chan scsi.Result, 1)
	time.Sleep(2 * time.Millisecond) // so that the access gets a new timestamp
	before := r.number(request.Object, wire.UserAccessed)
	go func() { done <- r.device.Execute(ctx, &scsi.Command{CDB: cdb, DataOut: out}) }()
	require.Eventually(r, func() bool { return r.number(request.Object, wire.UserAccessed) > before }, time.Minute, time.Millisecond)
	return done
}

func TestPlainIOGoesOnUntilARunIsAborted(t *testing.T) {
	r := newRig(t, func(l *active.Limits) { l.Time = time.Hour })
	before := "before" + strings.Repeat(".", 1<<20) // so that it has a file of its own
	id := r.put(before)
	ctx, abort := context.WithCancel(t.Context())
	done := r.start(ctx, extended(wire.Read, wire.DiskToNetwork, id, wire.Active{Function: r.register(wasmtest.Spin())}))

	pinned := r.dataFiles()[0]
	r.do(writing(id, 2, "FOREhand"), 0)
	assert.Equal(t, "beFOREhand", r.content(id)[:10])
	r.do(on(wire.Remove, id), 0)
	assert.Eventually(t, func() bool { return len(r.dataFiles()) == 1 }, time.Minute, time.Millisecond)
	seen, err := os.ReadFile(pinned)
	require.NoError(t, err)
	assert.True(t, before == string(seen), "the run's input stays as it was")

	abort()
	assert.Equal(t, scsi.TaskAborted, (<-done).Status)
	assert.Eventually(t, func() bool { return len(r.dataFiles()) == 0 }, time.Minute, time.Millisecond)
}

func TestFunctionSeesOnlyItsFolder(t *testing.T) {
	if testing.Short() {
		t.Skip("compiles a Go program to machine code")
	}
	path := filepath.Join(t.TempDir(), "probe.wasm")
	build := exec.Command("go", "build", "-o", path, "./testdata/probe")
	build.Env = append(os.Environ(), "GOOS=wasip1", "GOARCH=wasm")
	out, err := build.CombinedOutput()
	require.NoError(t, err, string(out))
	code, err := os.ReadFile(path)
	require.NoError(t, err)

	r := newRig(t)
	a, b := r.put("one"), r.put("two!")
	r.do(setting(on(wire.SetAttributes, 0),
		wire.Attr{ID: wire.AttrID{Page: wire.NamesPage, Number: 1}, Value: wire.Definition{Name: "shade", Type: wire.Bytes}.Value()}), 0)
	r.do(setting(on(wire.SetAttributes, b), wire.Attr{ID: wire.UserName, Value: []byte("second")}, wire.Attr{ID: colour, Value: []byte("red")},
		wire.Attr{ID: wire.AttrID{Page: wire.NamedValuesPage, Number: 1}, Value: []byte("dark")}), 0)
	assert.Equal(t, `args ["x y" "" "\xff"] env []
/osd [d attrs/ - inputs d text/]
/osd/attrs [d 0/ d 1/]
/ []
/osd/.. []
/osd/inputs "0x10000 0x10000 0 3\n0x10000 0x10001 0 4\n" true
/osd/attrs/1/name "second" true
/osd/attrs/1/0x10000:1 "red" true
/osd/attrs/1/shade "dark" true
/osd/attrs/2/name "" false
/etc/passwd "" false
/osd/../etc/passwd "" false
written false false
input onetwo!
`, r.output(r.collect(a, b), wire.Active{Function: r.register(code), Args: []string{"x y", "", "\xff"}}))
}

func TestACollectionCanBeReadInTheOrderOfItsNames(t *testing.T) {
	r := newRig(t)
	var ids []wire.ID
	for i, name := range []string{"c", "a", "", "b", "a"} {
		ids = append(ids, r.put(fmt.Sprint(i)))
		r.do(setting(on(wire.SetAttributes, ids[i]), wire.Attr{ID: wire.UserName, Value: []byte(name)}), 0)
	}
	collection, cat := r.collect(ids...), r.register(wasmtest.Cat())
	assert.Equal(t, "01234", r.output(collection, wire.Active{Function: cat}))
	r.do(setting(on(wire.SetAttributes, collection), wire.Attr{ID: wire.CollectionByName, Value: []byte{1}}), 0)
	assert.Equal(t, "21430", r.output(collection, wire.Active{Function: cat}))
	assert.Equal(t, "143", r.output(collection, wire.Active{Function: cat, Ranges: []wire.Range{{Offset: 1, Length: 3}}}))
}
