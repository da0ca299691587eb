package wasmbuild

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// StackLen is what a C program gets on Linux.
const StackLen = 8 << 20

// cFlags make a program behave as it does natively, where they can.
var cFlags = []string{
	"--target=wasm32-wasi", "-O3", "-s", "-fno-caret-diagnostics", "-fno-color-diagnostics",
	// A stack at the bottom of memory traps when it overflows. Where the linker would put it, it runs into the globals.
	"-Wl,--stack-first",
	"-lc-printscan-long-double",
	"-D_WASI_EMULATED_PROCESS_CLOCKS", "-lwasi-emulated-process-clocks", "-D_WASI_EMULATED_SIGNAL", "-lwasi-emulated-signal",
	"-D_WASI_EMULATED_MMAN", "-lwasi-emulated-mman", "-D_WASI_EMULATED_GETPID", "-lwasi-emulated-getpid",
}

// C builds the program in one source file with clang. The stack's length must be a multiple of 16.
func C(ctx context.Context, path string, stackLen int64) (Program, error) {
	p, err := clang(ctx, path, stackLen)
	if err != nil {
		if _, trivial := withSource(ctx, "#include <stdio.h>\nint main(void) { return 0; }", clang); trivial != nil && ctx.Err() == nil {
			err = fmt.Errorf("clang for WASI %w (on Debian 12: clang, lld, wasi-libc and libclang-rt-14-dev-wasm32)", ErrNoToolchain)
		}
		return Program{}, err
	}
	if slices.ContainsFunc(p.Warnings, oddMain.MatchString) { // which would trap at once
		return Program{}, errors.New("for WebAssembly, declare main as int main(void) or int main(int argc, char **argv)")
	}
	p.Warnings = firstFew(p.Warnings)
	if source, err := os.ReadFile(path); err == nil && usesLong(source) {
		p.Warnings = append(p.Warnings, "note: long has 32 bits in WebAssembly, as size_t and pointers do; for large counts and sums use long long, atoll and their like")
	}
	return p, nil
}

// CSource is [C] for source that is in no file.
func CSource(ctx context.Context, source string) (Program, error) { return withSource(ctx, source, C) }

func withSource(ctx context.Context, source string, compile func(context.Context, string, int64) (Program, error)) (Program, error) {
	return inScratch(func(folder string) (Program, error) {
		path := filepath.Join(folder, "function.c")
		if err := os.WriteFile(path, []byte(source), 0o600); err != nil {
			return Program{}, err
		}
		return compile(ctx, path, StackLen)
	})
}

func clang(ctx context.Context, path string, stackLen int64) (Program, error) {
	if strings.HasPrefix(path, "-") || strings.HasPrefix(path, "@") { // which would make it a flag, or a file of flags
		path = "./" + path
	}
	return build(ctx, func(output string) *exec.Cmd {
		args := []string{"-o", output, fmt.Sprintf("-Wl,-z,stack-size=%d", stackLen), path}
		return exec.CommandContext(ctx, "clang", append(args, cFlags...)...)
	})
}

var (
	oddMain = regexp.MustCompile(`function signature mismatch: (__)?main`)
	// notLong is comments, strings, and the types that are as wide as natively.
	notLong = regexp.MustCompile(`(?s)/\*.*?\*/|//[^\n]*|"(\\.|[^"\\\n])*"|'(\\.|[^'\\\n])*'|\blong\s+(long|double)\b|\.\d+[lL]`)
	// long is also in some functions, limits and literals.
	long = regexp.MustCompile(`\b(long|atol|strtou?l|labs|lround|lrint|U?LONG_M(AX|IN)|(0x[0-9a-fA-F]+|\d+)([uU]?[lL]|[lL][uU]))\b`)
)

func usesLong(source []byte) bool { return long.Match(notLong.ReplaceAll(source, []byte(" "))) }
