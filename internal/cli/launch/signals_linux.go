package launch

import (
	"context"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// unlessIgnored leaves out signals that we were started ignoring, as under nohup, so that the program ignores them too.
func unlessIgnored(signals ...os.Signal) []os.Signal {
	return slices.DeleteFunc(signals, signal.Ignored)
}

// takeSignals takes the signals that are meant for the program from whoever handled them.
func takeSignals() <-chan os.Signal {
	forwarded := unlessIgnored(syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM)
	signals := make(chan os.Signal, len(forwarded))
	signal.Reset(forwarded...)
	signal.Notify(signals, forwarded...)
	// A program would inherit our ignoring of SIGPIPE, but does not inherit a handler.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	return signals
}

func untilInterrupted() (context.Context, context.CancelFunc) {
	return signal.NotifyContext(context.Background(), unlessIgnored(syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM)...)
}

// isFromKeyboard reports whether a signal is one that a terminal sends to its whole
// foreground job, and we are in that job. The program then has it already.
func isFromKeyboard(received os.Signal) bool {
	if received != syscall.SIGINT && received != syscall.SIGQUIT {
		return false
	}
	terminal, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(terminal) }()
	foreground, err := unix.IoctlGetUint32(terminal, unix.TIOCGPGRP)
	return err == nil && int(foreground) == unix.Getpgrp()
}

// dieBy ends this process by the signal that ended the program. It returns if that
// cannot be done, as in the first process of a container.
func dieBy(fatal syscall.Signal) {
	const sigsetLen = 8
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) // our core must not replace the program's
	// Package signal cannot restore the default action: Go would print its goroutines for SIGSEGV.
	var defaultAction [4]uint64
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(fatal), uintptr(unsafe.Pointer(&defaultAction)), 0, sigsetLen, 0, 0)
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	_ = unix.Tgkill(unix.Getpid(), unix.Gettid(), fatal)
}
