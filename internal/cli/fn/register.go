package fn

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"

	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/wasmbuild"
)

func fnRegisterCommand(s *session.Session) *cobra.Command {
	var name string
	command := s.Connected(&cobra.Command{
		Use:   "register PATH",
		Short: "Register a .wasm file, or build and register Go or C",
		Long: `Register a WASI command as a function. PATH is a .wasm file, a folder with a Go
main package (it needs no go.mod), a .go file or a .c file. Building needs go or clang.

A function that has the name already is replaced once the device has accepted the
new code, which takes over its bindings.`,
		Example: "  osdtarget fn register ./upper\n  osdtarget fn register filter.wasm --name outliers",
	}, func(ctx context.Context, args []string) error { return register(ctx, s, args[0], name) })
	command.Flags().StringVarP(&name, "name", "n", "", "the function's `NAME` (default: that of the file or folder)")
	return command
}

var sourceSuffix = regexp.MustCompile(`(\.c|\.go)?(\.wasm)?$`)

func register(ctx context.Context, s *session.Session, path, name string) error {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	name = cmp.Or(name, sourceSuffix.ReplaceAllString(filepath.Base(absolute), ""))
	if _, isID := functionID(name); isID || name == defaultFunctionName {
		return usage.Errorf("%s would not be read as a function's name; choose another with --name", output.Quote(name))
	}
	platform, err := s.OSD.Platform(ctx)
	if err != nil {
		return err
	}
	code, err := loadCode(ctx, s, path, platform)
	if err != nil {
		return err
	}
	if int64(len(code)) > platform.MaxCode {
		return fmt.Errorf("the code of %s passes the target's limit of %s, which 'serve --fn-max-code' sets", output.Quote(path), output.Size(platform.MaxCode))
	}
	previous, lookupErr := s.Partition.WithExactNames().LookupFunction(ctx, name)
	f, err := s.Partition.Register(ctx, name, code)
	if err != nil {
		return err
	}
	r, rest := output.Fields{"id": f.ID().String(), "name": name, "length": len(code), "replaced": nil}, ""
	if lookupErr == nil && previous.ID() != f.ID() {
		r["replaced"], rest = previous.ID().String(), fmt.Sprintf(", in place of %v", previous.ID())
	}
	s.Report(r, "Registered %s (%s) as %v%s", output.Quote(name), output.Size(int64(len(code))), f.ID(), rest)
	return nil
}

// loadCode builds or reads a function.
func loadCode(ctx context.Context, s *session.Session, path string, platform client.Platform) ([]byte, error) {
	var program wasmbuild.Program
	info, err := os.Stat(path)
	switch exists := err == nil; {
	case exists && info.IsDir():
		program, err = wasmbuild.Go(ctx, path)
	case exists && filepath.Ext(path) == ".go":
		program, err = wasmbuild.GoFile(ctx, path)
	case exists && filepath.Ext(path) == ".c":
		// Under a low limit, most of the memory is left for the heap.
		program, err = wasmbuild.C(ctx, path, min(wasmbuild.StackLen, platform.MaxMemory/4&^15))
	default:
		return readCode(ctx, s, path, platform.MaxCode)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot build %s: %w", output.Quote(path), err)
	}
	for _, warning := range program.Warnings {
		s.Note("%s", output.Escape(warning))
	}
	return program.Code, nil
}

// readCode reads at most one byte past the limit.
func readCode(ctx context.Context, s *session.Session, path string, limit int64) (code []byte, err error) {
	err = local.Read(ctx, s, local.Source{Path: path, Size: -1}, func(r io.Reader) (err error) {
		code, err = io.ReadAll(io.LimitReader(r, limit+1))
		return local.FileError(err)
	})
	if err != nil || wasmbuild.IsModule(code) {
		return code, err
	}
	return nil, fmt.Errorf("%s is not WebAssembly; give a .wasm file, a .c or .go file, or the folder of a Go package", output.Quote(path))
}
