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
	return s.Connected(&cobra.Command{
		Use:   "cp OBJECT... NAME",
		Short: "Copy an object, or join several, on the device",
		Long: `Copy an object to a new one, without the data leaving the device. Several are
joined in order. The copy gets the attributes of the first, and is in no collection.
It is not versioned. A copy of one object has its records; a join has none,
and warns of those that it leaves out.`,
		Example: `  osdtarget cp run7.dat run7-backup.dat
  osdtarget cp part1 part2 part3 whole`,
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
		if err := session.CheckFree(ctx, "object", name, s.Partition.WithExactNames().Lookup); err != nil {
			return err
		}
		object, err := s.Partition.Copy(ctx, client.AnyID, client.Attrs{"name": client.String(name)}, sources...)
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
