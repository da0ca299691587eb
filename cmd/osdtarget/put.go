package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

type putOptions struct {
	name               string
	attrs, collections []string
	versioned          bool
}

func (a *app) putCommand() *cobra.Command {
	var options putOptions
	command := a.connected(&cobra.Command{
		Use:   "put PATH...",
		Short: "Store files, folders or standard input",
		Long: `Store files, folders or standard input (-), each file as one object.

A file is named by its last element, and those in a folder by their path from it,
as in runs/may/7.dat. An object that has the name already is replaced once the
new data is complete, and keeps its other attributes and its collections, but
no records. A versioned one is not replaced: the data becomes its next version.

` + assignmentHelp,
		Example: `  osdtarget put run7.dat --attr temperature=372.5 --attr oxygen_mbar=1620
  osdtarget put runs --collection may
  tar c src | osdtarget put - --name src.tar`,
	}, func(ctx context.Context, args []string) error { return a.put(ctx, args, options) })
	flags := command.Flags()
	flags.StringVarP(&options.name, "name", "n", "", "store the one file or folder under this `NAME`")
	flags.StringArrayVarP(&options.attrs, "attr", "a", nil, "set `KEY=VALUE` on each object (repeatable)")
	flags.StringArrayVarP(&options.collections, "collection", "c", nil, "add each object to this `COLLECTION` (repeatable)")
	flags.BoolVar(&options.versioned, "versioned", false, "make each object versioned, so that later puts keep what it was")
	return command
}

func (a *app) put(ctx context.Context, paths []string, options putOptions) error {
	if options.versioned {
		options.attrs = append(options.attrs, "versioned=1")
	}
	attrs, err := parseAssignments(wire.UserObject, options.attrs)
	if err != nil {
		return err
	}
	var collections []*client.Collection
	for _, ref := range options.collections {
		collection, err := a.findLinked(ctx, ref)
		if err != nil {
			return err
		}
		collections = append(collections, collection)
	}
	plan, err := a.planPut(paths, options.name)
	if err != nil {
		return err
	}
	err = a.putGroups(ctx, plan, attrs)
	if errors.Is(err, client.ErrNoSpace) {
		err = fmt.Errorf("%w, counting this put's own data; it needs room beside what it replaces, and twice over for a versioned object", err)
	}
	if err != nil && plan.stored > 0 {
		return fmt.Errorf("stopped after %d of %d files: %w", plan.stored, plan.count, err)
	} else if err != nil {
		return err
	}
	for _, collection := range collections {
		if err := errors.Join(a.addStored(ctx, plan, collection), collection.Flush(ctx)); err != nil {
			return fmt.Errorf("stored the data, but could not add it to collection %v: %w", collection.ID(), err)
		}
	}
	rest := fmt.Sprintf(" (%s)", size(plan.totalSize()))
	if plan.count == 1 {
		id := plan.groups[0][0].id
		rest += " as " + id.String()
		// The data is stored, whatever becomes of this.
		if attrs, _ := a.partition.Object(id).Get(ctx, "newest-version"); len(attrs) > 0 {
			rest += ", version " + attrs["newest-version"].String()
		}
	}
	a.reportEach("Stored", plan.count, plan.entries(), rest)
	return nil
}

func (a *app) addStored(ctx context.Context, plan *putPlan, collection *client.Collection) error {
	bar := a.newProgress("adding", int64(plan.count), false)
	defer bar.end()
	for _, group := range plan.groups {
		entries := make([]client.Entry, len(group))
		for i := range group {
			entries[i] = group[i].entry()
		}
		if err := oneByOne(ctx, bar, entries, collection.Add); err != nil {
			return err
		}
	}
	return nil
}
