package sandbox

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"osdtarget/internal/memory/bufpool"
)

// Worker is the parent's hold on one worker process.
type Worker struct {
	pool    *Pool
	process *os.Process
	conn    net.Conn
	link    link
	exited  chan struct{}
	stderr  head // what the Go runtime printed as it died; read it only after exited

	digest        string // of the function that it loaded last
	dead, bloated bool
	idleTimer     *time.Timer
}

// head keeps the first bytes written to it.
type head struct{ bytes []byte }

func (h *head) Write(p []byte) (int, error) {
	h.bytes = append(h.bytes, p[:min(len(p), 4096-len(h.bytes))]...)
	return len(p), nil
}

func (p *Pool) start() (*Worker, error) {
	ours, theirs, err := socketPair()
	if err != nil {
		return nil, err
	}
	defer func() { _ = theirs.Close() }() // the worker has its own copy
	path, err := executable()
	if err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	w := &Worker{pool: p, conn: ours, link: link{conn: ours}, exited: make(chan struct{})}
	cmd := &exec.Cmd{
		Path: path, Args: []string{"osdtarget-function-worker"}, Env: workerEnvironment(),
		ExtraFiles: []*os.File{theirs, p.cache.shared}, Stderr: &w.stderr, SysProcAttr: processAttributes(), WaitDelay: time.Second,
	}
	started := make(chan error)
	p.alive.Go(func() {
		// Linux kills the worker when the thread that started it ends, so that thread must last.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(w.exited)
		err := cmd.Start()
		w.process = cmd.Process
		started <- err
		if err == nil {
			_ = cmd.Wait() // it always ends by force
		}
	})
	if err := <-started; err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	return w, nil
}

// workerEnvironment is ours, which the host program's init functions may need, without any secrets.
func workerEnvironment() []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "OSDTARGET_") })
	return append(env, workerVariable+"=1", "GOMAXPROCS=2", "GOTRACEBACK=none")
}

func socketPair() (ours net.Conn, theirs *os.File, err error) {
	syscall.ForkLock.RLock()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(fds[0])
		syscall.CloseOnExec(fds[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	for _, fd := range fds {
		_ = syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUF, 2*chunkLen) // only for speed
	}
	file, theirs := os.NewFile(uintptr(fds[0]), "worker"), os.NewFile(uintptr(fds[1]), "parent")
	ours, err = net.FileConn(file)
	if err = errors.Join(err, file.Close()); err != nil {
		return nil, nil, errors.Join(err, theirs.Close())
	}
	return ours, theirs, nil
}

// kill ends the process and closes its socket. It may be called more than once, and from any goroutine.
func (w *Worker) kill() {
	_ = w.process.Kill()
	_ = w.conn.Close()
}

// lostLink marks an error of the socket, as opposed to one of the caller's streams.
type lostLink struct{ error }

func (w *Worker) answer(t messageType, payload []byte) error {
	if err := w.link.send(t, payload); err != nil {
		return lostLink{err}
	}
	return nil
}

// converse starts a piece of work, and serves the worker's requests until that ends. It returns the function's standard error.
func (w *Worker) converse(ctx context.Context, t messageType, request any, serve func(messageType, []byte) error) ([]byte, error) {
	w.dead = true // until it has ended the work properly
	stop := context.AfterFunc(ctx, w.kill)
	defer stop()
	var err error
	if err = w.link.sendJSON(t, request); err != nil {
		err = lostLink{err}
	}
	for err == nil {
		var payload []byte
		t, payload, err = w.link.receive(chunkLen)
		switch {
		case err != nil:
			err = lostLink{err}
		case t == msgDone:
			w.dead = !stop()
			return w.done(payload)
		default:
			err = serve(t, payload)
		}
	}
	if !errors.As(err, new(lostLink)) {
		return nil, err
	}
	return nil, w.causeOfDeath()
}

func (w *Worker) done(payload []byte) (stderr []byte, err error) {
	var result outcome
	if err := json.Unmarshal(payload, &result); err != nil {
		return nil, err
	}
	w.bloated = result.Bloated
	if len(result.Fault) > 0 {
		return nil, Fault(result.Fault)
	}
	return result.Stderr, nil
}

// outOfMemory matches the ways in which the Go runtime dies when it is refused a mapping.
var outOfMemory = regexp.MustCompile(`memory|allocate|SIGSEGV|pthread_create|address space`)

func (w *Worker) causeOfDeath() Fault {
	w.kill()
	<-w.exited
	words := w.stderr.bytes
	if outOfMemory.Match(words) {
		return "the function passed its memory limit, in its call stack, its tables or its compiled code"
	}
	line, _, _ := bytes.Cut(bytes.TrimSpace(words), []byte{'\n'})
	return Fault(strings.TrimSuffix(fmt.Sprintf("the function's process died: %s", line), ": "))
}

func (w *Worker) load(ctx context.Context, request loadRequest, code func() ([]byte, error)) error {
	w.digest = request.Digest
	_, err := w.converse(ctx, msgLoad, request, func(messageType, []byte) error {
		binary, err := code()
		if err != nil {
			return err
		}
		return w.answer(msgCode, binary)
	})
	return err
}

// Run runs the loaded function until it exits or ctx ends. A function that fails gives a [Fault].
// Of a long standard error it returns both ends.
func (w *Worker) Run(ctx context.Context, args []string, in io.Reader, out io.Writer,
	files func(path string) (content []byte, isFolder bool, err error),
) (stderr []byte, err error) {
	request := runRequest{}
	for _, arg := range args {
		request.Args = append(request.Args, []byte(arg))
	}
	buffer := bufpool.Get(chunkLen)
	defer bufpool.Put(buffer)
	input := readAhead{in: in, buffer: buffer}
	return w.converse(ctx, msgRun, request, func(t messageType, payload []byte) error {
		switch t {
		case msgOutput:
			_, err := out.Write(payload)
			return err
		case msgInput:
			return input.send(w)
		}
		content, isFolder, err := files(string(payload))
		kind := plainFile
		switch {
		case errors.Is(err, fs.ErrNotExist):
			kind = missingFile
		case err != nil:
			return err
		case isFolder:
			kind = folder
		}
		return w.answer(msgFile, append([]byte{byte(kind)}, content...))
	})
}

// readAhead reads the next chunk of input while the function works on the last.
type readAhead struct {
	in      io.Reader
	buffer  []byte
	length  int
	err     error
	started bool
}

func (r *readAhead) fill() {
	r.started = true
	r.length, r.err = io.ReadFull(r.in, r.buffer)
	if errors.Is(r.err, io.EOF) || errors.Is(r.err, io.ErrUnexpectedEOF) {
		r.err = nil
	}
}

func (r *readAhead) send(w *Worker) error {
	if !r.started {
		r.fill()
	}
	if r.err != nil {
		return r.err
	}
	err := w.answer(msgInput, r.buffer[:r.length])
	r.fill()
	return err
}
