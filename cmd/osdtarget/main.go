// Osdtarget is a T10 OSD-2 object storage device that speaks iSCSI, and the
// command line that talks to one. Run "osdtarget demo" for a tour, and see
// docs/cli.md for the rules that all its commands share.
//
// Each command is a method of app that returns a cobra command: flags in, a few
// calls to package client, output out.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
)

const (
	exitFailed      = 1
	exitUsage       = 2
	exitInterrupted = 130
)

func main() {
	// A closed pipe must come back as an error, so that commands clean up first.
	signal.Ignore(syscall.SIGPIPE)
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		<-signals
		cancel() // the first signal asks, and the second insists
		<-signals
		os.Exit(exitInterrupted)
	}()
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run runs one command line and returns its exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{stdin: stdin, stdout: &stickyWriter{to: stdout}, stderr: stderr}
	root := a.rootCommand()
	root.SetArgs(args)
	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		err = a.stdout.err
	}
	status, advice := exitFailed, ""
	switch {
	case err == nil, errors.Is(err, errClosedPipe):
		return 0
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		status, err = exitInterrupted, errors.New("interrupted")
	case !a.started || errors.Is(err, errUsage):
		status, advice = exitUsage, fmt.Sprintf(" (see '%s --help')", command.CommandPath())
	}
	fmt.Fprintf(stderr, "osdtarget: %s%s\n", escape(strings.ReplaceAll(err.Error(), "\n", "; ")), advice)
	return status
}

var (
	errUsage      = errors.New("wrong usage")
	errClosedPipe = errors.New("closed pipe")
)

// usageError is a mistake in the command line itself.
type usageError struct{ error }

func (usageError) Is(target error) bool { return target == errUsage }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// stickyWriter keeps the first error, so that prints need no check each.
type stickyWriter struct {
	to  io.Writer
	err error
}

func (w *stickyWriter) Write(p []byte) (n int, err error) {
	if w.err == nil {
		if n, w.err = w.to.Write(p); errors.Is(w.err, syscall.EPIPE) {
			w.err = errClosedPipe
		}
	}
	return n, w.err
}
