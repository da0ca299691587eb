package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/dial"
	"osdtarget/scsi"
)

const (
	DefaultListen = "127.0.0.1:3260"
	DefaultTarget = "iscsi://" + DefaultListen
	TargetEnv     = "OSDTARGET_URL"
	// startupWait lets a command follow "osdtarget serve &" at once.
	startupWait = time.Second
	dialTimeout = 15 * time.Second
)

// ErrNoTarget says that nothing listens at the address.
var ErrNoTarget = errors.New("no target is running")

// Session is one run of the program.
type Session struct {
	output.Printer
	Stdin io.Reader
	// Started is set once the command line has been understood.
	Started bool

	// The flags that all commands share.
	Target, PartitionRef string
	MapName              string
	Login                LoginFlags
	Signing              SigningFlags

	// What a connected command works on.
	OSD       *client.Client
	Partition *client.Partition
	// Grant is that of --credential, or nil.
	Grant *client.Grant
	// NoKeys says why the commands are not signed with a key file, and is nil if they are.
	NoKeys error
}

// New returns a session that is not yet connected.
func New(stdin io.Reader, stdout, stderr io.Writer) *Session {
	return &Session{Stdin: stdin, Printer: output.Printer{Stdout: &output.Stream{To: stdout}, Stderr: stderr}}
}

// Connected completes a command that talks to a target.
func (s *Session) Connected(command *cobra.Command, do func(ctx context.Context, args []string) error) *cobra.Command {
	command.Args = usage.ArgsFromUse
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		ctx := command.Context()
		transport, err := s.DialTransport(ctx)
		if err != nil {
			return err
		}
		s.OSD = client.New(transport)
		defer func() { _ = s.OSD.Close() }() // every command has its status by then
		if err := s.startSigning(ctx); err != nil {
			return err
		}
		if s.Grant != nil && s.PartitionRef == "" {
			s.Partition = s.OSD.Partition(s.Grant.Partition())
		} else if s.Partition, err = s.FindPartition(ctx, cmp.Or(s.PartitionRef, DefaultPartitionName)); err != nil {
			return s.adviseOnSigning(err)
		}
		return s.adviseOnSigning(do(ctx, args))
	}
	return command
}

func (s *Session) URL() string { return cmp.Or(s.Target, os.Getenv(TargetEnv), DefaultTarget) }

// DialTransport connects to the target that the flags name.
func (s *Session) DialTransport(ctx context.Context) (scsi.Transport, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	config, err := s.Login.dialConfig(s.URL())
	if err != nil {
		return nil, err
	}
	transport, err := dial.Transport(ctx, s.URL(), config)
	for started := time.Now(); errors.Is(err, syscall.ECONNREFUSED) && time.Since(started) < startupWait; {
		time.Sleep(startupWait / 20)
		transport, err = dial.Transport(ctx, s.URL(), config)
	}
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		err = fmt.Errorf("%w at %s; start one with 'osdtarget serve', or name another with --target", ErrNoTarget, s.URL())
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("%s did not answer within %v", s.URL(), dialTimeout)
	}
	return transport, adviseOnLogin(err, config)
}

// AddFlags gives the root command the flags that all commands share.
func (s *Session) AddFlags(root *cobra.Command) {
	flags := root.PersistentFlags()
	flags.StringVarP(&s.Target, "target", "t", "", "the target's `URL`, or a device such as /dev/sg2 (default $"+TargetEnv+", or "+DefaultTarget+")")
	flags.StringVarP(&s.PartitionRef, "partition", "p", "", "work in this `PARTITION`, by name or ID, and not the default one")
	flags.StringVar(&s.MapName, "map", "", "names of collections are those of this `MAP`, and not of those in none")
	flags.BoolVar(&s.JSON, "json", false, "print JSON")
	s.Login.register(root)
	s.Signing.register(root)
}

// OnObject completes a command whose first argument is an object.
func (s *Session) OnObject(command *cobra.Command, do func(ctx context.Context, object *client.Object, args []string) error) *cobra.Command {
	return s.Connected(command, func(ctx context.Context, args []string) error {
		object, err := s.FindObject(ctx, args[0])
		if err != nil {
			return err
		}
		return do(ctx, object, args)
	})
}
