package objects

import (
	"context"
	"iter"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/listing"
	"osdtarget/internal/cli/session"
)

func LsCommand(s *session.Session) *cobra.Command {
	var options listing.Options
	command := s.Connected(&cobra.Command{
		Use:     "ls [OBJECT...]",
		Aliases: []string{"list"},
		Short:   "List objects, with any of their attributes",
		Long:    "List the partition's objects in ID order, or the given objects and folders by name, unless --sort gives another order.",
		Example: `  osdtarget ls
  osdtarget ls runs/may --attr temperature,oxygen_mbar
  osdtarget ls --collection may --long
  osdtarget ls --sort=-length --limit 10`,
	}, func(ctx context.Context, args []string) error { return ls(ctx, s, args, options) })
	options.AddFlags(command)
	return command
}

func ls(ctx context.Context, s *session.Session, refs []string, options listing.Options) error {
	var leading []string
	if len(options.Show) == 0 {
		leading = []string{"length", "modified"}
	}
	keys, err := listing.Columns(ctx, s, options, leading...)
	if err != nil {
		return err
	}
	fetched := options.WithSortKey(keys)
	scope, err := s.FindScope(ctx, options.Collection)
	switch {
	case err != nil:
		return err
	case len(refs) == 0 && scope == 0:
		return listing.Print(ctx, s, s.Partition.Objects(ctx, fetched...), keys, options)
	case len(refs) == 0:
		return listing.Print(ctx, s, s.Partition.Collection(scope).Members(ctx, fetched...), keys, options)
	case options.IsSorted():
		return listing.Print(ctx, s, streamSelected(ctx, s, refs, scope, fetched), keys, options)
	}
	var entries []client.Entry
	for _, ref := range refs {
		selected, err := bulk.Select(ctx, s, ref, scope, keys...)
		if err != nil {
			return err
		}
		bulk.SortByName(selected.Entries)
		entries = append(entries, selected.Entries...)
	}
	return listing.Print(ctx, s, func(yield func(client.Entry, error) bool) {
		for _, entry := range entries {
			if !yield(entry, nil) {
				return
			}
		}
	}, keys, options)
}

// streamSelected yields the objects that refs stand for, without holding the attributes of a whole folder.
func streamSelected(ctx context.Context, s *session.Session, refs []string, scope client.ID, keys []string) iter.Seq2[client.Entry, error] {
	return func(yield func(client.Entry, error) bool) {
		for _, ref := range refs {
			selected, err := bulk.Select(ctx, s, ref, scope)
			if err != nil {
				yield(client.Entry{}, err)
				return
			}
			if len(selected.Entries) == 0 {
				continue
			}
			inFolder := client.Query{In: scope, Where: []client.Condition{client.HasPrefix("name", client.String(selected.Folder))}}
			matches := s.Partition.WithExactNames().Query(ctx, inFolder, keys...)
			if selected.Folder == "" {
				id := selected.Entries[0].ID
				attrs, err := s.Partition.Object(id).Get(ctx, keys...)
				matches = func(yield func(client.Entry, error) bool) { yield(client.Entry{ID: id, Attrs: attrs}, err) }
			}
			for entry, err := range matches {
				if !yield(entry, err) {
					return
				}
			}
		}
	}
}
