// Package systemtest is for tests that need something from the system. Such a
// test skips where that is missing, but fails in CI, which must run them all.
package systemtest

import (
	"os"
	"os/exec"
	"testing"
)

// Missing ends a test that cannot run here.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Tool returns the path of a program from a Debian package.
func Tool(t testing.TB, program, debianPackage string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		Missing(t, "%s is not installed; it is in Debian's package %s", program, debianPackage)
	}
	return path
}

// SkipSweepIfShort is for a test that tries many cases one after another. The race detector, which runs the short tests, would only slow it.
func SkipSweepIfShort(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("tries many cases one after another")
	}
}
