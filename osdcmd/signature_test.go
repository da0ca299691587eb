package osdcmd_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // the standard's algorithm
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// handSigner signs as the documents say, and shares no code with the device or the client.
type handSigner struct {
	*keyedRig
	newHash           func() hash.Hash
	algorithm, method byte
	nonces            byte
}

func (h *handSigner) mac(key []byte, parts ...[]byte) []byte {
	mac := hmac.New(h.newHash, key)
	mac.Write(slices.Concat(parts...))
	return mac.Sum(nil)
}

func inField(value []byte) []byte { return append(slices.Clone(value), make([]byte, 32-len(value))...) }

func counts(lengths ...int) (b []byte) {
	for _, n := range lengths {
		b = binary.BigEndian.AppendUint64(b, uint64(n))
	}
	return b
}

// capability returns one for a user object and working key 7, and its key.
func (h *handSigner) capability(secret []byte, id wire.ID, permissions byte) (capability, key []byte) {
	c := make([]byte, 104)
	c[0], c[1], c[2], c[48], c[49], c[55] = 2, 7<<4|h.algorithm, h.method, 0x80, permissions, 0x10
	copy(c[10:], "audit and discriminator, signed")
	copy(c[72:], counts(int(part), int(id), -1, 0))
	return c, h.mac(secret, c, h.system[:])
}

// start fills in a CDB's security fields, and returns the request value. The blocks are at multiples of 256.
func (h *handSigner) start(cdb, capability, key []byte, inBlock, outBlock uint32) []byte {
	copy(cdb[80:], capability)
	binary.BigEndian.PutUint32(cdb[228:], inBlock)
	binary.BigEndian.PutUint32(cdb[232:], outBlock)
	value := h.mac(key, h.token)
	if h.method > 1 {
		h.nonces++
		copy(cdb[216:], append(counts(int(h.now.Load()))[2:], h.nonces))
		value = h.mac(key, cdb)
	}
	copy(cdb[184:], value)
	return value
}

// setWorkingKey sets key 7 of the partition, and returns its authentication half.
func (h *handSigner) setWorkingKey() []byte {
	parent := keyAt(wire.PartitionKey, part)
	cdb := append(unhex(h, "7f000000000000e4 8898 00 33 00000000 0000000000010000 07"), "by handa seed of 20 bytes 0"...)
	cdb = append(cdb, make([]byte, 236-len(cdb))...)
	c := make([]byte, 104)
	c[0], c[1], c[2], c[48], c[50], c[55], c[77] = 2, h.algorithm, h.method, 0x02, 0xA0, 0x20, 1
	h.start(cdb, c, h.mac(parent.Authentication, c, h.system[:]), 0xFFFFFFFF, 0xFFFFFFFF)
	require.Nil(h, h.senseOf(h.execute(&scsi.Command{CDB: cdb})))
	return h.mac(parent.Generation, []byte("a seed of 20 bytes 1"))
}

func (h *handSigner) encode(request wire.Request) (cdb, out []byte) {
	cdb, out, err := request.Encode()
	require.NoError(h, err)
	return cdb, out
}

func TestSigningByHand(t *testing.T) {
	for algorithm, newHash := range []func() hash.Hash{sha1.New, sha1.New, sha256.New} {
		for method := byte(1); method <= 3; method++ {
			t.Run(fmt.Sprint("algorithm ", algorithm, " method ", method), func(t *testing.T) {
				h := &handSigner{keyedRig: newKeyedRig(t), newHash: newHash, algorithm: byte(algorithm), method: method}
				id := h.put("")
				secret := h.setWorkingKey()
				h.write(secret, id)
				h.read(secret, id, 5)
				h.read(secret, id, 8)
				h.copy(secret, id)
			})
		}
	}
}

// write has a continuation segment, data, a get list and a set list.
func (h *handSigner) write(secret []byte, id wire.ID) {
	request := asking(setting(writing(id, 0, "lohel"), uintAttr(colour, 1)), wire.CurrentCheckValue)
	request.Scatter = []wire.Range{{Offset: 3, Length: 2}, {Length: 3}}
	request.RetrieveAfter(0, 256)
	cdb, out := h.encode(request)
	capability, key := h.capability(secret, id, 0x50)
	value := h.start(cdb, capability, key, 1, 1)
	segment, data, get, set := out[:80], out[80:85], out[88:104], out[104:]
	if h.method > 1 {
		copy(segment[8:], h.mac(key, value, segment))
	}
	if h.method == 3 {
		n := counts(len(data), len(set), len(get))
		out = slices.Concat(out, make([]byte, 256-len(out)), n, inField(h.mac(key, value, n, data, set, get)))
	}
	reply := make([]byte, 256+48)
	require.Nil(h, h.senseOf(h.execute(&scsi.Command{CDB: cdb, DataOut: out, DataIn: reply})))
	assert.Equal(h, "hello", h.content(id))
	if h.method > 1 {
		assert.Equal(h, inField(h.mac(key, cdb[216:228], []byte{0})), reply[24:56])
	}
	if n := counts(0, 56); h.method == 3 {
		assert.Equal(h, slices.Concat(n, inField(h.mac(key, value, n, reply[:56]))), reply[256:])
	}
}

// read has no lists. Past the end it has both data and sense.
func (h *handSigner) read(secret []byte, id wire.ID, length uint64) {
	cdb, _ := h.encode(at(wire.Read, id, 0, length))
	capability, key := h.capability(secret, id, 0x80)
	value := h.start(cdb, capability, key, 1, 0xFFFFFFFF)
	reply := make([]byte, 256+48)
	result := h.execute(&scsi.Command{CDB: cdb, DataIn: reply})
	assert.Equal(h, "hello", string(reply[:5]))
	assert.Equal(h, length == 5, result.Status == scsi.Good)
	if n := counts(5, 0); h.method == 3 {
		assert.Equal(h, slices.Concat(n, inField(h.mac(key, value, n, []byte("hello")))), reply[256:result.DataInLen])
	}
	if length == 5 || h.method == 1 {
		return
	}
	before := result.Sense[:len(result.Sense)-32]
	assert.Equal(h, []byte{0x07, 32}, before[len(before)-2:])
	assert.Equal(h, inField(h.mac(key, cdb[216:228], []byte{2}, before, make([]byte, 32))), result.Sense[len(before):])

	cdb[184] ^= 1
	result = h.execute(&scsi.Command{CDB: cdb, DataIn: reply})
	h.pointsTo(184, h.senseOf(result))
	assert.Equal(h, append([]byte{0x07, 32}, make([]byte, 32)...), result.Sense[len(result.Sense)-34:])
}

// copy has two extension capabilities.
func (h *handSigner) copy(secret []byte, id wire.ID) {
	other := h.put(", world")
	capability, key := h.capability(secret, freeObject, 0x48)
	request := copying(wire.CopyUserObjects, freeObject, id, other)
	for _, source := range []wire.ID{other, id} {
		extension, extensionKey := h.capability(secret, source, 0x80)
		request.Capabilities, key = append(request.Capabilities, extension...), h.mac(key, extensionKey)
	}
	cdb, out := h.encode(request)
	assert.Equal(h, unhex(h, "ffee 0000 000000d0"), out[len(out)-216:][:8])
	if value := h.start(cdb, capability, key, 0xFFFFFFFF, 0xFFFFFFFF); h.method > 1 {
		copy(out[8:], h.mac(key, value, out))
	}
	require.Nil(h, h.senseOf(h.execute(&scsi.Command{CDB: cdb, DataOut: out})))
	assert.Equal(h, "hello, world", h.content(freeObject))
}

func TestAnyChangeToWhatIsSignedIsRefused(t *testing.T) {
	r, _ := newFurnishedRig(t)
	write := asking(setting(writing(plainObject, 0, "8 bytes!"), uintAttr(colour, 2)), colour)
	write.Scatter = []wire.Range{{Length: 8}}
	for _, r.method = range signedMethods {
		for _, request := range []wire.Request{write, copying(wire.CopyUserObjects, 0, plainObject)} {
			r.changesNothing(func() {
				r.changeEachCDBByte(request)
				r.changeEachDataOutByte(request)
			})
			r.must(request)
		}
	}
}

func (r *keyedRig) changeEachCDBByte(request wire.Request) {
	from, to := 0, 236
	if r.method == wire.CapKey {
		from, to = 80, 216
	}
	for i := from; i < to; i++ {
		for _, bit := range []byte{0x04, 0x80} { // neither makes the method NOSEC
			cmd := r.sign(request).Command
			cmd.CDB[i] ^= bit
			e := r.senseOf(r.execute(cmd))
			require.NotNil(r, e, "%v, byte %d", r.method, i)
			// Some bytes choose the command or the key, and so are judged before there is a value to compare.
			choosesKey := i < 10 || i >= 48 && i < 52 || i == 81 || i == 82 || i >= 152 && i < 160
			if !choosesKey {
				r.pointsTo(184, e, r.method, i)
			}
		}
	}
}

func (r *keyedRig) changeEachDataOutByte(request wire.Request) {
	sample := r.sign(request).Command
	from, to := 0, len(sample.DataOut)
	if r.method < wire.AllData {
		to = int(binary.BigEndian.Uint32(sample.CDB[48:]))
	}
	if r.method == wire.CapKey {
		from = to - 104*len(request.Sources)
	}
	for i := from; i < to; i++ {
		cmd := r.sign(request).Command
		cmd.DataOut[i] ^= 0x04
		e := r.senseOf(r.execute(cmd))
		if request.Sources == nil {
			r.hasCode(0x260F, e, r.method, i)
		}
		require.NotNil(r, e, "%v, byte %d", r.method, i)
	}
	if r.method == wire.AllData {
		for length := range to {
			cmd := r.sign(request).Command
			cmd.DataOut = cmd.DataOut[:length]
			require.NotNil(r, r.senseOf(r.execute(cmd)), "cut to %d bytes", length)
		}
	}
}

func TestDataOutCountsMustCoverAllThatIsUsed(t *testing.T) {
	h := newHandSigner(t)
	id, secret := h.put("old"), h.setWorkingKey()
	h.changesNothing(func() {
		for _, short := range [][3]int{{1, 0, 0}, {8, 0, 0}, {0, 1, 0}, {0, 0, 1}} {
			request := asking(setting(writing(id, 0, "8 bytes!"), uintAttr(colour, 1)), wire.CurrentCheckValue)
			request.RetrieveAfter(0, 256)
			cdb, out := h.encode(request)
			capability, key := h.capability(secret, id, 0x50)
			value := h.start(cdb, capability, key, 1, 1)
			data, set, get := out[:8-short[0]], out[24:len(out)-short[1]], out[8:24-short[2]]
			n := counts(len(data), len(set), len(get))
			out = slices.Concat(out, make([]byte, 256-len(out)), n, h.mac(key, value, n, data, set, get))
			h.hasCode(0x260F, h.senseOf(h.execute(&scsi.Command{CDB: cdb, DataOut: out, DataIn: make([]byte, 512)})), short)
		}
		cdb, out := h.encode(writing(id, 0, "8 bytes!"))
		capability, key := h.capability(secret, id, 0x40)
		h.start(cdb, capability, key, 0xFFFFFFFF, 0xFFFFFFFF)
		h.hasCode(0x260F, h.senseOf(h.execute(&scsi.Command{CDB: cdb, DataOut: out})), "no block")
	})
}

func TestAnyChangeToASignedReplyIsCaught(t *testing.T) {
	r, _ := newFurnishedRig(t)
	// verifies reports whether a changed reply passes. One that does must be as it was, as far as the method covers it.
	verifies := func(request wire.Request, change func(*scsi.Result, []byte)) bool {
		want, wantSense := r.sendWith(request, r.issue(request)...)
		signed, buffer := r.signAt(r.clock(), request, r.issue(request)...)
		result := r.execute(signed.Command)
		change(&result, signed.Command.DataIn)
		result, err := signed.Verify(result)
		if err == nil && r.method == wire.AllData {
			require.Equal(t, want, buffer[:result.DataInLen])
			require.Equal(t, wantSense, r.senseOf(result))
		}
		return err == nil
	}
	whole, short, refused := asking(at(wire.Read, plainObject, 0, 10), colour), asking(at(wire.Read, plainObject, 5, 10), colour), at(wire.Read, freeObject, 0, 1)
	for _, r.method = range signedMethods[1:] {
		sample := r.sign(whole).Command
		replyLen, valueAt := r.execute(sample).DataInLen, replyRoom+24
		for i := range replyLen {
			passes := verifies(whole, func(_ *scsi.Result, reply []byte) { reply[i] ^= 1 })
			isSigned := i >= valueAt && i < valueAt+32 || r.method == wire.AllData && (i < 10 || i >= replyLen-48)
			require.False(t, isSigned && passes, "%v, byte %d", r.method, i)
		}
		for _, request := range []wire.Request{short, refused} {
			for i := range r.execute(r.sign(request).Command).Sense {
				require.False(t, verifies(request, func(result *scsi.Result, _ []byte) { result.Sense[i] ^= 1 }), "%v, sense byte %d", r.method, i)
			}
			require.False(t, verifies(request, func(result *scsi.Result, _ []byte) { result.Status, result.Sense = scsi.Good, nil }), "made GOOD")
		}
		require.False(t, verifies(whole, func(result *scsi.Result, _ []byte) { *result = wire.BadField(24, "no such object").Sense().Result() }))
		require.False(t, verifies(whole, func(_ *scsi.Result, reply []byte) { copy(reply, sample.DataIn) }), "another command's reply")
	}
}

func TestCapKeyIsTiedToItsSession(t *testing.T) {
	r := newKeyedRig(t)
	r.method = wire.CapKey
	cmd := r.sign(on(wire.Create, 0)).Command
	require.Nil(t, r.senseOf(r.execute(cmd)))
	r.connect()
	r.pointsTo(184, r.senseOf(r.execute(cmd)))
}

func TestSignedCommandsGoThroughTheTunnel(t *testing.T) {
	r := newKeyedRig(t)
	id := r.put("")
	r.secure(0, wire.CapKey)
	tunnelled := func(request wire.Request, capabilities ...wire.Capability) ([]byte, *wire.Error) {
		signed, buffer := r.signAt(r.clock(), request, r.issue(request, capabilities...)...)
		result := r.execute(scsi.Submit(1, signed.Command))
		result.DataInLen = r.execute(scsi.FetchPart(1, 0, signed.Command.DataIn)).DataInLen
		result, err := signed.Verify(result)
		require.NoError(t, err)
		return buffer[:result.DataInLen], r.senseOf(result)
	}
	for _, r.method = range signedMethods {
		text := []byte(r.method.String())
		_, e := tunnelled(setting(writing(id, 0, string(text)), uintAttr(wire.UserLength, uint64(len(text)))))
		require.Nil(t, e)
		data, e := tunnelled(at(wire.Read, id, 0, 100))
		assert.Equal(t, scsi.RecoveredError, e.Key)
		assert.True(t, bytes.Equal(text, data), "%q", data)
		_, e = tunnelled(on(wire.Remove, id), forObject(id, pRead))
		r.pointsTo(129, e)
		_, e = tunnelled(settingKey(wire.WorkingKey, part))
		require.Nil(t, e)
	}
}

func newHandSigner(t testing.TB) *handSigner {
	return &handSigner{keyedRig: newKeyedRig(t), newHash: sha256.New, algorithm: 2, method: 3}
}
