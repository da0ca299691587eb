package history

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
)

func VersionsCommand(s *session.Session) *cobra.Command {
	command := usage.Parent("versions", "List, roll back and trim the versions of an object",
		s.OnObject(&cobra.Command{Use: "ls OBJECT", Aliases: []string{"list"}, Short: "List the versions that are kept"}, func(ctx context.Context, object *client.Object, args []string) error {
			return versionsLs(ctx, s, object, args)
		}),
		onVersions(s, &cobra.Command{Use: "rollback OBJECT VERSION", Short: "Make a new version that is the same as an old one"},
			func(ctx context.Context, object *client.Object, version uint64) error {
				_, err := object.RollBack(ctx, version)
				return err
			}),
		onVersions(s, &cobra.Command{Use: "trim OBJECT VERSION", Short: "Drop the versions before this one"},
			func(ctx context.Context, object *client.Object, version uint64) error {
				_, err := object.TrimVersions(ctx, version)
				return err
			}),
		onVersions(s, &cobra.Command{Use: "keep OBJECT COUNT", Short: "Keep only so many versions, now and from now on; 0 keeps all"},
			func(ctx context.Context, object *client.Object, count uint64) error {
				return object.KeepVersions(ctx, count)
			}))
	command.Long = command.Short + `.

'put --versioned' makes a versioned object. Each later put or change of its data is a new version.`
	command.Example = `  osdtarget put notes.txt --versioned
  osdtarget put notes.txt
  osdtarget versions ls notes.txt
  osdtarget get notes.txt --version 1 -o first.txt`
	return command
}

func versionsLs(ctx context.Context, s *session.Session, object *client.Object, _ []string) error {
	t := s.NewTable("version", "length", "time")
	for v, err := range object.Versions(ctx) {
		if err != nil {
			return err
		}
		t.Add(output.Fields{"version": v.Number, "length": v.Length, "time": v.Time}, output.Decimal(v.Number), output.Size(v.Length), v.Time.Format(time.RFC3339))
	}
	return t.End()
}

// onVersions completes a command that takes an object and a number, and reports the versions that it leaves.
func onVersions(s *session.Session, command *cobra.Command, do func(context.Context, *client.Object, uint64) error) *cobra.Command {
	return s.OnObject(command, func(ctx context.Context, object *client.Object, args []string) error {
		n, err := syntax.Uint(args[1])
		if err != nil {
			return usage.Errorf("%q is not a whole number from 0 up", args[1])
		}
		if err := do(ctx, object, n); err != nil {
			return err
		}
		if err := object.Flush(ctx); err != nil {
			return err
		}
		attrs, err := object.Get(ctx, "oldest-version", "newest-version")
		if oldest, newest := attrs["oldest-version"].Uint(), attrs["newest-version"].Uint(); err == nil {
			s.Report(output.Fields{"id": object.ID().String(), "oldest": oldest, "newest": newest}, "%s now has versions %d to %d", output.Quote(args[0]), oldest, newest)
		}
		return err
	})
}
