// Package wasmbuild compiles Go and C to WASI commands with the machine's own toolchains.
package wasmbuild

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// ErrNoToolchain means that the compiler is missing, as opposed to the source being wrong.
var ErrNoToolchain = errors.New("is not installed")

// IsModule reports whether code starts as WebAssembly does.
func IsModule(code []byte) bool { return bytes.HasPrefix(code, []byte("\x00asm")) }

// Go builds the main package in a folder. Outside any module it has only the standard library.
func Go(ctx context.Context, folder string) ([]byte, error) {
	if _, err := exec.LookPath("go"); err != nil {
		return nil, fmt.Errorf("the go command %w; get it from go.dev, or build a .wasm file elsewhere", ErrNoToolchain)
	}
	tool := func(args ...string) *exec.Cmd {
		command := exec.CommandContext(ctx, "go", args...)
		command.Dir = folder
		command.Env = append(command.Environ(), "GOOS=wasip1", "GOARCH=wasm", "CGO_ENABLED=0")
		return command
	}
	module, err := output(ctx, tool("env", "GOMOD"))
	if err != nil {
		return nil, err
	}
	sources := []string{"."}
	if module == "" || module == os.DevNull {
		// Only GOPATH mode can list such a package, but it would build it as an old version of the language.
		list := tool("list", "-f", `{{range .GoFiles}}./{{.}}{{"\n"}}{{end}}`, ".")
		list.Env = append(list.Env, "GO111MODULE=off")
		files, err := output(ctx, list)
		if err != nil {
			return nil, err
		}
		sources = strings.Split(files, "\n")
	}
	code, err := build(ctx, func(path string) *exec.Cmd {
		return tool(append([]string{"build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", path}, sources...)...)
	})
	if err == nil && !IsModule(code) {
		return nil, errors.New("the package is not package main")
	}
	return code, err
}

// C builds a program of one source file with clang.
func C(ctx context.Context, source string) ([]byte, error) {
	compile := func(source string) ([]byte, error) {
		return build(ctx, func(path string) *exec.Cmd {
			command := exec.CommandContext(ctx, "clang", "--target=wasm32-wasi", "-O3", "-s", "-fno-caret-diagnostics", "-o", path, "-x", "c", "-")
			command.Stdin = strings.NewReader(source)
			return command
		})
	}
	code, err := compile(source)
	if err != nil {
		if _, trivial := compile("#include <stdio.h>\nint main(void) { return 0; }"); trivial != nil && ctx.Err() == nil {
			return nil, fmt.Errorf("clang for WASI %w (on Debian 12: clang, lld, wasi-libc and libclang-rt-14-dev-wasm32)", ErrNoToolchain)
		}
	}
	return code, err
}

// build returns what a compiler writes to a temporary path.
func build(ctx context.Context, compiler func(path string) *exec.Cmd) (code []byte, err error) {
	scratch, err := os.MkdirTemp("", "osdtarget-build-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()
	path, err := filepath.Abs(filepath.Join(scratch, "function.wasm"))
	if err != nil {
		return nil, err
	}
	if _, err := output(ctx, compiler(path)); err != nil {
		return nil, err
	}
	return os.ReadFile(path)
}

// output runs a tool. Its error is the tool's first few complaints.
func output(ctx context.Context, command *exec.Cmd) (string, error) {
	const mostLines = 5
	out, err := command.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && len(exit.Stderr) > 0 {
		lines := strings.Split(strings.TrimSpace(strings.ReplaceAll(string(exit.Stderr), "\t", " ")), "\n")
		lines = slices.DeleteFunc(lines, func(line string) bool { return strings.HasPrefix(line, "# ") })
		err = errors.New(strings.Join(lines[:min(len(lines), mostLines)], "\n"))
	}
	return strings.TrimSpace(string(out)), cmp.Or(ctx.Err(), err)
}
