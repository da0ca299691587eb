package objects

import (
	"cmp"
	"context"
	"path"
	"slices"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/save"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
)

// itemKeys are the attributes that get needs of each object.
var itemKeys = slices.Concat([]string{"name", "length"}, local.StatKeys)

// findItems lists what get fetches, and reports whether that is a single object and no folder.
func findItems(ctx context.Context, s *session.Session, refs []string, options getOptions) (items []*save.Item, single bool, err error) {
	if options.all {
		items, err = partitionItems(ctx, s)
	} else {
		items, single, err = namedItems(ctx, s, refs)
	}
	if err != nil || options.version == nil {
		return items, single, err
	}
	if !single {
		return nil, false, usage.Errorf("--version takes one object")
	}
	entry := items[0].Entry
	entry.Attrs["length"], err = versionLength(ctx, s.Partition.Object(entry.ID), *options.version)
	return []*save.Item{save.NewItem(entry, items[0].Path, true)}, true, err
}

// partitionItems gives each object its whole name as a path, without any slashes at the start.
func partitionItems(ctx context.Context, s *session.Session) (items []*save.Item, err error) {
	entries, err := session.Collect(s.Partition.Objects(ctx, itemKeys...))
	bulk.SortByName(entries)
	for _, entry := range entries {
		if name := nameOrID(entry); !strings.HasPrefix(name, client.UnfinishedPrefix) {
			items = append(items, save.NewItem(entry, strings.TrimLeft(name, "/"), false))
		}
	}
	return items, err
}

// namedItems gives an object the last element of its name, and those of a folder their path from above it.
func namedItems(ctx context.Context, s *session.Session, refs []string) (items []*save.Item, single bool, err error) {
	selectRef := bulk.Selector(ctx, s, refs, itemKeys...)
	for _, ref := range refs {
		selected, err := selectRef(ref)
		if err != nil {
			return nil, false, err
		}
		single = len(refs) == 1 && selected.Folder == ""
		bulk.SortByName(selected.Entries)
		for _, entry := range selected.Entries {
			name := nameOrID(entry)
			above, _ := path.Split(strings.TrimSuffix(cmp.Or(selected.Folder, name), "/"))
			items = append(items, save.NewItem(entry, strings.TrimPrefix(name, above), false))
		}
	}
	return items, single, nil
}

func nameOrID(entry client.Entry) string {
	if name := entry.Attrs["name"].String(); name != "" {
		return name
	}
	return entry.ID.String()
}

// versionLength returns no value for a version that is not kept, and leaves it to the read to say so.
func versionLength(ctx context.Context, object *client.Object, version uint64) (client.Value, error) {
	for v, err := range object.Versions(ctx) {
		if err != nil || v.Number == version {
			return client.Int(v.Length), err
		}
	}
	return client.Value{}, nil
}
