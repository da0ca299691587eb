package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
)

// defaultFunctionName stands for the function that is bound to the first input.
const defaultFunctionName = "default"

func (a *app) fnCommand() *cobra.Command {
	command := parent("fn", "Run functions on the device, next to their data",
		a.fnRunCommand(),
		a.connected(&cobra.Command{Use: "ls", Aliases: []string{"list"}, Short: "List the functions, built-in and registered"}, a.listFunctions),
		a.fnRegisterCommand(),
		a.connected(&cobra.Command{Use: "rm FUNCTION", Short: "Remove a function, and unbind it everywhere"}, a.removeFunction),
		a.connected(&cobra.Command{
			Use: "bind FUNCTION OBJECT", Short: "Set the default function of an object, or of collection:NAME",
			Example: "  osdtarget fn bind decompress log.zst\n  osdtarget fn run default log.zst",
		}, a.bindFunction),
		a.connected(&cobra.Command{Use: "unbind OBJECT", Short: "Unset the default function of an object, or of collection:NAME"}, a.unbindFunction))
	command.Long = `Run functions on the device, next to their data.

A function is built in, or is any WASI command that you register in a partition.
It reads objects as its standard input, and only its output crosses the network.`
	return command
}

// functionID returns the ID that an argument stands for, if it is no name.
func functionID(ref string) (id client.ID, ok bool) {
	n, err := parseUint(strings.TrimPrefix(ref, "id:"))
	return client.ID(n), err == nil
}

func (a *app) findFunction(ctx context.Context, ref string) (*client.Function, error) {
	missing := fmt.Errorf("%w; 'osdtarget fn ls' lists them", missingError{"function", ref})
	id, isID := functionID(ref)
	if !isID {
		f, err := a.partition.LookupFunction(ctx, strings.TrimPrefix(ref, "name:"))
		if errors.Is(err, client.ErrNotExist) {
			err = missing
		}
		return f, err
	}
	all, err := a.partition.Functions(ctx)
	if err == nil && !slices.ContainsFunc(all, func(info client.FunctionInfo) bool { return info.ID == id }) {
		err = missing
	}
	return a.partition.Function(id), err
}

func (a *app) listFunctions(ctx context.Context, _ []string) error {
	all, err := a.partition.Functions(ctx)
	if err != nil {
		return err
	}
	t := a.newTable("id", "name", "code", "about")
	for _, info := range all {
		r := record{"id": info.ID.String(), "name": info.Name, "builtin": info.IsBuiltin()}
		code, about := "built in", escape(info.Usage)
		if info.IsBuiltin() {
			r["usage"] = info.Usage
		} else {
			r["length"], r["sha256"] = info.CodeLen, fmt.Sprintf("%#x", info.Digest)
			code, about = size(info.CodeLen), fmt.Sprintf("SHA-256 %x...", info.Digest[:8])
		}
		t.add(r, info.ID.String(), quote(info.Name), code, about)
	}
	return t.end()
}

func (a *app) removeFunction(ctx context.Context, args []string) error {
	f, err := a.findFunction(ctx, args[0])
	if err != nil {
		return err
	}
	if err = f.Remove(ctx); err == nil {
		a.report(record{"id": f.ID().String()}, "Removed function %s", quote(args[0]))
	}
	return err
}

// runnable is an object or a collection.
type runnable interface {
	client.Input
	ID() client.ID
	Part(offset, length int64) client.Input
	Bind(context.Context, *client.Function) error
	Unbind(context.Context) error
}

func (a *app) findRunnable(ctx context.Context, ref string) (runnable, error) {
	if name, ok := strings.CutPrefix(ref, "collection:"); ok {
		return a.findCollection(ctx, name)
	}
	return a.findObject(ctx, ref)
}

func (a *app) bindFunction(ctx context.Context, args []string) error {
	f, err := a.findFunction(ctx, args[0])
	if err != nil {
		return err
	}
	thing, err := a.findRunnable(ctx, args[1])
	if err != nil {
		return err
	}
	if err = thing.Bind(ctx, f); err == nil {
		a.report(record{"id": thing.ID().String(), "default-function": f.ID().String()},
			"The default function of %s is now %s", quote(args[1]), quote(args[0]))
	}
	return err
}

func (a *app) unbindFunction(ctx context.Context, args []string) error {
	thing, err := a.findRunnable(ctx, args[0])
	if err != nil {
		return err
	}
	if err = thing.Unbind(ctx); err == nil {
		a.report(record{"id": thing.ID().String(), "default-function": nil}, "%s now has no default function", quote(args[0]))
	}
	return err
}
