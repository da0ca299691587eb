// Package bsg stands in for Linux's old bsg driver. A [Bridge] keeps a made-up
// /dev and /sys in a private folder, with a socket for the device. The library
// of package preload leads a program there, and the bridge passes the program's
// commands to a target. preload/c/device.c describes the messages.
package bsg

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"osdtarget/internal/bsg/preload"
	"osdtarget/scsi"
)

const (
	// maxRunning is how many commands are at the target at once. Others wait their turn.
	maxRunning = 64
	// maxUnread is how many commands of one descriptor the bridge holds, running or finished.
	maxUnread = 2048
	// acceptPause is the wait for descriptors to come free.
	acceptPause = 50 * time.Millisecond
)

// Bridge serves one device.
type Bridge struct {
	target        scsi.Transport
	root, library string
	listener      *net.UnixListener
	running       chan struct{}
	serving       sync.WaitGroup

	warn func(error)
	// hasWarned keeps a run of failures to one warning.
	hasWarned atomic.Bool

	// drain makes connections take no new commands, and abort ends those that they have.
	drain, abort context.CancelFunc
}

// Start makes the device. The context bounds only the building of the library.
// warn is told why commands fail without an answer.
func Start(ctx context.Context, target scsi.Transport, warn func(error)) (*Bridge, error) {
	root, err := makeRoot()
	if err != nil {
		return nil, fmt.Errorf("cannot make a folder for the device; set $TMPDIR to another place: %w", err)
	}
	b := &Bridge{target: target, root: root, library: filepath.Join(root, "preload.so"), running: make(chan struct{}, maxRunning), warn: warn}
	if err := b.furnish(ctx); err != nil {
		return nil, errors.Join(err, os.RemoveAll(root))
	}
	var lifetime, open context.Context
	lifetime, b.abort = context.WithCancel(context.Background())
	open, b.drain = context.WithCancel(lifetime)
	b.serving.Go(func() { b.accept(lifetime, open) })
	return b, nil
}

// furnish puts the library, the socket and the tree in the root.
func (b *Bridge) furnish(ctx context.Context) error {
	library, err := preload.Library(ctx, b.root)
	if err != nil {
		return err
	}
	// The link gives it a path that LD_PRELOAD can hold.
	if err := os.Symlink(library, b.library); err != nil {
		return err
	}
	if b.listener, err = net.ListenUnix("unixpacket", &net.UnixAddr{Name: filepath.Join(b.root, socketName)}); err != nil {
		return err
	}
	if err := plantTree(b.root); err != nil {
		return errors.Join(err, b.listener.Close())
	}
	return nil
}

// Environ returns this process's environment with what leads a program to the device.
// Where a name comes twice the last counts, as in package exec.
func (b *Bridge) Environ() []string {
	libraries := strings.TrimPrefix(os.Getenv("LD_PRELOAD")+":"+b.library, ":")
	return append(os.Environ(), "LD_PRELOAD="+libraries, rootEnv+"="+b.root)
}

// Close removes the device. As closing a bsg device did, it waits for the
// commands that were written and never read; if ctx ends first, it aborts them.
func (b *Bridge) Close(ctx context.Context) error {
	defer b.abort()
	defer context.AfterFunc(ctx, b.abort)()
	err := b.listener.Close()
	b.drain()
	b.serving.Wait()
	return errors.Join(err, os.RemoveAll(b.root))
}

func (b *Bridge) accept(lifetime, open context.Context) {
	for {
		conn, err := b.listener.AcceptUnix()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			time.Sleep(acceptPause)
		default:
			b.serving.Go(func() { b.serve(lifetime, open, conn) })
		}
	}
}

// serve runs the commands of one open descriptor.
func (b *Bridge) serve(lifetime, open context.Context, conn *net.UnixConn) {
	defer func() { _ = conn.Close() }()
	if _, err := conn.Write([]byte{0}); err != nil { // the greeting
		return
	}
	defer context.AfterFunc(open, func() {
		_ = conn.CloseRead() // what was already sent is still read
		_ = conn.SetWriteDeadline(time.Now())
	})()
	var commands sync.WaitGroup
	defer commands.Wait()
	unread := make(chan struct{}, maxUnread)
	for {
		unread <- struct{}{}
		file, err := receive(conn)
		if err != nil {
			if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
				b.warn(err)
			}
			return
		}
		b.running <- struct{}{}
		commands.Go(func() {
			b.answer(lifetime, conn, file)
			<-unread
		})
	}
}

// answer runs a command, gives up its place among those running, and sends it back.
func (b *Bridge) answer(ctx context.Context, conn *net.UnixConn, file *os.File) {
	defer func() { _ = file.Close() }()
	err := b.execute(ctx, file)
	<-b.running
	if err == nil {
		_, _, err = conn.WriteMsgUnix([]byte{0}, syscall.UnixRights(int(file.Fd())), nil)
	}
	isUnwanted := errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, os.ErrDeadlineExceeded)
	if err != nil && !isUnwanted && !errors.Is(err, net.ErrClosed) {
		b.warn(fmt.Errorf("a descriptor of the device is closed, because a result cannot be returned: %w", err))
		_ = conn.Close() // or the program would wait for ever
	}
}

// receive returns the file of the next command.
func receive(conn *net.UnixConn) (*os.File, error) {
	const descriptorLen = 4
	control := make([]byte, syscall.CmsgSpace(descriptorLen))
	n, controlLen, _, _, err := conn.ReadMsgUnix(make([]byte, 1), control)
	switch {
	case errors.Is(err, syscall.ECONNRESET):
		return receive(conn) // the program left results unread, and may have left commands too
	case err != nil:
		return nil, err
	case n == 0:
		return nil, io.EOF
	}
	if messages, err := syscall.ParseSocketControlMessage(control[:controlLen]); err == nil && len(messages) == 1 {
		if fds, err := syscall.ParseUnixRights(&messages[0]); err == nil && len(fds) == 1 {
			return os.NewFile(uintptr(fds[0]), "command"), nil
		}
	}
	return nil, errors.New("a descriptor of the device is closed: it was written to by other means than write and writev, or too many files are open")
}
