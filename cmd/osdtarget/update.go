package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

type updateOptions struct {
	collection   string
	where, unset []string
	any, all     bool
}

func (a *app) updateCommand() *cobra.Command {
	var options updateOptions
	command := a.connected(&cobra.Command{
		Use:   "update [KEY=VALUE...]",
		Short: "Set attributes on all members of a collection, or all matches",
		Long: `Set attributes on all members of a collection, or on all objects that meet some
conditions, with one SET MEMBER ATTRIBUTES command.

` + assignmentHelp + "\n\n" + conditionHelp,
		Example: `  osdtarget update --collection may reviewed=yes
  osdtarget update --where 'temperature>450' status=overheated
  osdtarget update --all --unset status`,
	}, func(ctx context.Context, args []string) error { return a.update(ctx, args, options) })
	flags := command.Flags()
	flags.StringVarP(&options.collection, "collection", "c", "", "the members of this `COLLECTION`")
	flags.StringArrayVarP(&options.where, "where", "w", nil, "the objects that meet this `CONDITION` (repeatable)")
	flags.BoolVar(&options.any, "any", false, "one --where condition is enough")
	flags.BoolVar(&options.all, "all", false, "every object of the partition")
	flags.StringSliceVar(&options.unset, "unset", nil, "remove these `KEYS`, separated by commas")
	return command
}

func (a *app) update(ctx context.Context, assignments []string, options updateOptions) (err error) {
	attrs, err := parseAssignments(wire.UserObject, assignments)
	if err != nil {
		return err
	}
	for _, key := range options.unset {
		attrs[key] = client.Value{}
	}
	_, renames := attrs["name"]
	switch {
	case len(attrs) == 0:
		return usagef("give a KEY=VALUE to set, or --unset")
	case options.all == (options.collection != "" || len(options.where) > 0):
		return usagef("say which objects, with --collection and --where or else with --all")
	case renames:
		return usagef("a name is for one object; change it with 'osdtarget attr set'")
	}
	query, _, err := a.buildQuery(ctx, options.where, options.any, options.collection)
	if err != nil {
		return err
	}
	members := a.partition.Collection(query.In)
	if query.In == 0 || len(query.Where) > 0 {
		if members, err = a.collectMatches(ctx, query, nil); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, discardCollection(ctx, members)) }()
	}
	if err := a.withProgress("updating", members, func(c *client.Collection) error { return c.SetMembers(ctx, attrs) }); err != nil {
		return err
	}
	updated, err := countMembers(ctx, members)
	if err == nil {
		a.report(record{"updated": updated}, "Updated %s", count(updated, "object"))
	}
	return err
}
