package cli

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestSort(t *testing.T) {
	s := newShell(t)
	s.write("a")
	s.ok("collection create c")
	for _, rest := range []string{"r/a -a t=90 -a s:string=90", "r/b", "r/c -a t=1000 -a s=1000 -c c", "d -a t=-2.5 -c c", "r/e -a t=90"} {
		s.ok("put a -n " + rest)
	}
	for line, want := range map[string]string{
		"ls --sort t":                   "d r/a r/e r/c r/b",
		"ls --sort=-t":                  "r/c r/a r/e d r/b",
		"ls --sort -t --limit 2":        "r/c r/a",
		"ls --sort=-id --limit 1":       "r/e",
		"ls r d --sort t --limit 2":     "d r/a",
		"ls -c c --sort t":              "d r/c",
		"ls r/a r/c -c c --sort t":      "r/c",
		"query t>0 --sort=-name":        "r/e r/c r/a",
		"query name --sort s --limit 9": "r/c r/a r/b d r/e",
	} {
		assert.Equal(t, strings.Fields(want), s.names(line), line)
	}
	assert.Equal(t, s.ok("ls d --ids"), s.ok("ls --sort t --limit 1 --ids"))
	s.prints("ls --sort t --count", "5")
	_, _, notes := s.run("ls --sort s")
	assert.Contains(t, notes, "attr retype s float")
	_, _, notes = s.run("ls --sort t")
	assert.Empty(t, notes)
	s.fails("ls --sort nothing", "unknown attribute")
	s.fails("ls --sort *", "one attribute")
	s.fails("query t --sort t --save x", "no --sort")
}
