package main

import (
	"context"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"osdtarget/client"
)

func (a *app) versionsCommand() *cobra.Command {
	command := parent("versions", "List, roll back and trim the versions of an object",
		a.onObject(&cobra.Command{Use: "ls OBJECT", Aliases: []string{"list"}, Short: "List the versions that are kept"}, a.versionsLs),
		a.onVersions(&cobra.Command{Use: "rollback OBJECT VERSION", Short: "Make a new version that is the same as an old one"},
			func(ctx context.Context, object *client.Object, version uint64) error {
				_, err := object.RollBack(ctx, version)
				return err
			}),
		a.onVersions(&cobra.Command{Use: "trim OBJECT VERSION", Short: "Drop the versions before this one"},
			func(ctx context.Context, object *client.Object, version uint64) error {
				_, err := object.TrimVersions(ctx, version)
				return err
			}),
		a.onVersions(&cobra.Command{Use: "keep OBJECT COUNT", Short: "Keep only so many versions, now and from now on; 0 keeps all"},
			func(ctx context.Context, object *client.Object, count uint64) error {
				return object.KeepVersions(ctx, count)
			}))
	command.Long = command.Short + `.

'put --versioned' makes a versioned object. Each later put or change of its data is a new version.`
	command.Example = `  osdtarget put notes.txt --versioned
  osdtarget put notes.txt
  osdtarget versions ls notes.txt
  osdtarget get notes.txt --version 1 -o first.txt`
	return command
}

func (a *app) versionsLs(ctx context.Context, object *client.Object, _ []string) error {
	t := a.newTable("version", "length", "time")
	for v, err := range object.Versions(ctx) {
		if err != nil {
			return err
		}
		t.add(record{"version": v.Number, "length": v.Length, "time": v.Time}, decimal(v.Number), size(v.Length), v.Time.Format(time.RFC3339))
	}
	return t.end()
}

func decimal(n uint64) string { return strconv.FormatUint(n, 10) }

// onVersions completes a command that takes an object and a number, and reports the versions that it leaves.
func (a *app) onVersions(command *cobra.Command, do func(context.Context, *client.Object, uint64) error) *cobra.Command {
	return a.onObject(command, func(ctx context.Context, object *client.Object, args []string) error {
		n, err := parseUint(args[1])
		if err != nil {
			return usagef("%q is not a whole number from 0 up", args[1])
		}
		if err := do(ctx, object, n); err != nil {
			return err
		}
		if err := object.Flush(ctx); err != nil {
			return err
		}
		attrs, err := object.Get(ctx, "oldest-version", "newest-version")
		if oldest, newest := attrs["oldest-version"].Uint(), attrs["newest-version"].Uint(); err == nil {
			a.report(record{"id": object.ID().String(), "oldest": oldest, "newest": newest}, "%s now has versions %d to %d", quote(args[0]), oldest, newest)
		}
		return err
	})
}

// versionLength returns no value for a version that is not kept, and leaves it to the read to say so.
func versionLength(ctx context.Context, object *client.Object, version uint64) (client.Value, error) {
	for v, err := range object.Versions(ctx) {
		if err != nil || v.Number == version {
			return client.Int(v.Length), err
		}
	}
	return client.Value{}, nil
}
