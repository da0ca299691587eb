package iscsi

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// peer is either end of a connection, driven PDU by PDU.
type peer struct {
	t      testing.TB
	socket net.Conn
	in     *pdu.Reader
	cmdSN  uint32
	tag    uint32
	isid   pdu.ISID
}

func newPeer(t testing.TB, socket net.Conn) *peer {
	require.NoError(t, socket.SetDeadline(time.Now().Add(time.Minute)))
	t.Cleanup(func() { _ = socket.Close() })
	return &peer{t: t, socket: socket, in: pdu.NewReader(socket), cmdSN: 1}
}

var lastISID atomic.Uint32

// connect returns an initiator that has not logged in, with an ISID of its own.
func (f *fixture) connect() *peer {
	socket, err := f.cfg.dial(f.t.Context(), "tcp", f.addr.Host)
	require.NoError(f.t, err)
	p := newPeer(f.t, socket)
	binary.BigEndian.PutUint32(p.isid[2:], lastISID.Add(1))
	return p
}

const (
	hello       = "InitiatorName=iqn.2026-12.test.example:raw TargetName=" + DefaultIQN + " "
	helloPortal = "InitiatorName=iqn.2026-12.test.example:raw SessionType=Discovery "
)

var toFullFeature = pdu.Move(pdu.Operational, pdu.FullFeature)

// session returns an initiator that has offered these keys and is past its unit attention.
func (f *fixture) session(offer string) *peer {
	p := f.connect()
	p.start(offer)
	return p
}

func (p *peer) start(offer string) {
	p.t.Helper()
	p.enter(hello + offer)
	p.send(p.command(make([]byte, 6), pdu.Final, 0), nil)
	p.expectSense(scsi.UnitAttention, scsi.PowerOnOrReset)
}

// enter completes a login, and takes up the digests that the target agrees to.
func (p *peer) enter(pairs string) {
	p.t.Helper()
	r := p.login(toFullFeature, pairs)
	require.Zero(p.t, r.LoginStatus())
	p.in.Digests = pdu.Digests{Header: r.value("HeaderDigest") == "CRC32C", Data: r.value("DataDigest") == "CRC32C"}
}

// text encodes pairs that are separated by spaces.
func text(pairs string) []byte {
	return []byte(strings.Join(append(strings.Fields(pairs), ""), "\x00"))
}

func unhex(t testing.TB, digits string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(digits), ""))
	require.NoError(t, err)
	return b
}

// received is a PDU that has arrived.
type received struct {
	*pdu.Header
	data []byte
}

func (r received) pairs() []string {
	return strings.Fields(strings.ReplaceAll(string(r.data), "\x00", " "))
}

func (r received) value(key string) string {
	for _, pair := range r.pairs() {
		if value, ok := strings.CutPrefix(pair, key+"="); ok {
			return value
		}
	}
	return ""
}

func encode(p pdu.PDU) []byte { return encodeWith(pdu.Digests{}, p) }

func encodeWith(digests pdu.Digests, p pdu.PDU) []byte {
	var b bytes.Buffer
	s := pdu.NewSender(&b)
	s.UseDigests(digests)
	s.Queue(p)
	s.Close()
	_ = s.Run() // a bytes.Buffer does not fail
	return b.Bytes()
}

func (p *peer) write(b []byte) {
	p.t.Helper()
	_, err := p.socket.Write(b)
	require.NoError(p.t, err)
}

func (p *peer) send(h pdu.Header, data []byte) {
	p.t.Helper()
	p.write(encodeWith(p.in.Digests, pdu.PDU{Header: h, Data: data}))
}

func (p *peer) expect(op pdu.Opcode) received {
	p.t.Helper()
	require.NoError(p.t, p.in.Next(1<<24))
	h := p.in.Header
	data, err := p.in.Data()
	require.NoError(p.t, err)
	require.Equal(p.t, op, h.Opcode(), "header % x, data %.200q", h, data)
	return received{&h, data}
}

func (p *peer) expectBytes(want []byte) {
	p.t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(p.socket, got)
	require.NoError(p.t, err)
	require.Equal(p.t, want, got)
}

func (p *peer) expectStatus(tag uint32, status scsi.Status) received {
	p.t.Helper()
	r := p.expect(pdu.Response)
	require.Equal(p.t, tag, r.Get(pdu.TaskTag))
	require.Equal(p.t, status, r.Status(), "%q", r.data)
	return r
}

func (p *peer) expectSense(key scsi.SenseKey, code scsi.SenseCode) scsi.Sense {
	p.t.Helper()
	return requireSense(p.t, pdu.Sense(p.expectStatus(p.tag, scsi.CheckCondition).data), key, code)
}

func (p *peer) expectOutcome(op pdu.Opcode, want pdu.Outcome) received {
	p.t.Helper()
	r := p.expect(op)
	require.Equal(p.t, want, r.Outcome())
	return r
}

func (p *peer) expectClosed() {
	p.t.Helper()
	require.ErrorIs(p.t, p.in.Next(1<<24), io.EOF)
	require.NoError(p.t, p.socket.Close())
}

// immediate returns a request with a new task tag.
func (p *peer) immediate(op pdu.Opcode, flags pdu.Flags) pdu.Header {
	p.tag++
	h := pdu.NewImmediate(op, flags, p.tag)
	h.Set(pdu.CmdSN, p.cmdSN)
	if op == pdu.NOPOut || op == pdu.TextRequest {
		h.Set(pdu.TransferTag, pdu.NoTag)
	}
	if op == pdu.LoginRequest {
		h.SetISID(p.isid)
	}
	return h
}

// numbered returns a request that takes the next CmdSN.
func (p *peer) numbered(op pdu.Opcode, flags pdu.Flags) pdu.Header {
	h := p.immediate(op, flags)
	h[0] = byte(op)
	p.cmdSN++
	return h
}

func (p *peer) login(flags pdu.Flags, pairs string) received {
	p.t.Helper()
	p.send(p.immediate(pdu.LoginRequest, flags), text(pairs))
	return p.expect(pdu.LoginResponse)
}

func (p *peer) command(cdb []byte, flags pdu.Flags, length int) pdu.Header {
	h := p.numbered(pdu.Command, flags)
	h.Set(pdu.ExpectedLength, uint32(length))
	copy(h.CDB(), cdb)
	return h
}

// hold sends a command that waits in the unit under the low byte of its tag, and returns the tag.
func (p *peer) hold(op byte, attribute pdu.Attribute) uint32 {
	p.t.Helper()
	p.send(p.command([]byte{op, byte(p.tag + 1)}, pdu.Final|pdu.Flags(attribute), 0), nil)
	return p.tag
}

// dataOut returns a Data-Out header for the latest command.
func (p *peer) dataOut(flags pdu.Flags, transferTag, dataSN uint32, offset int) pdu.Header {
	h := pdu.New(pdu.DataOut, flags, p.tag)
	h.Set(pdu.TransferTag, transferTag)
	h.Set(pdu.DataSN, dataSN)
	h.Set(pdu.BufferOffset, uint32(offset))
	return h
}

func (p *peer) manage(function pdu.Function, victim uint32) {
	p.t.Helper()
	h := p.immediate(pdu.TaskRequest, pdu.Final|pdu.Flags(function))
	h.Set(pdu.RefTaskTag, victim)
	h.Set(pdu.RefCmdSN, p.cmdSN-1)
	p.send(h, nil)
}

// ping shows that the target has dealt with everything sent so far, and has nothing else to say.
func (p *peer) ping() received {
	p.t.Helper()
	p.send(p.immediate(pdu.NOPOut, pdu.Final), nil)
	return p.expect(pdu.NOPIn)
}

// stillWorks runs a write, and shows that the window is wide open afterwards.
func (p *peer) stillWorks() {
	p.t.Helper()
	data := pattern(100)
	p.send(p.command(moveCDB(data, 0), pdu.Final|pdu.Write, len(data)), nil)
	p.send(p.dataOut(pdu.Final, p.expect(pdu.R2T).Get(pdu.TransferTag), 0, 0), data)
	r := p.expectStatus(p.tag, scsi.Good)
	require.Equal(p.t, p.cmdSN, r.Get(pdu.ExpCmdSN))
	require.Equal(p.t, p.cmdSN+127, r.Get(pdu.MaxCmdSN))
}
