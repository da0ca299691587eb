package cli

import (
	"os"

	"github.com/spf13/cobra"

	"osdtarget/internal/cli/access"
	"osdtarget/internal/cli/admin"
	"osdtarget/internal/cli/cdb"
	"osdtarget/internal/cli/fn"
	"osdtarget/internal/cli/history"
	"osdtarget/internal/cli/launch"
	"osdtarget/internal/cli/objects"
	"osdtarget/internal/cli/search"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
)

// Help lists the commands in the order in which a newcomer needs them.
func init() { cobra.EnableCommandSorting = false }

// Commands returns the whole tree of commands, for writing their manual.
func Commands() *cobra.Command { return rootCommand(session.New(os.Stdin, os.Stdout, os.Stderr)) }

func rootCommand(s *session.Session) *cobra.Command {
	root := usage.Parent("osdtarget", "An OSD-2 object storage device over iSCSI, and its client")
	root.Long = `An OSD-2 object storage device over iSCSI, and its client.

An OBJECT is the name that it was put under, or its ID in hex or decimal.
Where a word could be either, write name:123456 or id:123456.`
	root.Example = `  osdtarget demo
  osdtarget serve &
  osdtarget put run7.dat --attr temperature=372.5 --attr oxygen_mbar=1620
  osdtarget query 'temperature=350..400' 'oxygen_mbar>1500'`
	root.SilenceErrors, root.SilenceUsage = true, true
	root.PersistentPreRun = func(*cobra.Command, []string) { s.Started = true }
	root.SetOut(s.Stdout)
	root.SetErr(s.Stderr)
	s.AddFlags(root)
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Run a target:", []*cobra.Command{
			admin.ServeCommand(s), admin.CheckCommand(s), admin.BackupCommand(s), admin.MigrateCommand(s), admin.DemoCommand(s, run), admin.BenchCommand(s), admin.VersionCommand(s),
		}},
		{"Store and fetch:", []*cobra.Command{objects.PutCommand(s), objects.SyncCommand(s), objects.GetCommand(s), objects.LsCommand(s), objects.StatCommand(s), objects.LocateCommand(s), objects.CpCommand(s), objects.RmCommand(s)}},
		{"Describe and find:", []*cobra.Command{search.AttrCommand(s), search.QueryCommand(s), search.UpdateCommand(s), search.CollectionCommand(s)}},
		{"Compute on the device:", []*cobra.Command{fn.Command(s)}},
		{"Change an object in place:", []*cobra.Command{
			objects.AppendCommand(s), objects.TruncateCommand(s), objects.ClearCommand(s), objects.PunchCommand(s), objects.MapCommand(s), objects.AtomicCommand(s),
		}},
		{"Keep history:", []*cobra.Command{history.SnapshotCommand(s), history.CloneCommand(s), history.VersionsCommand(s), history.RecordCommand(s)}},
		{"Manage the device:", []*cobra.Command{objects.InfoCommand(s), admin.PartitionCommand(s), admin.FlushCommand(s), admin.FormatCommand(s)}},
		{"Control access:", []*cobra.Command{access.KeyCommand(s), access.GrantCommand(s), access.RevokeCommand(s)}},
		{"Speak raw OSD:", []*cobra.Command{cdb.Command(s), launch.Command(s)}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, command := range group.commands {
			command.GroupID = group.title
			root.AddCommand(command)
		}
	}
	return root
}
