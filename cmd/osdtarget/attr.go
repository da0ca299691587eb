package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/osdcmd/wire"
)

func (a *app) attrCommand() *cobra.Command {
	return parent("attr", "Get, set and remove attributes, and list their names",
		a.connected(&cobra.Command{
			Use:   "get OBJECT [KEY...]",
			Short: "Print attributes; with no KEY, all of them",
			Long:  "Print attributes in full. One KEY prints just its value, and none prints all.\n\n" + thingHelp,
			Example: `  osdtarget attr get run7.dat temperature
  osdtarget attr get run7.dat 0x10000:1
  osdtarget attr get partition:default`,
		}, a.attrGet),
		a.connected(&cobra.Command{
			Use:   "set OBJECT KEY=VALUE...",
			Short: "Set attributes, all or none",
			Long:  "Set attributes, all or none.\n\n" + assignmentHelp + "\n\n" + thingHelp,
			Example: `  osdtarget attr set run7.dat temperature=372.5 zip:string=01234
  osdtarget attr set run7.dat name=run7-old.dat
  osdtarget attr set partition:default max-used=10GiB max-objects=unlimited`,
		}, a.attrSet),
		a.connected(&cobra.Command{
			Use:     "unset OBJECT KEY...",
			Aliases: []string{"rm"},
			Short:   "Remove attributes",
			Long:    "Remove attributes.\n\n" + thingHelp,
		}, a.attrUnset),
		a.connected(&cobra.Command{
			Use:     "names",
			Aliases: []string{"ls"},
			Short:   "List the attribute names of this partition's objects, with their types",
		}, a.attrNames))
}

func (a *app) attrGet(ctx context.Context, args []string) error {
	thing, kind, err := a.findThing(ctx, args[0])
	if err != nil {
		return err
	}
	keys := args[1:]
	if len(keys) == 0 {
		keys = []string{client.AllAttrs}
	}
	attrs, err := thing.Get(ctx, keys...)
	if err != nil {
		return err
	}
	bare := len(keys) == 1
	if slices.ContainsFunc(keys, func(key string) bool { return strings.Contains(key, client.AllAttrs) }) {
		keys, bare = slices.Sorted(maps.Keys(attrs)), false
	}
	for _, key := range keys {
		if attrs[key].IsZero() {
			return fmt.Errorf("%s has no value for %s", quote(args[0]), key)
		}
	}
	if a.json || bare {
		text := ""
		if bare {
			if text = exactText(kind, keys[0], attrs[keys[0]]); isTerminal(a.stdout.to) {
				text = quote(text)
			}
		}
		a.report(attrsRecord(kind, attrs), "%s", text)
		return nil
	}
	t := a.newTable()
	for _, key := range keys {
		t.add(nil, quote(key), quote(exactText(kind, key, attrs[key])))
	}
	return t.end()
}

func (a *app) attrSet(ctx context.Context, args []string) error {
	thing, kind, err := a.findThing(ctx, args[0])
	if err != nil {
		return err
	}
	attrs, err := parseAssignments(kind, args[1:])
	if err != nil {
		return err
	}
	if name, renames := attrs["name"]; renames {
		if err := a.checkRename(ctx, thing, kind, name.String()); err != nil {
			return err
		}
	}
	return a.setAttrs(ctx, "Set", thing, args[0], attrs)
}

func (a *app) checkRename(ctx context.Context, thing attributed, kind wire.Kind, name string) error {
	current, err := thing.Get(ctx, "name")
	switch {
	case err != nil || current["name"] == client.String(name):
		return err
	case kind == wire.UserObject:
		return checkFree(ctx, "object", name, a.partition.Lookup)
	case kind == wire.Collection:
		in, err := thing.Get(ctx, "map")
		if err != nil {
			return err
		}
		return checkFree(ctx, "collection", name, a.partition.Map(in["map"].String()).Lookup)
	case kind == wire.Partition:
		return a.checkPartitionName(ctx, name)
	}
	return nil
}

func (a *app) attrUnset(ctx context.Context, args []string) error {
	thing, _, err := a.findThing(ctx, args[0])
	if err != nil {
		return err
	}
	attrs := client.Attrs{}
	for _, key := range args[1:] {
		attrs[key] = client.Value{}
	}
	return a.setAttrs(ctx, "Removed", thing, args[0], attrs)
}

func (a *app) setAttrs(ctx context.Context, done string, thing attributed, ref string, attrs client.Attrs) error {
	if err := thing.Set(ctx, attrs); err != nil {
		return err
	}
	keys := slices.Sorted(maps.Keys(attrs))
	a.report(record{"changed": keys}, "%s %s of %s", done, escape(strings.Join(keys, ", ")), quote(ref))
	return nil
}

func (a *app) attrNames(ctx context.Context, _ []string) error {
	definitions, err := a.partition.Definitions(ctx)
	if err != nil {
		return err
	}
	t := a.newTable("name", "type", "origin")
	add := func(d wire.Definition, origin string) {
		t.add(record{"name": d.Name, "type": d.Type.String(), "origin": origin}, quote(d.Name), d.Type.String(), origin)
	}
	for _, d := range definitions {
		add(d, "user")
	}
	types := map[wire.Form]wire.ValueType{
		wire.AsBytes: wire.Bytes, wire.AsText: wire.String, wire.AsCount: wire.Integer, wire.AsIdentifier: wire.Integer, wire.AsTime: wire.Time,
	}
	for _, info := range wire.KnownAttrs() {
		if own, _ := builtIn(wire.UserObject, info.Name); own == info {
			add(wire.Definition{Name: info.Name, Type: types[info.Form]}, "built-in")
		}
	}
	return t.end()
}
