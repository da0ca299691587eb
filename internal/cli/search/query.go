package search

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/listing"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
)

type queryOptions struct {
	listing.Options
	any  bool
	save string
}

func QueryCommand(s *session.Session) *cobra.Command {
	var options queryOptions
	command := s.Connected(&cobra.Command{
		Use:        "query CONDITION...",
		SuggestFor: []string{"find", "search"},
		Short:      "Find objects by their attributes, on the device",
		Long:       "Find the objects that meet every condition. The device does the searching.\n\n" + syntax.ConditionHelp,
		Example: `  osdtarget query 'temperature=350..400' 'oxygen_mbar>1500'
  osdtarget query 'length>10MiB' 'modified>=2026-03-01' --count
  osdtarget query catalyst=Pt --sort=-temperature --limit 10
  osdtarget query --any catalyst=Pt catalyst=Pd --save noble`,
	}, func(ctx context.Context, args []string) error { return runQuery(ctx, s, args, options) })
	options.AddFlags(command)
	command.Flags().BoolVar(&options.any, "any", false, "find those that meet any condition")
	command.Flags().StringVar(&options.save, "save", "", "keep the matches as the tracking collection `NAME`, and do not list them")
	return command
}

func runQuery(ctx context.Context, s *session.Session, conditions []string, options queryOptions) error {
	query, tested, err := buildQuery(ctx, s, conditions, options.any, options.Collection)
	if err != nil {
		return err
	}
	if options.save != "" {
		return saveQuery(ctx, s, query, options)
	}
	keys, err := listing.Columns(ctx, s, options.Options, tested...)
	if err != nil {
		return err
	}
	return listing.Print(ctx, s, s.Partition.Query(ctx, query, options.WithSortKey(keys)...), keys, options.Options)
}

func saveQuery(ctx context.Context, s *session.Session, query client.Query, options queryOptions) error {
	if options.Limit != 0 {
		return usage.Errorf("--save keeps every match, so it takes no --limit")
	}
	if options.IsSorted() {
		return usage.Errorf("a collection has no order, so --save takes no --sort; sort when you list it")
	}
	name := options.save
	matches, err := s.LookupExactCollection(ctx, name)
	if errors.Is(err, client.ErrNotExist) {
		matches, err = collectMatches(ctx, s, query, s.CollectionAttrs(name))
	} else if err == nil {
		var tracking bool
		if tracking, err = session.IsTracking(ctx, matches); err == nil && !tracking {
			return fmt.Errorf("%s is a collection that objects are added to by hand; save under another name", output.Quote(name))
		} else if err == nil {
			err = matches.Fill(ctx, query)
		}
	}
	if err != nil {
		return err
	}
	members, err := countMembers(ctx, matches)
	if err != nil {
		return err
	}
	s.Report(output.Fields{"id": matches.ID().String(), "name": name, "members": members},
		"Saved %s as collection %s", output.Count(members, "object"), output.Quote(name))
	return nil
}

// collectMatches returns a new tracking collection of a query's matches, or leaves nothing behind.
func collectMatches(ctx context.Context, s *session.Session, query client.Query, attrs client.Attrs) (*client.Collection, error) {
	matches, err := s.Partition.CreateTrackingCollection(ctx, client.AnyID, 0, attrs)
	if err != nil {
		return nil, err
	}
	if err := matches.Fill(ctx, query); err != nil {
		return nil, errors.Join(err, discardCollection(ctx, matches))
	}
	return matches, nil
}

// discardTimeout bounds the removal of a temporary collection, which goes on after Ctrl-C.
const discardTimeout = 10 * time.Second

func discardCollection(ctx context.Context, collection *client.Collection) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), discardTimeout)
	defer cancel()
	return collection.ForceRemove(ctx)
}
