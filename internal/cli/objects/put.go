package objects

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/tree"
	"osdtarget/internal/cli/usage"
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
as in runs/may/7.dat. An object that has the name already gets the new data in one
step, once that is complete. It keeps its ID, creation time, other attributes,
records, collections and limits. For a versioned one, the data is its next version.

In a folder, whatever cannot be stored is noted and the rest is stored. The exit
status is 1 if a real file was missed. To keep modes, times and links, use sync.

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
	if name := cmp.Or(options.name, filepath.Base(paths[0])); s.IsGranted(name) {
		return putInPlace(ctx, s, name, paths, options)
	}
	if options.versioned {
		options.attrs = append(options.attrs, "versioned=1")
	}
	attrs, err := syntax.Assignments(wire.UserObject, options.attrs)
	if err != nil {
		return err
	}
	if err := s.NoteSurprises(ctx, attrs); err != nil {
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
	skips := &skipLog{printer: &s.Printer}
	plan, err := planPut(ctx, paths, options.name, skips)
	if err != nil {
		return err
	}
	before, err := namesAround(ctx, s, plan.roots)
	if err != nil {
		return err
	}
	err = (&sender{Session: s, attrs: attrs, links: tree.FollowLinks, skips: skips}).send(ctx, plan)
	before.warnOfClashes(&s.Printer, func(yield func(string) bool) {
		for file := range plan.files() {
			if file.id != 0 && !yield(file.name()) {
				return
			}
		}
	})
	if err != nil {
		return err
	}
	for _, collection := range collections {
		if err := errors.Join(addStored(ctx, s, plan, collection), collection.Flush(ctx)); err != nil {
			return fmt.Errorf("stored the data, but could not add it to collection %v: %w", collection.ID(), err)
		}
	}
	reportStored(ctx, s, plan)
	return skips.err()
}

// putInPlace writes over the object of a credential, which allows no new object to gather the data in.
func putInPlace(ctx context.Context, s *session.Session, name string, paths []string, options putOptions) error {
	asksForMore := len(options.attrs) > 0 || len(options.collections) > 0 || options.versioned
	if len(paths) > 1 || asksForMore {
		return usage.Errorf("with a credential, put takes one file and no flag but --name")
	}
	object := s.Partition.Object(s.Grant.Object())
	return local.Read(ctx, s, local.Source{Path: paths[0], Size: -1}, func(r io.Reader) error {
		written, err := object.Overwrite(ctx, r)
		if err == nil {
			entry := client.Entry{ID: object.ID(), Attrs: client.Attrs{"name": client.String(name), "length": client.Int(written)}}
			s.ReportObjects("Stored", []client.Entry{entry}, fmt.Sprintf(" (%s) in place", output.Size(written)))
		}
		return local.FileError(err)
	})
}

func reportStored(ctx context.Context, s *session.Session, plan *putPlan) {
	rest := fmt.Sprintf(" (%s)", output.Size(plan.storedSize()))
	if plan.stored == 1 {
		id := slices.Collect(plan.storedEntries())[0].ID
		rest += " as " + id.String()
		// The data is stored, whatever becomes of this.
		if attrs, _ := s.Partition.Object(id).Get(ctx, "newest-version"); len(attrs) > 0 {
			rest += ", version " + attrs["newest-version"].String()
		}
	}
	s.ReportEach("Stored", plan.stored, plan.storedEntries(), rest)
}

func addStored(ctx context.Context, s *session.Session, plan *putPlan, collection *client.Collection) error {
	bar := progress.New(s.Stderr, "adding", int64(plan.stored), false)
	defer bar.End()
	for _, group := range plan.groups {
		var entries []client.Entry
		for _, file := range group {
			if file.id != 0 {
				entries = append(entries, file.entry())
			}
		}
		if err := bulk.OneByOne(ctx, bar, entries, collection.Add); err != nil {
			return err
		}
	}
	return nil
}
