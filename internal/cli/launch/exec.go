// Package launch is the exec command, which runs a program written for Linux's
// old bsg interface against a target.
package launch

import (
	"github.com/spf13/cobra"

	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
)

// Exit is an error that chooses the exit status.
type Exit struct {
	Status int
	// Reason is nil if the status is the program's own, and there is nothing to add.
	Reason error
}

func (e *Exit) Error() string {
	if e.Reason == nil {
		return "the program failed"
	}
	return e.Reason.Error()
}

// Command returns the exec command.
func Command(s *session.Session) *cobra.Command {
	command := &cobra.Command{
		Use:   "exec PROGRAM [ARG...]",
		Short: "Run a Linux program written for the old bsg interface against the target",
		Long: `Run a Linux program written for the old bsg interface against the target.

The program and its children find the target as /dev/osd0 and in /dev/bsg, with
no root and no kernel driver. It must be linked dynamically. Its exit status is
the command's. Flags after PROGRAM are the program's own.`,
		Example: `  osdtarget exec -- ./osd_test /dev/osd0
  osdtarget exec --target iscsi://127.0.0.1:3261 -- make check`,
		Args: usage.ArgsFromUse,
		RunE: func(command *cobra.Command, args []string) error { return run(command.Context(), s, args) },
	}
	command.Flags().SetInterspersed(false)
	return command
}
