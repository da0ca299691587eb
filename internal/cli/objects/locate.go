package objects

import (
	"cmp"
	"context"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
)

func LocateCommand(s *session.Session) *cobra.Command {
	return s.OnObject(&cobra.Command{
		Use:   "locate OBJECT",
		Short: "Show where an object's data is kept: pool, stripes and Ceph OSDs",
		Long: `Show where an object's data is kept. Each row is a range of the object, with the
pool, the RADOS object, the offset in that, and the Ceph OSDs, the primary first.
A store in a folder gives its files instead. Holes are left out.`,
	}, func(ctx context.Context, object *client.Object, _ []string) error {
		t := s.NewTable("offset", "length", "pool", "stored-in", "stored-at", "osds")
		for l, err := range object.Locate(ctx) {
			if err != nil {
				return err
			}
			t.Add(locationFields(l), locationCells(l)...)
		}
		return t.End()
	})
}

func locationFields(l client.Location) output.Fields {
	fields := output.Fields{
		"offset": l.Offset, "length": l.Length, "pool": nil, "stored-in": l.Object, "stored-at": l.ObjectOffset, "osds": append([]int{}, l.OSDs...),
	}
	if l.Pool != "" {
		fields["pool"] = l.Pool
	}
	return fields
}

func locationCells(l client.Location) []string {
	const none = "-"
	pool := none
	if l.Pool != "" {
		pool = output.Quote(l.Pool)
	}
	osds := make([]string, len(l.OSDs))
	for i, osd := range l.OSDs {
		osds[i] = strconv.Itoa(osd)
	}
	return []string{
		strconv.FormatInt(l.Offset, 10), strconv.FormatInt(l.Length, 10), pool,
		output.Quote(l.Object), strconv.FormatInt(l.ObjectOffset, 10), cmp.Or(strings.Join(osds, ","), none),
	}
}
