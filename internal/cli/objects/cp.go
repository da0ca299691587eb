package objects

import (
	"context"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/osdcmd/wire"
)

func CpCommand(s *session.Session) *cobra.Command {
	var to string
	command := s.Connected(&cobra.Command{
		Use:   "cp OBJECT... NAME",
		Short: "Copy an object, or join several, on the device",
		Long: `Copy an object to a new one, without the data leaving the device. Several are
joined in order. The copy gets the attributes of the first, and is in no collection.
It is not versioned. A copy of one object has its records; a join has none,
and warns of those that it leaves out.`,
		Example: `  osdtarget cp run7.dat run7-backup.dat
  osdtarget cp part1 part2 part3 whole
  osdtarget cp run7.dat run7.dat --to archive`,
	}, func(ctx context.Context, args []string) error {
		refs, name := args[:len(args)-1], args[len(args)-1]
		var sources []client.Source
		for i, ref := range refs {
			object, err := s.FindObject(ctx, ref)
			if err != nil {
				return err
			}
			sources = append(sources, client.Source{Object: object, WithAttrs: i == 0})
		}
		destination := s.Partition
		if to != "" {
			var err error
			if destination, err = s.FindPartition(ctx, to); err != nil {
				return err
			}
		}
		if err := session.CheckFree(ctx, "object", name, destination.WithExactNames().Lookup); err != nil {
			return err
		}
		set := client.Attrs{}
		if destination.ID() != s.Partition.ID() {
			// The device copies named attributes only within the partition that names them.
			all, err := sources[0].Object.Get(ctx, client.AllAttrs)
			if err != nil {
				return err
			}
			set = ownAttrs(wire.UserObject, all)
		}
		set["name"] = client.String(name)
		object, err := destination.Copy(ctx, client.AnyID, set, sources...)
		if err != nil {
			return err
		}
		if err := object.Flush(ctx); err != nil {
			return err
		}
		if len(sources) > 1 {
			for i, source := range sources {
				warnOfRecords(ctx, s, refs[i], source.Object)
			}
		}
		attrs, err := object.Get(ctx, "name", "length")
		if err == nil {
			s.Report(output.EntryFields(wire.UserObject, client.Entry{ID: object.ID(), Attrs: attrs}),
				"Copied to %s (%s) as %v", output.Quote(name), output.Size(attrs["length"].Int()), object.ID())
		}
		return err
	})
	command.Flags().StringVar(&to, "to", "", "make the copy in this `PARTITION` or locker, and not beside its sources")
	return command
}

// warnOfRecords says so if a source of a join has records. The copy stands even if that cannot be found out.
func warnOfRecords(ctx context.Context, s *session.Session, ref string, source *client.Object) {
	for _, err := range source.ProbeForks(client.Keys{}).Entries(ctx) {
		if err != nil {
			s.Note("osdtarget: a join copies no records, and cannot tell whether %s has any: %v", output.Quote(ref), err)
		} else {
			s.Note("osdtarget: %s has records, which a join does not copy", output.Quote(ref))
		}
		return
	}
}
