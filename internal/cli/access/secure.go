package access

import (
	"context"

	"github.com/spf13/cobra"

	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

// SecureCommand belongs below "partition".
func SecureCommand(s *session.Session) *cobra.Command {
	var methodName string
	command := withKeys(s, &cobra.Command{
		Use:   "secure PARTITION",
		Short: "Make a partition refuse commands that are not signed",
		Long: `Make a partition refuse whoever has neither the key file nor a credential.

  alldata   signs commands, replies and all their data
  cmdrsp    signs commands and their status, and not the data
  capkey    proves only that the sender holds a credential
  nosec     turns the checks off

In place of a PARTITION, write device: to secure the root and all new partitions.
Until then anybody may create partitions and list their names.`,
		Example: "  osdtarget partition secure lab --method alldata\n  osdtarget partition secure device:",
	}, func(ctx context.Context, args []string) error {
		method, err := wire.ParseMethod(methodName)
		if err != nil {
			return usage.Wrap(err)
		}
		secure, what := s.OSD.Secure, "the root and new partitions"
		result := output.Fields{"id": nil, "method": method.String()}
		if args[0] != "device:" {
			partition, err := s.FindPartition(ctx, args[0])
			if err != nil {
				return err
			}
			secure, what, result["id"] = partition.Secure, "partition "+output.Quote(args[0]), partition.ID().String()
		}
		if err := secure(ctx, method); err != nil {
			return err
		}
		if method == wire.NoSecurity {
			s.Report(result, "Opened %s to unsigned commands", what)
		} else {
			s.Report(result, "Secured %s with %v", what, method)
		}
		return nil
	})
	command.Flags().StringVar(&methodName, "method", wire.AllData.String(), "the weakest `METHOD` to accept: alldata, cmdrsp, capkey or nosec")
	return command
}
