package launch

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"osdtarget/internal/bsg"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
)

// The exit statuses that shells use.
const (
	exitCannotRun = 126
	exitNotFound  = 127
	exitBySignal  = 128 // plus the signal's number
)

func run(ctx context.Context, s *session.Session, args []string) error {
	path, err := findProgram(args[0])
	if err != nil {
		return err
	}
	status, err := runBridged(ctx, s, &exec.Cmd{Path: path, Args: args, Stdin: s.Stdin, Stdout: s.Stdout.To, Stderr: s.Stderr})
	switch {
	case err != nil:
		return err
	case status.Signaled():
		dieBy(status.Signal())
		return &Exit{Status: exitBySignal + int(status.Signal())}
	case status.ExitStatus() != 0:
		return &Exit{Status: status.ExitStatus()}
	}
	return nil
}

// runBridged runs a program while the device exists, and returns how it ended.
func runBridged(ctx context.Context, s *session.Session, program *exec.Cmd) (syscall.WaitStatus, error) {
	target, err := s.DialTransport(ctx)
	if err != nil {
		return 0, err
	}
	defer func() { _ = target.Close() }() // every command has its status by then
	warn := func(err error) { fmt.Fprintf(s.Stderr, "osdtarget: %s\n", output.Escape(err.Error())) }
	bridge, err := bsg.Start(ctx, target, warn)
	if err != nil {
		return 0, err
	}
	program.Env = bridge.Environ()
	status, err := supervise(ctx, program)

	// What a program left in flight is finished, unless it was killed or the user will not wait.
	draining, stop := untilInterrupted()
	defer stop()
	if status.Signaled() {
		stop()
	}
	if err := bridge.Close(draining); err != nil {
		warn(err)
	}
	return status, err
}

// supervise starts a program and passes signals on to it until it ends.
func supervise(ctx context.Context, program *exec.Cmd) (syscall.WaitStatus, error) {
	signals := takeSignals()
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	// If we are killed, so is the program. The kernel ties that to the thread that started it.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	program.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := program.Start(); err != nil {
		return 0, cannotStart(program.Args[0], err)
	}
	ended := make(chan error, 1)
	go func() { ended <- program.Wait() }()
	for {
		select {
		case received := <-signals:
			if !isFromKeyboard(received) {
				_ = program.Process.Signal(received) // it may just have ended
			}
		case err := <-ended:
			if program.ProcessState == nil {
				return 0, err
			}
			return program.ProcessState.Sys().(syscall.WaitStatus), nil
		}
	}
}

func cannotStart(name string, err error) error {
	switch {
	case errors.Is(err, syscall.ENOEXEC):
		err = errors.New("it is neither a program nor a script with a #! line")
	case errors.Is(err, os.ErrNotExist):
		err = errors.New("the interpreter that it names is missing")
	}
	return &Exit{Status: exitCannotRun, Reason: fmt.Errorf("cannot run %s: %w", name, err)}
}
