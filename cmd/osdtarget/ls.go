package main

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

// listOptions are the flags that ls and query share.
type listOptions struct {
	collection       string
	show             []string
	long, ids, count bool
	limit            uint
}

func (o *listOptions) addFlags(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVarP(&o.collection, "collection", "c", "", "only members of this `COLLECTION`")
	flags.StringSliceVarP(&o.show, "attr", "a", nil, "show these `KEYS`, separated by commas")
	flags.BoolVarP(&o.long, "long", "l", false, "show length, time modified and every named attribute")
	flags.BoolVar(&o.ids, "ids", false, "print only IDs, for passing to another command")
	flags.BoolVar(&o.count, "count", false, "print only how many there are")
	flags.UintVar(&o.limit, "limit", 0, "stop after `N` objects")
}

// columns returns the keys to show: name, those that the command leads with, and those asked for.
func (a *app) columns(ctx context.Context, o listOptions, leading ...string) ([]string, error) {
	if o.ids && o.count {
		return nil, usagef("give --ids or --count, not both")
	} else if o.ids || o.count {
		return nil, nil
	}
	wanted := slices.Concat([]string{"name"}, leading, o.show)
	if o.long {
		definitions, err := a.partition.Definitions(ctx)
		if err != nil {
			return nil, err
		}
		wanted = append(wanted, "length", "modified")
		for _, d := range definitions {
			wanted = append(wanted, d.Name)
		}
	}
	var keys []string
	for _, key := range wanted {
		if strings.HasSuffix(key, client.AllAttrs) {
			return nil, usagef("a column shows one attribute, not %q; --long shows all the named ones", key)
		}
		if key != "id" && !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

func (a *app) printObjects(entries iter.Seq2[client.Entry, error], keys []string, o listOptions) error {
	if !o.ids && !o.count {
		return a.printEntries(wire.UserObject, entries, keys, int(o.limit))
	}
	t, total := a.newTable(), uint(0)
	for entry, err := range entries {
		if err != nil {
			return err
		}
		if o.ids {
			t.add(entry.ID.String(), entry.ID.String())
		}
		if total++; total == o.limit || a.stdout.err != nil {
			break
		}
	}
	if o.ids {
		return t.end()
	}
	fmt.Fprintln(a.stdout, total)
	return nil
}

func (a *app) lsCommand() *cobra.Command {
	var options listOptions
	command := a.connected(&cobra.Command{
		Use:     "ls [OBJECT...]",
		Aliases: []string{"list"},
		Short:   "List objects, with any of their attributes",
		Long:    "List the partition's objects in ID order, or the given objects and folders by name.",
		Example: `  osdtarget ls
  osdtarget ls runs/may --attr temperature,oxygen_mbar
  osdtarget ls --collection may --long`,
	}, func(ctx context.Context, args []string) error { return a.ls(ctx, args, options) })
	options.addFlags(command)
	return command
}

func (a *app) ls(ctx context.Context, refs []string, options listOptions) error {
	var leading []string
	if len(options.show) == 0 {
		leading = []string{"length", "modified"}
	}
	keys, err := a.columns(ctx, options, leading...)
	if err != nil {
		return err
	}
	scope, err := a.findScope(ctx, options.collection)
	switch {
	case err != nil:
		return err
	case len(refs) == 0 && scope == 0:
		return a.printObjects(a.partition.Objects(ctx, keys...), keys, options)
	case len(refs) == 0:
		return a.printObjects(a.partition.Collection(scope).Members(ctx, keys...), keys, options)
	}
	var entries []client.Entry
	for _, ref := range refs {
		s, err := a.selectObjects(ctx, ref, scope, keys...)
		if err != nil {
			return err
		}
		sortByName(s.entries)
		entries = append(entries, s.entries...)
	}
	return a.printObjects(func(yield func(client.Entry, error) bool) {
		for _, entry := range entries {
			if !yield(entry, nil) {
				return
			}
		}
	}, keys, options)
}
