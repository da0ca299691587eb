package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

// batchLen is how many files share one sync.
const batchLen = 1000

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
	sources, err := a.findSources(paths, options.name)
	if err != nil {
		return err
	}
	stored, err := a.putSources(ctx, sources, attrs)
	if errors.Is(err, client.ErrNoSpace) {
		err = fmt.Errorf("%w, counting this put's own data; it needs room beside what it replaces, and twice over for a versioned object", err)
	}
	if err != nil && len(stored) > 0 {
		return fmt.Errorf("stopped after %d of %d files: %w", len(stored), len(sources), err)
	} else if err != nil {
		return err
	}
	for _, collection := range collections {
		if err := errors.Join(a.eachObject(ctx, "adding", stored, collection.Add), collection.Flush(ctx)); err != nil {
			return fmt.Errorf("stored the data, but could not add it to collection %v: %w", collection.ID(), err)
		}
	}
	rest := fmt.Sprintf(" (%s)", size(totalLength(stored)))
	if len(stored) == 1 {
		rest += " as " + stored[0].ID.String()
		// The data is stored, whatever becomes of this.
		if attrs, _ := a.partition.Object(stored[0].ID).Get(ctx, "newest-version"); len(attrs) > 0 {
			rest += ", version " + attrs["newest-version"].String()
		}
	}
	a.reportObjects("Stored", stored, rest)
	return nil
}

func totalLength(entries []client.Entry) (total int64) {
	for _, entry := range entries {
		total += entry.Attrs["length"].Int()
	}
	return total
}

// putSources returns what it has stored, even with an error.
func (a *app) putSources(ctx context.Context, sources []source, attrs client.Attrs) (stored []client.Entry, err error) {
	bar := a.newProgress("storing", totalSize(sources), true)
	defer bar.end()
	for group := range slices.Chunk(sources, batchLen) {
		batch := a.partition.NewBatch()
		lengths := make([]byteCount, len(group))
		err := inParallel(ctx, len(group), func(ctx context.Context, i int) error {
			return a.readSource(ctx, group[i], func(r io.Reader) error {
				err := batch.Put(ctx, group[i].name, io.TeeReader(r, io.MultiWriter(bar, &lengths[i])), attrs)
				if err != nil && !errors.Is(err, client.ErrType) {
					err = fmt.Errorf("%s: %w", quote(group[i].name), err)
				}
				return err
			})
		})
		if err != nil {
			return stored, errors.Join(err, batch.Discard(ctx))
		}
		objects, err := batch.Commit(ctx)
		for i, s := range group {
			if object, ok := objects[s.name]; ok {
				stored = append(stored, client.Entry{ID: object.ID(), Attrs: client.Attrs{
					"name": client.String(s.name), "length": client.Int(int64(lengths[i])),
				}})
			}
		}
		if err != nil {
			return stored, err
		}
	}
	return stored, nil
}

// byteCount counts what is written to it.
type byteCount int64

func (c *byteCount) Write(p []byte) (int, error) {
	*c += byteCount(len(p))
	return len(p), nil
}
