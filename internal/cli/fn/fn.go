package fn

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
)

// defaultFunctionName stands for the function that is bound to the first input.
const defaultFunctionName = "default"

func Command(s *session.Session) *cobra.Command {
	command := usage.Parent("fn", "Run functions on the device, next to their data",
		fnRunCommand(s),
		s.Connected(&cobra.Command{Use: "ls", Aliases: []string{"list"}, Short: "List the functions, built-in and registered"}, func(ctx context.Context, args []string) error { return listFunctions(ctx, s, args) }),
		fnRegisterCommand(s),
		s.Connected(&cobra.Command{Use: "rm FUNCTION", Short: "Remove a function, and unbind it everywhere"}, func(ctx context.Context, args []string) error { return removeFunction(ctx, s, args) }),
		s.Connected(&cobra.Command{
			Use: "bind FUNCTION OBJECT", Short: "Set the default function of an object, or of collection:NAME",
			Example: "  osdtarget fn bind decompress log.zst\n  osdtarget fn run default log.zst",
		}, func(ctx context.Context, args []string) error { return bindFunction(ctx, s, args) }),
		s.Connected(&cobra.Command{Use: "unbind OBJECT", Short: "Unset the default function of an object, or of collection:NAME"}, func(ctx context.Context, args []string) error { return unbindFunction(ctx, s, args) }))
	command.Long = `Run functions on the device, next to their data.

A function is built in, or is any WASI command that you register in a partition.
It reads objects as its standard input, and only its output crosses the network.`
	return command
}

// functionID returns the ID that an argument stands for, if it is no name.
func functionID(ref string) (id client.ID, ok bool) {
	n, err := syntax.Uint(strings.TrimPrefix(ref, "id:"))
	return client.ID(n), err == nil
}

func findFunction(ctx context.Context, s *session.Session, ref string) (*client.Function, error) {
	missing := fmt.Errorf("%w; 'osdtarget fn ls' lists them", session.MissingError{Kind: "function", Ref: ref})
	id, isID := functionID(ref)
	if !isID {
		f, err := s.Partition.LookupFunction(ctx, strings.TrimPrefix(ref, "name:"))
		if errors.Is(err, client.ErrNotExist) {
			err = missing
		}
		return f, err
	}
	all, err := s.Partition.Functions(ctx)
	if err == nil && !slices.ContainsFunc(all, func(info client.FunctionInfo) bool { return info.ID == id }) {
		err = missing
	}
	return s.Partition.Function(id), err
}

func listFunctions(ctx context.Context, s *session.Session, _ []string) error {
	all, err := s.Partition.Functions(ctx)
	if err != nil {
		return err
	}
	t := s.NewTable("id", "name", "code", "about")
	for _, info := range all {
		r := output.Fields{"id": info.ID.String(), "name": info.Name, "builtin": info.IsBuiltin()}
		code, about := "built in", output.Escape(info.Usage)
		if info.IsBuiltin() {
			r["usage"] = info.Usage
		} else {
			r["length"], r["sha256"] = info.CodeLen, fmt.Sprintf("%#x", info.Digest)
			code, about = output.Size(info.CodeLen), fmt.Sprintf("SHA-256 %x...", info.Digest[:8])
		}
		t.Add(r, info.ID.String(), output.Quote(info.Name), code, about)
	}
	return t.End()
}

func removeFunction(ctx context.Context, s *session.Session, args []string) error {
	f, err := findFunction(ctx, s, args[0])
	if err != nil {
		return err
	}
	if err = f.Remove(ctx); err == nil {
		s.Report(output.Fields{"id": f.ID().String()}, "Removed function %s", output.Quote(args[0]))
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

func findRunnable(ctx context.Context, s *session.Session, ref string) (runnable, error) {
	if name, ok := strings.CutPrefix(ref, "collection:"); ok {
		return s.FindCollection(ctx, name)
	}
	return s.FindObject(ctx, ref)
}

func bindFunction(ctx context.Context, s *session.Session, args []string) error {
	f, err := findFunction(ctx, s, args[0])
	if err != nil {
		return err
	}
	thing, err := findRunnable(ctx, s, args[1])
	if err != nil {
		return err
	}
	if err = thing.Bind(ctx, f); err == nil {
		s.Report(output.Fields{"id": thing.ID().String(), "default-function": f.ID().String()},
			"The default function of %s is now %s", output.Quote(args[1]), output.Quote(args[0]))
	}
	return err
}

func unbindFunction(ctx context.Context, s *session.Session, args []string) error {
	thing, err := findRunnable(ctx, s, args[0])
	if err != nil {
		return err
	}
	if err = thing.Unbind(ctx); err == nil {
		s.Report(output.Fields{"id": thing.ID().String(), "default-function": nil}, "%s now has no default function", output.Quote(args[0]))
	}
	return err
}
