package search

import (
	"context"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

func CollectionCommand(s *session.Session) *cobra.Command {
	command := usage.Parent("collection", "Group objects: create, list, fill and remove collections",
		collectionCreateCommand(s),
		s.Connected(&cobra.Command{
			Use: "ls", Aliases: []string{"list"}, Short: "List the collections",
			Long: "List the collections. For the members of one, use 'osdtarget ls --collection NAME'.",
		}, func(ctx context.Context, _ []string) error {
			keys := []string{"name", "members", "tracking", "created", "map"}
			list := s.Partition.Collections
			if s.MapName != "" {
				list = s.Collections().Collections
			}
			return s.PrintEntries(wire.Collection, list(ctx, keys...), keys, 0)
		}),
		s.Connected(&cobra.Command{
			Use: "add COLLECTION OBJECT...", Short: "Add objects or folders to a collection",
		}, func(ctx context.Context, args []string) error {
			return changeMembers(ctx, s, args, "Added", " to ", (*client.Collection).Add)
		}),
		s.Connected(&cobra.Command{
			Use: "drop COLLECTION OBJECT...", Short: "Take objects or folders out of a collection, and keep them",
		}, func(ctx context.Context, args []string) error {
			return changeMembers(ctx, s, args, "Dropped", " from ", (*client.Collection).Drop)
		}),
		collectionRmCommand(s), collectionRmMapCommand(s))
	command.Long = `Group objects: create, list, fill and remove collections.

An object can be in many collections. The commands ls, query and update take one
with --collection. A tracking collection is filled by 'osdtarget query --save'.

A map is a named set of collections, with names of its own. Any command works in
one with --map, and it exists for as long as it has a collection.`
	return command
}

func collectionCreateCommand(s *session.Session) *cobra.Command {
	var idText, from string
	var existOK bool
	command := s.Connected(&cobra.Command{
		Use: "create NAME", Short: "Create a collection",
	}, func(ctx context.Context, args []string) error {
		id, err := syntax.ID(idText)
		if err != nil {
			return err
		}
		if id == client.AnyID && from == "" && args[0] != "" {
			collection, created, err := s.Collections().Ensure(ctx, args[0], nil)
			if err != nil {
				return err
			}
			return s.ReportEnsured(wire.Collection, args[0], collection.ID(), created, existOK)
		}
		if err := session.CheckFree(ctx, "collection", args[0], s.LookupExactCollection); err != nil {
			return err
		}
		source, err := s.FindScope(ctx, from)
		if err != nil {
			return err
		}
		var collection *client.Collection
		if attrs := s.CollectionAttrs(args[0]); source == 0 {
			collection, err = s.Partition.CreateCollection(ctx, id, attrs)
		} else {
			collection, err = s.Partition.CreateTrackingCollection(ctx, id, source, attrs)
		}
		if err != nil {
			return err
		}
		return s.ReportEnsured(wire.Collection, args[0], collection.ID(), true, existOK)
	})
	syntax.IDFlag(command, &idText)
	command.Flags().StringVar(&from, "from", "", "make a tracking collection of the present members of this `COLLECTION`")
	session.ExistOKFlag(command, &existOK)
	command.MarkFlagsMutuallyExclusive("exist-ok", "from")
	return command
}

func changeMembers(ctx context.Context, s *session.Session, args []string, done, preposition string, change func(*client.Collection, context.Context, client.ID) error) error {
	collection, err := s.FindLinked(ctx, args[0])
	if err != nil {
		return err
	}
	entries, err := bulk.SelectAll(ctx, s, args[1:], true)
	if err != nil {
		return err
	}
	err = bulk.Each(ctx, s, "changing", entries, func(ctx context.Context, id client.ID) error { return change(collection, ctx, id) })
	if err == nil {
		s.ReportObjects(done, entries, preposition+output.Quote(args[0]))
	}
	return err
}

func collectionRmCommand(s *session.Session) *cobra.Command {
	var withObjects, yes bool
	command := s.Connected(&cobra.Command{
		Use: "rm COLLECTION", Short: "Remove a collection; its objects stay unless you say otherwise",
	}, func(ctx context.Context, args []string) error {
		collection, err := s.FindCollection(ctx, args[0])
		if err != nil {
			return err
		}
		members, err := countMembers(ctx, collection)
		if err != nil {
			return err
		}
		removed, fate := int64(0), "kept"
		if withObjects {
			removed, fate = members, "removed"
			if err := s.Confirm(ctx, yes || members == 0, "removes collection %s and its %s", output.Quote(args[0]), output.Count(members, "object")); err != nil {
				return err
			}
			if err := progress.During(s.Stderr, "removing", collection, func(c *client.Collection) error { return c.RemoveMembers(ctx) }); err != nil {
				return err
			}
		}
		if err := collection.ForceRemove(ctx); err != nil {
			return err
		}
		s.Report(output.Fields{"id": collection.ID().String(), "objects_removed": removed},
			"Removed collection %s, and %s its %s", output.Quote(args[0]), fate, output.Count(members, "object"))
		return nil
	})
	command.Flags().BoolVar(&withObjects, "with-objects", false, "remove the member objects as well")
	session.YesFlag(command, &yes)
	return command
}

func countMembers(ctx context.Context, collection *client.Collection) (int64, error) {
	attrs, err := collection.Get(ctx, "members")
	return attrs["members"].Int(), err
}

func collectionRmMapCommand(s *session.Session) *cobra.Command {
	return s.Connected(&cobra.Command{
		Use: "rm-map MAP", Short: "Remove all the collections of a map; their objects stay",
	}, func(ctx context.Context, args []string) error {
		removed, err := s.Partition.Map(args[0]).Remove(ctx)
		if err == nil {
			s.Report(output.Fields{"map": args[0], "collections_removed": removed}, "Removed map %s and its %s", output.Quote(args[0]), output.Count(removed, "collection"))
		}
		return err
	})
}
