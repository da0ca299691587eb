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
	"regexp"
	"strings"
)

// ErrNoToolchain means that the compiler is missing, as opposed to the source being wrong.
var ErrNoToolchain = errors.New("is not installed")

const maxComplaints = 10

// Program is what a compiler has made.
type Program struct {
	Code []byte
	// Warnings are a line each.
	Warnings []string
}

// IsModule reports whether code starts as WebAssembly does.
func IsModule(code []byte) bool { return bytes.HasPrefix(code, []byte("\x00asm")) }

// inScratch lends use the absolute path of a temporary folder.
func inScratch(use func(folder string) (Program, error)) (p Program, err error) {
	scratch, err := os.MkdirTemp("", "osdtarget-build-")
	if err != nil {
		return p, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()
	folder, err := filepath.Abs(scratch)
	if err != nil {
		return p, err
	}
	return use(folder)
}

// build returns what a compiler writes to a temporary path.
func build(ctx context.Context, compiler func(output string) *exec.Cmd) (Program, error) {
	return inScratch(func(folder string) (p Program, err error) {
		output := filepath.Join(folder, "function.wasm")
		if _, p.Warnings, err = run(ctx, compiler(output)); err == nil {
			p.Code, err = os.ReadFile(output)
		}
		return p, err
	})
}

// run runs a tool. If that fails, its complaints are the error.
func run(ctx context.Context, command *exec.Cmd) (stdout string, warnings []string, err error) {
	var stderr strings.Builder
	command.Stderr = &stderr
	out, err := command.Output()
	lines := complaints(stderr.String())
	if errors.As(err, new(*exec.ExitError)) && len(lines) > 0 {
		err = errors.New(strings.Join(firstFew(lines), "\n"))
	}
	return strings.TrimSpace(string(out)), lines, cmp.Or(ctx.Err(), err)
}

var (
	clangError = regexp.MustCompile(`(^|: )(fatal )?error: `)
	// noComplaint is Go's headings, and clang's summaries.
	noComplaint = regexp.MustCompile(`^(# |$|\d+ (warning|error)s? |clang\S*: error: linker command failed)`)
)

// complaints returns the lines of a tool's standard error, with errors ahead of warnings.
func complaints(stderr string) []string {
	var errorLines, others []string
	for line := range strings.Lines(stderr) {
		line = strings.TrimRight(strings.ReplaceAll(line, "\t", " "), "\r\n")
		switch {
		case noComplaint.MatchString(line):
		case clangError.MatchString(line):
			errorLines = append(errorLines, line)
		default:
			others = append(others, line)
		}
	}
	return append(errorLines, others...)
}

func firstFew(lines []string) []string {
	if len(lines) > maxComplaints {
		return append(lines[:maxComplaints], fmt.Sprintf("and %d more lines", len(lines)-maxComplaints))
	}
	return lines
}
