package objects

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/tools/attrkey"
	"osdtarget/osdcmd/wire"
)

// summaries are the built-ins that stat shows for each kind of thing, in order.
var summaries = map[wire.Kind][]string{
	wire.UserObject: {"name", "id", "partition", "length", "used", "created", "modified", "oldest-version", "newest-version", "keep-versions"},
	wire.Collection: {"name", "id", "partition", "tracking", "members", "created"},
	wire.Partition: {
		"name", "id", "objects", "used", "max-objects", "max-used", "created", "lineage", "source", "taken", "users",
		"pool", "replicas", "stripe-unit", "stripe-count",
	},
	wire.Root: {"name", "vendor", "product", "revision", "serial", "capacity", "used", "partitions", "clock"},
}

func StatCommand(s *session.Session) *cobra.Command {
	return s.Connected(&cobra.Command{
		Use:   "stat OBJECT",
		Short: "Describe one object: size, times, collections and attributes",
		Long:  "Describe one object: its size, times, collections and attributes.\n\n" + session.ThingHelp,
	}, func(ctx context.Context, args []string) error {
		thing, kind, err := s.FindThing(ctx, args[0])
		if err != nil {
			return err
		}
		return printStat(ctx, s, thing, kind)
	})
}

func InfoCommand(s *session.Session) *cobra.Command {
	return s.Connected(&cobra.Command{
		Use:   "info",
		Short: "Describe the device: identity, capacity, use and pools",
	}, func(ctx context.Context, _ []string) error { return printStat(ctx, s, s.OSD, wire.Root) })
}

func printStat(ctx context.Context, s *session.Session, thing session.Attributed, kind wire.Kind) error {
	attrs, err := thing.Get(ctx, client.AllAttrs)
	if err != nil {
		return err
	}
	whole, rows := output.Fields{}, [][]string{}
	if kind == wire.Root {
		whole["target"], rows = s.URL(), append(rows, []string{"target", output.Quote(s.URL())})
	}
	for _, key := range summaries[kind] {
		whole[key] = output.JSONValue(kind, key, attrs[key])
		if whole[key] != nil {
			rows = append(rows, []string{key, summaryText(kind, key, attrs[key])})
		}
	}
	if kind == wire.Root {
		pools, err := s.OSD.Pools(ctx)
		if err != nil {
			return err
		}
		whole["pools"] = poolFields(pools)
		for _, pool := range pools {
			rows = append(rows, []string{"pool", output.Quote(pool.String())})
		}
	}
	if object, ok := thing.(*client.Object); ok {
		records, labels, err := collectionsOf(ctx, s, object)
		if err != nil {
			return err
		}
		whole["collections"] = records
		if len(labels) > 0 {
			rows = append(rows, []string{"collections", strings.Join(labels, ", ")})
		}
	}
	own := ownAttrs(kind, attrs)
	whole["attrs"] = output.AttrFields(kind, own)
	if s.JSON {
		s.Report(whole, "")
		return nil
	}
	if len(own) > 0 {
		rows = append(rows, nil)
	}
	for _, key := range slices.Sorted(maps.Keys(own)) {
		rows = append(rows, []string{output.Quote(key), output.CellText(kind, key, own[key]), own[key].Type().String()})
	}
	t := s.NewTable()
	for _, row := range rows {
		t.Add(nil, row...)
	}
	return t.End()
}

func poolFields(pools []client.Pool) []output.Fields {
	all := make([]output.Fields, len(pools))
	for i, pool := range pools {
		all[i] = output.Fields{"name": pool.Name, "replicas": pool.Replicas, "data-chunks": pool.DataChunks, "coding-chunks": pool.CodingChunks}
	}
	return all
}

// summaryText is cellText, with the exact figure beside a rounded size.
func summaryText(kind wire.Kind, key string, v client.Value) string {
	text, exact := output.CellText(kind, key, v), output.ExactText(kind, key, v)
	if info, _ := attrkey.BuiltIn(kind, key); output.Sizes[info.ID] && v.Uint() >= 1024 && exact != syntax.Unlimited {
		return fmt.Sprintf("%s (%s bytes)", text, exact)
	}
	return text
}

// ownAttrs returns the attributes that clients have defined.
func ownAttrs(kind wire.Kind, attrs client.Attrs) client.Attrs {
	links := fmt.Sprintf("%#x:", uint32(wire.UserCollectionsPage))
	own := maps.Clone(attrs)
	maps.DeleteFunc(own, func(key string, _ client.Value) bool {
		_, fixed := attrkey.BuiltIn(kind, key)
		return fixed || strings.HasPrefix(key, links)
	})
	return own
}

func collectionsOf(ctx context.Context, s *session.Session, object *client.Object) (records []output.Fields, labels []string, err error) {
	ids, err := object.Collections(ctx)
	records = []output.Fields{}
	for _, id := range ids {
		entry := client.Entry{ID: id}
		entry.Attrs, err = s.Partition.Collection(id).Get(ctx, "name")
		if errors.Is(err, client.ErrUnsigned) {
			err = nil // a credential for the object shows only the IDs of its collections
		} else if err != nil {
			break
		}
		records, labels = append(records, output.EntryFields(wire.Collection, entry)), append(labels, output.Label(entry))
	}
	return records, labels, err
}
