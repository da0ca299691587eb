package iscsi

import (
	"context"
	"encoding/binary"
	"hash/crc32"
	"net"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"osdtarget/scsi"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The commands of the fake unit.
const (
	opMove     = 0xC0 // takes and gives as many bytes as its CDB says
	opEchoCDB  = 0xC1
	opHold     = 0xC2 // runs until it is released or aborted
	opStubborn = 0xC3 // runs until it is released, and then ends with GOOD
	opSlowStop = 0xC4 // runs until it is released, and then heeds an abort
	opNothing  = 0xC5 // claims to have filled its buffer, for benchmarks
)

// unit is a fake logical unit.
type unit struct {
	started chan held
}

// held is a command that waits in the unit.
type held struct {
	id      byte
	ctx     context.Context
	release chan struct{}
}

func (*unit) Identity() scsi.Identity {
	return scsi.Identity{DeviceType: 0x11, Vendor: "TEST", Product: "FAKE UNIT", Revision: "1", Serial: "42"}
}

func (*unit) Operations() (ops []scsi.Operation) {
	for code := uint8(opMove); code <= opNothing; code++ {
		ops = append(ops, scsi.Operation{Code: code, CDBLen: 16})
	}
	return ops
}

func (u *unit) Execute(ctx context.Context, cmd *scsi.Command) scsi.Result {
	switch cmd.CDB[0] {
	case opMove:
		return move(cmd)
	case opEchoCDB:
		return cmd.Reply(cmd.CDB, len(cmd.CDB))
	case opNothing:
		return scsi.Result{DataInLen: len(cmd.DataIn)}
	}
	h := held{id: cmd.CDB[1], ctx: ctx, release: make(chan struct{})}
	u.started <- h
	aborted := ctx.Done()
	if cmd.CDB[0] != opHold {
		aborted = nil
	}
	select {
	case <-h.release:
	case <-aborted:
	}
	if ctx.Err() != nil && cmd.CDB[0] != opStubborn {
		return scsi.Result{Status: scsi.TaskAborted}
	}
	return scsi.Result{}
}

// moveCDB has the unit check that its Data-Out is out, and reply with pattern(in).
func moveCDB(out []byte, in int) []byte {
	cdb := binary.BigEndian.AppendUint32([]byte{opMove, 0, 0, 0}, uint32(len(out)))
	cdb = binary.BigEndian.AppendUint32(cdb, uint32(in))
	return binary.BigEndian.AppendUint32(cdb, crc32.ChecksumIEEE(out))
}

// failing makes a moveCDB end with CHECK CONDITION after its data.
func failing(cdb []byte) []byte {
	cdb[1] = 1
	return cdb
}

var pastEnd = scsi.Sense{Key: scsi.RecoveredError, Code: scsi.ReadPastEnd}.Bytes()

func move(cmd *scsi.Command) scsi.Result {
	out, in := int(binary.BigEndian.Uint32(cmd.CDB[4:])), int(binary.BigEndian.Uint32(cmd.CDB[8:]))
	if out <= len(cmd.DataOut) && crc32.ChecksumIEEE(cmd.DataOut[:out]) != binary.BigEndian.Uint32(cmd.CDB[12:]) {
		return scsi.Sense{Key: scsi.Miscompare}.Result()
	}
	result := cmd.Reply(pattern(in), in)
	result.DataOutResidual = len(cmd.DataOut) - out
	if cmd.CDB[1] == 1 {
		result.Status, result.Sense = scsi.CheckCondition, pastEnd
	}
	return result
}

// pattern returns bytes that differ with their length, and repeat at no power of two.
func pattern(length int) []byte {
	b := make([]byte, length)
	for i := range min(length, 251) {
		b[i] = byte(i + length)
	}
	for filled := 251; filled < length; filled *= 2 {
		copy(b[filled:], b[:filled])
	}
	return b
}

// fixture is a running server with the fake unit.
type fixture struct {
	*unit
	t      testing.TB
	server *Server
	addr   Address
	cfg    DialConfig
}

func serveOn(t testing.TB, l net.Listener, cfg ServerConfig) *fixture {
	u := &unit{started: make(chan held, 1024)}
	f := serveUnit(t, u, l, cfg)
	f.unit = u
	return f
}

func serveUnit(t testing.TB, u scsi.LogicalUnit, l net.Listener, cfg ServerConfig) *fixture {
	f := &fixture{t: t}
	var err error
	f.server, err = NewServer(scsi.NewTarget(u, nil), cfg)
	require.NoError(t, err)
	f.addr = Address{Host: l.Addr().String(), IQN: f.server.cfg.IQN}
	f.cfg.dial = new(net.Dialer).DialContext
	served := make(chan error, 1)
	go func() { served <- f.server.Serve(l) }()
	t.Cleanup(func() {
		_ = f.server.Shutdown(t.Context()) // which has ended, so nothing is waited for
		require.NoError(t, <-served)
		require.Zero(t, f.server.memory.Used(), "memory outlived its session")
	})
	return f
}

func listen(t testing.TB) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	return l
}

// serveTCP serves on a loopback socket.
func serveTCP(t testing.TB) *fixture { return serveOn(t, listen(t), ServerConfig{}) }

// servePipes serves in memory, which testing/synctest needs.
func servePipes(t testing.TB, cfg ServerConfig) *fixture {
	l := newPipeListener()
	f := serveOn(t, l, cfg)
	f.cfg.dial = l.dial
	return f
}

// dial returns a session that is past its unit attention.
func (f *fixture) dial() *Session {
	s, err := Dial(f.t.Context(), f.addr, f.cfg)
	require.NoError(f.t, err)
	f.t.Cleanup(func() { require.NoError(f.t, s.Close()) })
	requireAttention(f.t, s)
	return s
}

func requireAttention(t testing.TB, s *Session) {
	t.Helper()
	result, err := s.Do(t.Context(), &scsi.Command{CDB: make([]byte, 6)})
	require.NoError(t, err)
	requireSense(t, result.Sense, scsi.UnitAttention, scsi.PowerOnOrReset)
}

func requireSense(t testing.TB, data []byte, key scsi.SenseKey, code scsi.SenseCode) scsi.Sense {
	t.Helper()
	sense, err := scsi.ParseSense(data)
	require.NoError(t, err)
	require.Equal(t, key, sense.Key, sense.String())
	require.Equal(t, code, sense.Code, sense.String())
	return sense
}

type pipeListener struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func newPipeListener() *pipeListener {
	return &pipeListener{conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (l *pipeListener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 3260} }

func (l *pipeListener) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case c := <-l.conns:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) dial(context.Context, string, string) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case l.conns <- far:
		return near, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}
