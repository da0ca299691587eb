package objects

import (
	"context"
	"strconv"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
)

// resizing completes a command whose other arguments are sizes, and reports the length that it leaves.
func resizing(s *session.Session, command *cobra.Command, edit func(ctx context.Context, object *client.Object, sizes []int64) error) *cobra.Command {
	return s.OnObject(command, func(ctx context.Context, object *client.Object, args []string) (err error) {
		sizes := make([]int64, len(args)-1)
		for i := range sizes {
			if sizes[i], err = syntax.Size(args[i+1]); err != nil {
				return err
			}
		}
		if err := edit(ctx, object, sizes); err != nil {
			return err
		}
		attrs, err := object.Get(ctx, "length")
		if length := attrs["length"].Int(); err == nil {
			s.Report(output.Fields{"id": object.ID().String(), "length": length}, "%s now has %s", output.Quote(args[0]), output.Count(length, "byte"))
		}
		return err
	})
}

func TruncateCommand(s *session.Session) *cobra.Command {
	return resizing(s, &cobra.Command{
		Use: "truncate OBJECT LENGTH", Short: "Cut an object to a length, or extend it with zeros",
		Example: "  osdtarget truncate disk.img 10GiB",
	}, func(ctx context.Context, object *client.Object, sizes []int64) error {
		return object.Truncate(ctx, sizes[0])
	})
}

func ClearCommand(s *session.Session) *cobra.Command {
	return resizing(s, &cobra.Command{
		Use: "clear OBJECT OFFSET LENGTH", Short: "Zero a range of an object",
		Example: "  osdtarget clear disk.img 1M 64K",
	}, func(ctx context.Context, object *client.Object, sizes []int64) error {
		return object.Clear(ctx, sizes[0], sizes[1])
	})
}

func PunchCommand(s *session.Session) *cobra.Command {
	return resizing(s, &cobra.Command{
		Use: "punch OBJECT OFFSET LENGTH", Short: "Cut a range out of an object and close the gap",
		Example: "  osdtarget punch events.log 0 10M",
	}, func(ctx context.Context, object *client.Object, sizes []int64) error {
		return object.Punch(ctx, sizes[0], sizes[1])
	})
}

func AppendCommand(s *session.Session) *cobra.Command {
	return s.OnObject(&cobra.Command{
		Use:   "append OBJECT [FILE]",
		Short: "Add a file or standard input to the end of an object",
		Long: `Add a file, or standard input, to the end of an object. The data is at most 64 MiB,
and lands in one piece however many others are appending.`,
		Example: "  date | osdtarget append events.log",
	}, func(ctx context.Context, object *client.Object, args []string) error {
		data, err := local.ReadCommandData(ctx, s, args[1:], "put the data, then join the objects with 'osdtarget cp'")
		if err != nil {
			return err
		}
		offset, err := object.Append(ctx, data)
		if err != nil {
			return err
		}
		if err = object.Flush(ctx); err == nil {
			s.Report(output.Fields{"id": object.ID().String(), "offset": offset, "appended": len(data)},
				"Appended %s to %s at offset %d", output.Count(len(data), "byte"), output.Quote(args[0]), offset)
		}
		return err
	})
}

func MapCommand(s *session.Session) *cobra.Command {
	return s.OnObject(&cobra.Command{
		Use: "map OBJECT", Short: "Show which ranges of an object are written and which are holes",
	}, func(ctx context.Context, object *client.Object, _ []string) error {
		t := s.NewTable("offset", "length", "content")
		for extent, err := range object.Extents(ctx) {
			if err != nil {
				return err
			}
			content := "written"
			if extent.Hole {
				content = "hole"
			}
			t.Add(output.Fields{"offset": extent.Offset, "length": extent.Length, "content": content},
				strconv.FormatInt(extent.Offset, 10), strconv.FormatInt(extent.Length, 10), content)
		}
		return t.End()
	})
}
