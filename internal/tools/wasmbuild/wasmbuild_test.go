package wasmbuild

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/systemtest"
)

// compile builds the file of this name among some others, from the folder above theirs.
func compile(t *testing.T, path string, files map[string]string) (Program, error) {
	t.Chdir(t.TempDir())
	for name, content := range files {
		require.NoError(t, os.MkdirAll(filepath.Dir(name), 0o700))
		require.NoError(t, os.WriteFile(name, []byte(content), 0o600))
	}
	p, err := C(t.Context(), path, StackLen)
	if errors.Is(err, ErrNoToolchain) {
		systemtest.Missing(t, "%v", err)
	}
	return p, err
}

func TestCIsBuiltWhereItLies(t *testing.T) {
	for _, path := range []string{"src/f.c", "-o/f.c", "@src/f.c"} {
		header := filepath.Join(filepath.Dir(path), "f.h")
		p, err := compile(t, path, map[string]string{path: "\xef\xbb\xbf#include \"f.h\"\r\n", header: "int main(void) { return 0; }"})
		require.NoError(t, err, path)
		assert.True(t, IsModule(p.Code))
		assert.Empty(t, p.Warnings)
	}
}

func TestErrorsComeBeforeWarnings(t *testing.T) {
	careless := "#include <stdio.h>\nint main(void) {\n" + strings.Repeat("printf(\"%s\", 1);\n", 20)
	_, err := compile(t, "f.c", map[string]string{"f.c": careless + "return nope; }"})
	assert.Regexp(t, `^f\.c:23:8: error: .*nope.*\nf\.c:3:14: warning: (?s:.*)and \d+ more lines$`, err.Error())
	_, err = compile(t, "f.c", map[string]string{"f.c": careless + "return nope(); }"})
	assert.Regexp(t, `^.*error: .*nope`, err.Error())
	p, err := compile(t, "f.c", map[string]string{"f.c": careless + "}"})
	require.NoError(t, err)
	assert.Contains(t, p.Warnings[0], "f.c:3:14: warning")
}

func TestAMainThatCouldNotStartIsRefused(t *testing.T) {
	for _, source := range []string{"void main() {}", "int main(int c, char **v, char **e) { return 0; }"} {
		_, err := compile(t, "f.c", map[string]string{"f.c": source})
		assert.ErrorContains(t, err, "int main(void)", source)
	}
}

func TestALongThatIsShorterThanNativelyIsNoted(t *testing.T) {
	for source, want := range map[string]bool{
		"long sum;": true, "unsigned\nlong n; long long m;": true, `char q = '"'; long n; char *s = "";`: true,
		"n = atol(s);": true, "n = 1UL << 40;": true, "n = atoll(s) + 1ULL + 2.5L;": false,
		"unsigned long long sum; long double x; int longest;": false, "// a long line\n/* how\nlong */ char *s = \"so \\\" long\";": false,
	} {
		assert.Equal(t, want, usesLong([]byte(source)), source)
	}
	p, err := compile(t, "f.c", map[string]string{"f.c": "long n; int main(void) { return n; }"})
	require.NoError(t, err)
	assert.Contains(t, p.Warnings[0], "long has 32 bits")
}
