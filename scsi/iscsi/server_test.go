package iscsi

import (
	"context"
	"errors"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

func TestNewServerChecksItsConfig(t *testing.T) {
	target := scsi.NewTarget(new(unit), nil)
	for _, name := range []string{"", "iqn.2001-04.com.example", "iqn.2001-04.com.example:a.b-c:d", "eui.02004567A425678D", "naa.52004567BA64678D"} {
		_, err := NewServer(target, ServerConfig{IQN: name})
		require.NoError(t, err)
	}
	for _, name := range []string{"osd", "iqn.2026-13.a", "iqn.2026-12.Example", DefaultIQN + "\n", DefaultIQN + "/0", "eui.12", DefaultIQN + strings.Repeat("x", 200)} {
		_, err := NewServer(target, ServerConfig{IQN: name})
		require.ErrorContains(t, err, "is not an iSCSI name")
	}
	for _, cfg := range []ServerConfig{{MaxSessions: -1}, {MaxSessions: 1 << 16}, {LoginTimeout: -1}} {
		_, err := NewServer(target, cfg)
		require.Error(t, err)
	}
}

func (f *fixture) shutDown(ctx context.Context) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f.server.Shutdown(ctx) }()
	return done
}

func TestShutdownDrains(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p, idle, notLoggedIn := f.session(""), f.session(""), f.connect()
		tag := p.hold(opHold, pdu.Simple)
		running := <-f.started
		p.send(p.command(moveCDB(pattern(8), 0), pdu.Final|pdu.Write, 8), nil)
		write, data := p.tag, p.dataOut(pdu.Final, p.expect(pdu.R2T).Get(pdu.TransferTag), 0, 0)

		done := f.shutDown(t.Context())
		synctest.Wait()
		p.expectLogoutAsked()
		idle.expectLogoutAsked()
		idle.expectClosed()
		notLoggedIn.expectClosed()
		_, err := Dial(t.Context(), f.addr, f.cfg)
		require.ErrorIs(t, err, net.ErrClosed)

		p.hold(opHold, pdu.Simple)
		require.Equal(t, "the target is shutting down", p.expectSense(scsi.NotReady, 0x0400).Reason())
		p.send(data, pattern(8))
		p.expectStatus(write, scsi.Good)
		require.NoError(t, running.ctx.Err())
		require.Empty(t, done)
		close(running.release)
		p.expectStatus(tag, scsi.Good)
		p.expectClosed()
		require.NoError(t, <-done)
	})
}

// A socket that is closed with unread input is reset, and loses what it has yet to send.
func TestShutdownDeliversALongReplyToAPeerThatKeepsTalking(t *testing.T) {
	const size = 1 << 20
	f := serveTCP(t)
	p := f.session("MaxRecvDataSegmentLength=1048576 MaxBurstLength=1048576")
	p.send(p.command(moveCDB(nil, size), pdu.Final|pdu.Read, size), nil)
	require.NoError(t, p.in.Next(size))
	done := f.shutDown(t.Context())
	time.Sleep(20 * time.Millisecond)
	p.send(pdu.NewImmediate(pdu.NOPOut, pdu.Final, pdu.NoTag), nil)
	data, err := p.in.Data()
	require.NoError(t, err)
	require.Equal(t, pattern(size), data)
	p.expectLogoutAsked()
	p.expectClosed()
	require.NoError(t, <-done)
}

func TestShutdownAbortsWhenItsContextEnds(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		p, deaf := f.session(""), f.session("")
		p.hold(opSlowStop, pdu.Simple)
		running := <-f.started
		deaf.send(deaf.immediate(pdu.NOPOut, pdu.Final), nil)
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		start, done := time.Now(), f.shutDown(ctx)
		p.expectLogoutAsked()
		<-running.ctx.Done()
		require.Equal(t, 5*time.Second, time.Since(start))
		p.expectClosed()
		time.Sleep(time.Minute)
		require.Empty(t, done, "the command is still running")
		close(running.release)
		require.ErrorIs(t, <-done, context.DeadlineExceeded)
	})
}

func TestServeAfterShutdown(t *testing.T) {
	f := serveTCP(t)
	require.NoError(t, f.server.Shutdown(t.Context()))
	l := listen(t)
	require.NoError(t, f.server.Serve(l))
	require.ErrorIs(t, l.Close(), net.ErrClosed)
}

// failingListener fails with each of its errors before it works.
type failingListener struct {
	*pipeListener
	errs []error
}

func (l *failingListener) Accept() (net.Conn, error) {
	if len(l.errs) == 0 {
		return l.pipeListener.Accept()
	}
	err := l.errs[0]
	l.errs = l.errs[1:]
	return nil, &net.OpError{Op: "accept", Err: os.NewSyscallError("accept4", err)}
}

func TestServeOutlastsOnlyTemporaryErrors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &failingListener{newPipeListener(), []error{syscall.EMFILE, syscall.ENFILE, syscall.ENOBUFS, syscall.ECONNABORTED}}
		f := serveOn(t, l, ServerConfig{})
		f.cfg.dial = l.dial
		start := time.Now()
		f.session("").stillWorks()
		require.Equal(t, 75*time.Millisecond, time.Since(start))

		broken := errors.New("broken for good")
		require.ErrorIs(t, f.server.Serve(&failingListener{newPipeListener(), []error{broken}}), broken)
	})
}
