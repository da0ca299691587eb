package wasmbuild

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Go builds the main package in a folder. Outside any module it has only the standard library.
func Go(ctx context.Context, folder string) (Program, error) {
	module, _, err := run(ctx, goCommand(ctx, folder, "env", "GOMOD"))
	if errors.Is(err, exec.ErrNotFound) {
		return Program{}, errNoGo
	} else if err != nil {
		return Program{}, err
	}
	if module != "" && module != os.DevNull {
		return goBuild(ctx, folder, ".")
	}
	// Only GOPATH mode can list such a package, but it would build it as an old version of the language.
	list := goCommand(ctx, folder, "list", "-f", `{{range .GoFiles}}./{{.}}{{"\n"}}{{end}}`, ".")
	list.Env = append(list.Env, "GO111MODULE=off")
	files, _, err := run(ctx, list)
	if err != nil {
		return Program{}, err
	}
	return goBuild(ctx, folder, strings.Split(files, "\n")...)
}

// GoFile builds the program in one source file.
func GoFile(ctx context.Context, path string) (Program, error) {
	return goBuild(ctx, filepath.Dir(path), "./"+filepath.Base(path))
}

var errNoGo = fmt.Errorf("the go command %w; get it from go.dev, or build a .wasm file elsewhere", ErrNoToolchain)

func goCommand(ctx context.Context, folder string, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, "go", args...)
	command.Dir = folder
	command.Env = append(command.Environ(), "GOOS=wasip1", "GOARCH=wasm", "CGO_ENABLED=0")
	return command
}

func goBuild(ctx context.Context, folder string, sources ...string) (Program, error) {
	p, err := build(ctx, func(output string) *exec.Cmd {
		return goCommand(ctx, folder, append([]string{"build", "-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", output}, sources...)...)
	})
	switch {
	case errors.Is(err, exec.ErrNotFound):
		return Program{}, errNoGo
	case err == nil && !IsModule(p.Code):
		return Program{}, errors.New("the package is not package main")
	}
	return Program{Code: p.Code}, err // Go has no warnings, only news of downloads
}
