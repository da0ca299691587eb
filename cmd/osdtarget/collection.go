package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

func (a *app) collectionCommand() *cobra.Command {
	command := parent("collection", "Group objects: create, list, fill and remove collections",
		a.collectionCreateCommand(),
		a.connected(&cobra.Command{
			Use: "ls", Aliases: []string{"list"}, Short: "List the collections",
			Long: "List the collections. For the members of one, use 'osdtarget ls --collection NAME'.",
		}, func(ctx context.Context, _ []string) error {
			keys := []string{"name", "members", "tracking", "created", "map"}
			list := a.partition.Collections
			if a.mapName != "" {
				list = a.collections().Collections
			}
			return a.printEntries(wire.Collection, list(ctx, keys...), keys, 0)
		}),
		a.connected(&cobra.Command{
			Use: "add COLLECTION OBJECT...", Short: "Add objects or folders to a collection",
		}, func(ctx context.Context, args []string) error {
			return a.changeMembers(ctx, args, "Added", " to ", (*client.Collection).Add)
		}),
		a.connected(&cobra.Command{
			Use: "drop COLLECTION OBJECT...", Short: "Take objects or folders out of a collection, and keep them",
		}, func(ctx context.Context, args []string) error {
			return a.changeMembers(ctx, args, "Dropped", " from ", (*client.Collection).Drop)
		}),
		a.collectionRmCommand(), a.collectionRmMapCommand())
	command.Long = `Group objects: create, list, fill and remove collections.

An object can be in many collections. The commands ls, query and update take one
with --collection. A tracking collection is filled by 'osdtarget query --save'.

A map is a named set of collections, with names of its own. Any command works in
one with --map, and it exists for as long as it has a collection.`
	return command
}

func (a *app) collectionCreateCommand() *cobra.Command {
	var idText, from string
	var existOK bool
	command := a.connected(&cobra.Command{
		Use: "create NAME", Short: "Create a collection",
	}, func(ctx context.Context, args []string) error {
		id, err := parseID(idText)
		if err != nil {
			return err
		}
		if id == client.AnyID && from == "" && args[0] != "" {
			collection, created, err := a.collections().Ensure(ctx, args[0], nil)
			if err != nil {
				return err
			}
			return a.reportEnsured(wire.Collection, args[0], collection.ID(), created, existOK)
		}
		if err := checkFree(ctx, "collection", args[0], a.collections().Lookup); err != nil {
			return err
		}
		source, err := a.findScope(ctx, from)
		if err != nil {
			return err
		}
		var collection *client.Collection
		if attrs := a.collectionAttrs(args[0]); source == 0 {
			collection, err = a.partition.CreateCollection(ctx, id, attrs)
		} else {
			collection, err = a.partition.CreateTrackingCollection(ctx, id, source, attrs)
		}
		if err != nil {
			return err
		}
		return a.reportEnsured(wire.Collection, args[0], collection.ID(), true, existOK)
	})
	idFlag(command, &idText)
	command.Flags().StringVar(&from, "from", "", "make a tracking collection of the present members of this `COLLECTION`")
	existOKFlag(command, &existOK)
	command.MarkFlagsMutuallyExclusive("exist-ok", "from")
	return command
}

func idFlag(command *cobra.Command, text *string) {
	command.Flags().StringVar(text, "id", "", "ask for this `ID`, rather than let the device choose")
}

func (a *app) changeMembers(ctx context.Context, args []string, done, preposition string, change func(*client.Collection, context.Context, client.ID) error) error {
	collection, err := a.findLinked(ctx, args[0])
	if err != nil {
		return err
	}
	entries, err := a.selectAll(ctx, args[1:], true)
	if err != nil {
		return err
	}
	err = a.eachObject(ctx, "changing", entries, func(ctx context.Context, id client.ID) error { return change(collection, ctx, id) })
	if err == nil {
		a.reportObjects(done, entries, preposition+quote(args[0]))
	}
	return err
}

func (a *app) collectionRmCommand() *cobra.Command {
	var withObjects, yes bool
	command := a.connected(&cobra.Command{
		Use: "rm COLLECTION", Short: "Remove a collection; its objects stay unless you say otherwise",
	}, func(ctx context.Context, args []string) error {
		collection, err := a.findCollection(ctx, args[0])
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
			if err := a.confirm(ctx, yes || members == 0, "removes collection %s and its %s", quote(args[0]), count(members, "object")); err != nil {
				return err
			}
			if err := a.withProgress("removing", collection, func(c *client.Collection) error { return c.RemoveMembers(ctx) }); err != nil {
				return err
			}
		}
		if err := collection.ForceRemove(ctx); err != nil {
			return err
		}
		a.report(record{"id": collection.ID().String(), "objects_removed": removed},
			"Removed collection %s, and %s its %s", quote(args[0]), fate, count(members, "object"))
		return nil
	})
	command.Flags().BoolVar(&withObjects, "with-objects", false, "remove the member objects as well")
	yesFlag(command, &yes)
	return command
}

// findLinked resolves a collection that objects can join and leave.
func (a *app) findLinked(ctx context.Context, ref string) (*client.Collection, error) {
	collection, err := a.findCollection(ctx, ref)
	if errors.Is(err, client.ErrNotExist) {
		return nil, fmt.Errorf("%w; make it with 'osdtarget collection create'", err)
	} else if err != nil {
		return nil, err
	}
	tracking, err := isTracking(ctx, collection)
	if tracking {
		err = fmt.Errorf("%s is a tracking collection, whose members only 'osdtarget query --save' changes", quote(ref))
	}
	return collection, err
}

func isTracking(ctx context.Context, collection *client.Collection) (bool, error) {
	attrs, err := collection.Get(ctx, "tracking")
	return attrs["tracking"].Int() == int64(wire.Tracking), err
}

func countMembers(ctx context.Context, collection *client.Collection) (int64, error) {
	attrs, err := collection.Get(ctx, "members")
	return attrs["members"].Int(), err
}
