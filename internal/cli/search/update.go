package search

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

type updateOptions struct {
	collection   string
	where, unset []string
	any, all     bool
}

func UpdateCommand(s *session.Session) *cobra.Command {
	var options updateOptions
	command := s.Connected(&cobra.Command{
		Use:   "update [KEY=VALUE...]",
		Short: "Set attributes on all members of a collection, or all matches",
		Long: `Set attributes on all members of a collection, or on all objects that meet some
conditions, with one SET MEMBER ATTRIBUTES command.

` + syntax.AssignmentHelp + "\n\n" + syntax.ConditionHelp,
		Example: `  osdtarget update --collection may reviewed=yes
  osdtarget update --where 'temperature>450' status=overheated
  osdtarget update --all --unset status`,
	}, func(ctx context.Context, args []string) error { return update(ctx, s, args, options) })
	flags := command.Flags()
	flags.StringVarP(&options.collection, "collection", "c", "", "the members of this `COLLECTION`")
	flags.StringArrayVarP(&options.where, "where", "w", nil, "the objects that meet this `CONDITION` (repeatable)")
	flags.BoolVar(&options.any, "any", false, "one --where condition is enough")
	flags.BoolVar(&options.all, "all", false, "every object of the partition")
	flags.StringSliceVar(&options.unset, "unset", nil, "remove these `KEYS`, separated by commas")
	return command
}

func update(ctx context.Context, s *session.Session, assignments []string, options updateOptions) (err error) {
	attrs, err := syntax.Assignments(wire.UserObject, assignments)
	if err != nil {
		return err
	}
	for _, key := range options.unset {
		attrs[key] = client.Value{}
	}
	_, renames := attrs["name"]
	switch {
	case len(attrs) == 0:
		return usage.Errorf("give a KEY=VALUE to set, or --unset")
	case options.all == (options.collection != "" || len(options.where) > 0):
		return usage.Errorf("say which objects, with --collection and --where or else with --all")
	case renames:
		return usage.Errorf("a name is for one object; change it with 'osdtarget attr set'")
	}
	query, _, err := buildQuery(ctx, s, options.where, options.any, options.collection)
	if err != nil {
		return err
	}
	if err := s.NoteSurprises(ctx, attrs); err != nil {
		return err
	}
	members := s.Partition.Collection(query.In)
	if query.In == 0 || len(query.Where) > 0 {
		if members, err = collectMatches(ctx, s, query, nil); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, discardCollection(ctx, members)) }()
	}
	if err := progress.During(s.Stderr, "updating", members, func(c *client.Collection) error { return c.SetMembers(ctx, attrs) }); err != nil {
		return err
	}
	updated, err := countMembers(ctx, members)
	if err == nil {
		s.Report(output.Fields{"updated": updated}, "Updated %s", output.Count(updated, "object"))
	}
	return err
}
