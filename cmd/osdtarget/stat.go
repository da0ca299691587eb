package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

// summaries are the built-ins that stat shows for each kind of thing, in order.
var summaries = map[wire.Kind][]string{
	wire.UserObject: {"name", "id", "partition", "length", "used", "created", "modified", "oldest-version", "newest-version", "keep-versions"},
	wire.Collection: {"name", "id", "partition", "tracking", "members", "created"},
	wire.Partition:  {"name", "id", "objects", "used", "max-objects", "max-used", "created", "lineage", "source", "taken", "users"},
	wire.Root:       {"name", "vendor", "product", "revision", "serial", "capacity", "used", "partitions", "clock"},
}

func (a *app) statCommand() *cobra.Command {
	return a.connected(&cobra.Command{
		Use:   "stat OBJECT",
		Short: "Describe one object: size, times, collections and attributes",
		Long:  "Describe one object: its size, times, collections and attributes.\n\n" + thingHelp,
	}, func(ctx context.Context, args []string) error {
		thing, kind, err := a.findThing(ctx, args[0])
		if err != nil {
			return err
		}
		return a.stat(ctx, thing, kind)
	})
}

func (a *app) infoCommand() *cobra.Command {
	return a.connected(&cobra.Command{
		Use:   "info",
		Short: "Describe the device: identity, capacity and use",
	}, func(ctx context.Context, _ []string) error { return a.stat(ctx, a.osd, wire.Root) })
}

func (a *app) stat(ctx context.Context, thing attributed, kind wire.Kind) error {
	attrs, err := thing.Get(ctx, client.AllAttrs)
	if err != nil {
		return err
	}
	whole, rows := record{}, [][]string{}
	if kind == wire.Root {
		whole["target"], rows = a.url(), append(rows, []string{"target", quote(a.url())})
	}
	for _, key := range summaries[kind] {
		if whole[key] = jsonValue(kind, key, attrs[key]); whole[key] != nil {
			rows = append(rows, []string{key, summaryText(kind, key, attrs[key])})
		}
	}
	if object, ok := thing.(*client.Object); ok {
		records, labels, err := a.collectionsOf(ctx, object)
		if err != nil {
			return err
		}
		if whole["collections"] = records; len(labels) > 0 {
			rows = append(rows, []string{"collections", strings.Join(labels, ", ")})
		}
	}
	own := ownAttrs(kind, attrs)
	if whole["attrs"] = attrsRecord(kind, own); a.json {
		a.report(whole, "")
		return nil
	}
	if len(own) > 0 {
		rows = append(rows, nil)
	}
	for _, key := range slices.Sorted(maps.Keys(own)) {
		rows = append(rows, []string{quote(key), cellText(kind, key, own[key]), own[key].Type().String()})
	}
	t := a.newTable()
	for _, row := range rows {
		t.add(nil, row...)
	}
	return t.end()
}

// summaryText is cellText, with the exact figure beside a rounded size.
func summaryText(kind wire.Kind, key string, v client.Value) string {
	text, exact := cellText(kind, key, v), exactText(kind, key, v)
	if info, _ := builtIn(kind, key); sizes[info.ID] && v.Uint() >= 1024 && exact != unlimited {
		return fmt.Sprintf("%s (%s bytes)", text, exact)
	}
	return text
}

// ownAttrs returns the attributes that clients have defined.
func ownAttrs(kind wire.Kind, attrs client.Attrs) client.Attrs {
	links := fmt.Sprintf("%#x:", uint32(wire.UserCollectionsPage))
	own := maps.Clone(attrs)
	maps.DeleteFunc(own, func(key string, _ client.Value) bool {
		_, fixed := builtIn(kind, key)
		return fixed || strings.HasPrefix(key, links)
	})
	return own
}

func (a *app) collectionsOf(ctx context.Context, object *client.Object) (records []record, labels []string, err error) {
	ids, err := object.Collections(ctx)
	records = []record{}
	for _, id := range ids {
		entry := client.Entry{ID: id}
		if entry.Attrs, err = a.partition.Collection(id).Get(ctx, "name"); err != nil {
			break
		}
		records, labels = append(records, entryRecord(wire.Collection, entry)), append(labels, label(entry))
	}
	return records, labels, err
}
