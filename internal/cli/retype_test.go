package cli

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestNotesOnValuesComeOnce(t *testing.T) {
	s := newShell(t)
	s.write("a", "b")
	for _, c := range []struct {
		line  string
		notes int
	}{
		{line: "put a b -a t=NaN", notes: 1}, {line: "put a b -a t=90", notes: 1},
		{line: "attr set a t=90", notes: 1}, {line: "update --all t=90", notes: 1},
		{line: "attr set a t:string=90 zip:string=01234 code=007"},
	} {
		status, _, stderr := s.run(c.line)
		assert.Zero(t, status, c.line)
		assert.Equal(t, c.notes, strings.Count(stderr, "\n"), c.line)
		assert.Equal(t, c.notes, strings.Count(stderr, "osdtarget attr retype t float"), c.line)
	}
}

func TestRetype(t *testing.T) {
	s := newShell(t)
	s.write("a", "b", "c")
	s.ok("put a -a t:string=")
	s.ok("put b -a t:string=hot")
	s.ok("put c -a t:string=1152921504606846976")
	status, _, stderr := s.run("attr retype t float")
	assert.Equal(t, 1, status)
	assert.Contains(t, stderr, `osdtarget: b: "hot" is not a number`)
	s.fails("attr retype t text", "the types are")
	s.fails("attr retype length float", "its type is fixed")
	s.ok("attr set b t:string=90")
	s.prints("attr retype t float", "Changed t from string to float: converted 2 values, and removed 1 (blank, NA, NaN or the like)")
	assert.Equal(t, []string{"c"}, s.names("query 't>400'"))
	s.prints("attr get c t --json", `{"t":1152921504606846976}`)
	s.prints("attr retype t float", "t has the type float already")
	assert.Contains(t, s.notes("attr set a t=007", 0)[0], "007 reads back as 7")
}

func TestAnIdentifierAmongNumbersGetsTheAdviceToKeepText(t *testing.T) {
	s := newShell(t)
	s.write("a")
	s.ok("put a -a v=1.5")
	_, _, stderr := s.run("attr set a v=007")
	assert.Contains(t, stderr, "if it is for identifiers, run: osdtarget attr retype v string")
}
