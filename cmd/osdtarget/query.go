package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"osdtarget/client"
)

type queryOptions struct {
	listOptions
	any  bool
	save string
}

func (a *app) queryCommand() *cobra.Command {
	var options queryOptions
	command := a.connected(&cobra.Command{
		Use:        "query CONDITION...",
		SuggestFor: []string{"find", "search"},
		Short:      "Find objects by their attributes, on the device",
		Long:       "Find the objects that meet every condition. The device does the searching.\n\n" + conditionHelp,
		Example: `  osdtarget query 'temperature=350..400' 'oxygen_mbar>1500'
  osdtarget query 'length>10MiB' 'modified>=2026-03-01' --count
  osdtarget query --any catalyst=Pt catalyst=Pd --save noble`,
	}, func(ctx context.Context, args []string) error { return a.query(ctx, args, options) })
	options.addFlags(command)
	command.Flags().BoolVar(&options.any, "any", false, "find those that meet any condition")
	command.Flags().StringVar(&options.save, "save", "", "keep the matches as the tracking collection `NAME`, and do not list them")
	return command
}

// buildQuery also returns the keys that the conditions test.
func (a *app) buildQuery(ctx context.Context, conditions []string, matchAny bool, collection string) (query client.Query, keys []string, err error) {
	query.Any = matchAny
	if query.Where, keys, err = parseConditions(conditions); err == nil {
		query.In, err = a.findScope(ctx, collection)
	}
	return query, keys, err
}

func (a *app) query(ctx context.Context, conditions []string, options queryOptions) error {
	query, tested, err := a.buildQuery(ctx, conditions, options.any, options.collection)
	if err != nil {
		return err
	}
	if options.save != "" {
		return a.saveQuery(ctx, query, options)
	}
	keys, err := a.columns(ctx, options.listOptions, tested...)
	if err != nil {
		return err
	}
	return a.printObjects(a.partition.Query(ctx, query, keys...), keys, options.listOptions)
}

func (a *app) saveQuery(ctx context.Context, query client.Query, options queryOptions) error {
	if options.limit != 0 {
		return usagef("--save keeps every match, so it takes no --limit")
	}
	name := options.save
	matches, err := a.collections().Lookup(ctx, name)
	if errors.Is(err, client.ErrNotExist) {
		matches, err = a.collectMatches(ctx, query, a.collectionAttrs(name))
	} else if err == nil {
		var tracking bool
		if tracking, err = isTracking(ctx, matches); err == nil && !tracking {
			return fmt.Errorf("%s is a collection that objects are added to by hand; save under another name", quote(name))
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
	a.report(record{"id": matches.ID().String(), "name": name, "members": members},
		"Saved %s as collection %s", count(members, "object"), quote(name))
	return nil
}

// collectMatches returns a new tracking collection of a query's matches, or leaves nothing behind.
func (a *app) collectMatches(ctx context.Context, query client.Query, attrs client.Attrs) (*client.Collection, error) {
	matches, err := a.partition.CreateTrackingCollection(ctx, client.AnyID, 0, attrs)
	if err != nil {
		return nil, err
	}
	if err := matches.Fill(ctx, query); err != nil {
		return nil, errors.Join(err, discardCollection(ctx, matches))
	}
	return matches, nil
}

func discardCollection(ctx context.Context, collection *client.Collection) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	return collection.ForceRemove(ctx)
}
