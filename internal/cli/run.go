package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"osdtarget/internal/cli/launch"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
)

const (
	exitFailed      = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// Main runs the process's command line, and exits.
func Main() {
	// A closed pipe must come back as an error, so that commands clean up first.
	signal.Ignore(syscall.SIGPIPE)
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	ctx, cancel := context.WithCancel(context.Background())
	if stopsOnHangup(os.Args[1:]) {
		// A closing terminal may hang up twice, so this signal never insists.
		ctx, _ = signal.NotifyContext(ctx, syscall.SIGHUP)
	}
	go func() {
		<-signals
		cancel() // the first signal asks, and the second insists
		<-signals
		os.Exit(exitInterrupted)
	}()
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// stopsOnHangup leaves SIGHUP alone under nohup, and for serve, since a daemon gives it another meaning.
func stopsOnHangup(args []string) bool {
	command, _, _ := Commands().Find(args)
	return !signal.Ignored(syscall.SIGHUP) && command.Name() != "serve"
}

// run runs one command line and returns its exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	s := session.New(stdin, stdout, stderr)
	root := rootCommand(s)
	root.SetArgs(args)
	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		err = s.Stdout.Err
	}
	status, advice := exitFailed, ""
	exit, choosesStatus := errors.AsType[*launch.Exit](err)
	switch {
	case err == nil, errors.Is(err, output.ErrClosedPipe):
		return 0
	case choosesStatus && exit.Reason == nil:
		return exit.Status
	case choosesStatus:
		status = exit.Status
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		status, err = exitInterrupted, errors.New("interrupted")
	case !s.Started || errors.Is(err, usage.Err):
		status, advice = exitUsage, fmt.Sprintf(" (see '%s --help')", command.CommandPath())
	}
	fmt.Fprintf(stderr, "osdtarget: %s%s\n", output.Escape(strings.ReplaceAll(err.Error(), "\n", "; ")), advice)
	return status
}
