// Package preload holds the C source of the library that leads a program's bsg
// calls to a bridge, and finds or builds that library.
package preload

import (
	"cmp"
	"context"
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
)

//go:embed c
var source embed.FS

// fileName has a digest of the source, so that a library of another version is
// never taken. packaging/release gives the library that it ships the same name.
func fileName() string {
	digest := sha256.New()
	paths, _ := fs.Glob(source, "c/*") // what is embedded can be read
	for _, path := range paths {
		text, _ := source.ReadFile(path)
		digest.Write(text)
	}
	return fmt.Sprintf("libosdtarget-bsg-%s-%x.so", runtime.GOARCH, digest.Sum(nil)[:6])
}

// Library returns the path of the library: the one shipped with this program,
// or else one in the user's cache, which it builds on first use. If there is no
// cache that the user alone can write to, it builds in scratch.
func Library(ctx context.Context, scratch string) (string, error) {
	name := fileName()
	var folders []string
	if self, err := os.Executable(); err == nil {
		folders = []string{filepath.Dir(self), filepath.Join(filepath.Dir(self), "..", "lib", "osdtarget")}
	}
	cache := cmp.Or(privateCache(), scratch)
	for _, folder := range append(folders, cache) {
		path := filepath.Join(folder, name)
		if info, err := os.Stat(path); err == nil && info.Size() > 0 {
			return path, nil
		}
	}
	path := filepath.Join(cache, name)
	return path, build(ctx, path)
}

// privateCache returns the folder for built libraries, or "" if there can be none that is safe to load from.
func privateCache() string {
	const writableByOthers = 0o022
	parent, err := os.UserCacheDir()
	if err != nil {
		return ""
	}
	folder := filepath.Join(parent, "osdtarget")
	if os.MkdirAll(folder, 0o700) != nil {
		return ""
	}
	info, err := os.Stat(folder)
	if err != nil || info.Mode()&writableByOthers != 0 {
		return ""
	}
	if owner, ok := info.Sys().(*syscall.Stat_t); !ok || int(owner.Uid) != os.Geteuid() {
		return ""
	}
	return folder
}

func findCompiler() ([]string, error) {
	if words := strings.Fields(os.Getenv("CC")); len(words) > 0 {
		return words, nil
	}
	for _, name := range []string{"cc", "gcc", "clang"} {
		if path, err := exec.LookPath(name); err == nil {
			return []string{path}, nil
		}
	}
	return nil, fmt.Errorf("exec needs a C compiler once, to build its library; install one (on Debian: gcc and libc6-dev), "+
		"or put %s from the release archive beside osdtarget", fileName())
}

// build compiles the library. It appears at path whole or not at all, so several runs may build at once.
func build(ctx context.Context, path string) (err error) {
	compiler, err := findCompiler()
	if err != nil {
		return err
	}
	work, err := os.MkdirTemp(filepath.Dir(path), "build-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(work)) }()
	if err := os.CopyFS(work, source); err != nil {
		return err
	}
	built := filepath.Join(work, "library.so")
	flags := []string{
		"-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-o", built,
		filepath.Join(work, "c", "device.c"), filepath.Join(work, "c", "paths.c"), "-ldl",
	}
	if output, err := exec.CommandContext(ctx, compiler[0], append(compiler[1:], flags...)...).CombinedOutput(); err != nil {
		complaint := cmp.Or(strings.TrimSpace(string(output)), err.Error())
		return cmp.Or(ctx.Err(), fmt.Errorf("%s cannot build the library that exec needs (on Debian it takes gcc and libc6-dev): %.400s", compiler[0], complaint))
	}
	file, err := os.Open(built)
	if err != nil {
		return err
	}
	if err := errors.Join(file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(built, path)
}
