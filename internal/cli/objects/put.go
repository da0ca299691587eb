package objects

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/osdcmd/wire"
)

type putOptions struct {
	name               string
	attrs, collections []string
	versioned          bool
}

func PutCommand(s *session.Session) *cobra.Command {
	var options putOptions
	command := s.Connected(&cobra.Command{
		Use:   "put PATH...",
		Short: "Store files, folders or standard input",
		Long: `Store files, folders or standard input (-), each file as one object.

A file is named by its last element, and those in a folder by their path from it,
as in runs/may/7.dat. An object that has the name already is replaced once the
new data is complete, and keeps its other attributes and its collections, but
no records. A versioned one is not replaced: the data becomes its next version.

` + syntax.AssignmentHelp,
		Example: `  osdtarget put run7.dat --attr temperature=372.5 --attr oxygen_mbar=1620
  osdtarget put runs --collection may
  tar c src | osdtarget put - --name src.tar`,
	}, func(ctx context.Context, args []string) error { return put(ctx, s, args, options) })
	flags := command.Flags()
	flags.StringVarP(&options.name, "name", "n", "", "store the one file or folder under this `NAME`")
	flags.StringArrayVarP(&options.attrs, "attr", "a", nil, "set `KEY=VALUE` on each object (repeatable)")
	flags.StringArrayVarP(&options.collections, "collection", "c", nil, "add each object to this `COLLECTION` (repeatable)")
	flags.BoolVar(&options.versioned, "versioned", false, "make each object versioned, so that later puts keep what it was")
	return command
}

func put(ctx context.Context, s *session.Session, paths []string, options putOptions) error {
	if options.versioned {
		options.attrs = append(options.attrs, "versioned=1")
	}
	attrs, err := syntax.Assignments(wire.UserObject, options.attrs)
	if err != nil {
		return err
	}
	var collections []*client.Collection
	for _, ref := range options.collections {
		collection, err := s.FindLinked(ctx, ref)
		if err != nil {
			return err
		}
		collections = append(collections, collection)
	}
	plan, err := planPut(s, paths, options.name)
	if err != nil {
		return err
	}
	err = putGroups(ctx, s, plan, attrs)
	if errors.Is(err, client.ErrNoSpace) {
		err = fmt.Errorf("%w, counting this put's own data; it needs room beside what it replaces, and twice over for a versioned object", err)
	}
	if err != nil && plan.stored > 0 {
		return fmt.Errorf("stopped after %d of %d files: %w", plan.stored, plan.count, err)
	} else if err != nil {
		return err
	}
	for _, collection := range collections {
		if err := errors.Join(addStored(ctx, s, plan, collection), collection.Flush(ctx)); err != nil {
			return fmt.Errorf("stored the data, but could not add it to collection %v: %w", collection.ID(), err)
		}
	}
	rest := fmt.Sprintf(" (%s)", output.Size(plan.totalSize()))
	if plan.count == 1 {
		id := plan.groups[0][0].id
		rest += " as " + id.String()
		// The data is stored, whatever becomes of this.
		if attrs, _ := s.Partition.Object(id).Get(ctx, "newest-version"); len(attrs) > 0 {
			rest += ", version " + attrs["newest-version"].String()
		}
	}
	s.ReportEach("Stored", plan.count, plan.entries(), rest)
	return nil
}

func addStored(ctx context.Context, s *session.Session, plan *putPlan, collection *client.Collection) error {
	bar := progress.New(s.Stderr, "adding", int64(plan.count), false)
	defer bar.End()
	for _, group := range plan.groups {
		entries := make([]client.Entry, len(group))
		for i := range group {
			entries[i] = group[i].entry()
		}
		if err := bulk.OneByOne(ctx, bar, entries, collection.Add); err != nil {
			return err
		}
	}
	return nil
}
