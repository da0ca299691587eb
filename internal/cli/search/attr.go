package search

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/attrkey"
	"osdtarget/osdcmd/wire"
)

func AttrCommand(s *session.Session) *cobra.Command {
	return usage.Parent("attr", "Get, set and remove attributes, and list their names",
		s.Connected(&cobra.Command{
			Use:   "get OBJECT [KEY...]",
			Short: "Print attributes; with no KEY, all of them",
			Long:  "Print attributes in full. One KEY prints just its value, and none prints all.\n\n" + session.ThingHelp,
			Example: `  osdtarget attr get run7.dat temperature
  osdtarget attr get run7.dat 0x10000:1
  osdtarget attr get partition:default`,
		}, func(ctx context.Context, args []string) error { return attrGet(ctx, s, args) }),
		attrSetCommand(s),
		s.Connected(&cobra.Command{
			Use:     "unset OBJECT KEY...",
			Aliases: []string{"rm"},
			Short:   "Remove attributes",
			Long:    "Remove attributes.\n\n" + session.ThingHelp,
		}, func(ctx context.Context, args []string) error { return attrUnset(ctx, s, args) }),
		importCommand(s),
		retypeCommand(s),
		s.Connected(&cobra.Command{
			Use:     "names",
			Aliases: []string{"ls"},
			Short:   "List the attribute names of this partition's objects, with their types",
		}, func(ctx context.Context, args []string) error { return attrNames(ctx, s, args) }))
}

func attrGet(ctx context.Context, s *session.Session, args []string) error {
	thing, kind, err := s.FindThing(ctx, args[0])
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
			return fmt.Errorf("%s has no value for %s", output.Quote(args[0]), key)
		}
	}
	if s.JSON || bare {
		text := ""
		if bare {
			text = output.ExactText(kind, keys[0], attrs[keys[0]])
			if output.IsTerminal(s.Stdout.To) {
				text = output.Quote(text)
			}
		}
		s.Report(output.AttrFields(kind, attrs), "%s", text)
		return nil
	}
	t := s.NewTable()
	for _, key := range keys {
		t.Add(nil, output.Quote(key), output.Quote(output.ExactText(kind, key, attrs[key])))
	}
	return t.End()
}

func attrSet(ctx context.Context, s *session.Session, args, conditions []string) error {
	thing, kind, err := s.FindThing(ctx, args[0])
	if err != nil {
		return err
	}
	attrs, err := syntax.Assignments(kind, args[1:])
	if err != nil {
		return err
	}
	set := thing.Set
	if len(conditions) > 0 {
		expected, err := parseExpectation(kind, conditions)
		if err != nil {
			return err
		}
		set = func(ctx context.Context, attrs client.Attrs) error {
			return expected.setIfHolds(ctx, thing.(*client.Object), args[0], attrs)
		}
	}
	if name, renames := attrs["name"]; renames {
		if err := checkRename(ctx, s, thing, kind, name.String()); err != nil {
			return err
		}
	}
	if kind == wire.UserObject {
		if err := s.NoteSurprises(ctx, attrs); err != nil {
			return err
		}
	}
	return setAttrs(ctx, s, "Set", set, args[0], attrs)
}

func checkRename(ctx context.Context, s *session.Session, thing session.Attributed, kind wire.Kind, name string) error {
	current, err := thing.Get(ctx, "name")
	switch {
	case err != nil || current["name"] == client.String(name):
		return err
	case kind == wire.UserObject:
		return session.CheckFree(ctx, "object", name, s.Partition.WithExactNames().Lookup)
	case kind == wire.Collection:
		in, err := thing.Get(ctx, "map")
		if err != nil {
			return err
		}
		return session.CheckFree(ctx, "collection", name, s.Partition.WithExactNames().Map(in["map"].String()).Lookup)
	case kind == wire.Partition:
		return s.CheckPartitionName(ctx, name)
	}
	return nil
}

func attrUnset(ctx context.Context, s *session.Session, args []string) error {
	thing, _, err := s.FindThing(ctx, args[0])
	if err != nil {
		return err
	}
	attrs := client.Attrs{}
	for _, key := range args[1:] {
		attrs[key] = client.Value{}
	}
	return setAttrs(ctx, s, "Removed", thing.Set, args[0], attrs)
}

func setAttrs(ctx context.Context, s *session.Session, done string, set func(context.Context, client.Attrs) error, ref string, attrs client.Attrs) error {
	if err := set(ctx, attrs); err != nil {
		return err
	}
	keys := slices.Sorted(maps.Keys(attrs))
	s.Report(output.Fields{"changed": keys}, "%s %s of %s", done, output.Escape(strings.Join(keys, ", ")), output.Quote(ref))
	return nil
}

func attrNames(ctx context.Context, s *session.Session, _ []string) error {
	definitions, err := s.Partition.Definitions(ctx)
	if err != nil {
		return err
	}
	t := s.NewTable("name", "type", "origin")
	add := func(d wire.Definition, origin string) {
		t.Add(output.Fields{"name": d.Name, "type": d.Type.String(), "origin": origin}, output.Quote(d.Name), d.Type.String(), origin)
	}
	for _, d := range definitions {
		add(d, "user")
	}
	types := map[wire.Form]wire.ValueType{
		wire.AsBytes: wire.Bytes, wire.AsText: wire.String, wire.AsCount: wire.Integer, wire.AsIdentifier: wire.Integer, wire.AsTime: wire.Time,
	}
	for _, info := range wire.KnownAttrs() {
		if own, _ := attrkey.BuiltIn(wire.UserObject, info.Name); own == info {
			add(wire.Definition{Name: info.Name, Type: types[info.Form]}, "built-in")
		}
	}
	return t.End()
}
