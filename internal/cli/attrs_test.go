package cli

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestPutAndQuery(t *testing.T) {
	s := newShell(t)
	s.write("run6.dat", "run7.dat", "run8.dat")
	s.prints("put run6.dat --attr temperature=-12 --attr oxygen_mbar=1500 -a note=a..b", "Stored run6.dat (8 B) as 0x10000")
	s.ok("put run7.dat --attr temperature=372.5 --attr oxygen_mbar=1620 -a taken=2026-03-01")
	s.ok("put -a temperature=400 run8.dat -a oxygen_mbar=1500 -a note=")
	s.prints("query 'temperature=350..400' 'oxygen_mbar>1500'",
		"id       name      temperature  oxygen_mbar",
		"0x10001  run7.dat  372.5        1620")
	s.prints("ls --attr note,taken",
		"id       name      note  taken",
		"0x10000  run6.dat  a..b  -",
		"0x10001  run7.dat  -     2026-03-01T00:00:00Z",
		`0x10002  run8.dat  ""    -`)
	s.prints("query temperature=372.5 --json -a length,note", "[",
		`  {"id":"0x10001","length":8,"name":"run7.dat","note":null,"temperature":372.5}`, "]")
	for conditions, want := range map[string][]string{
		"'temperature<372.5'": {"run6.dat"}, "temperature=..372.5": {"run6.dat", "run7.dat"}, "temperature=-20..-10": {"run6.dat"},
		"'temperature >= 400'": {"run8.dat"}, "temperature=401..": nil, "note==a..b": {"run6.dat"}, "note=": {"run8.dat"},
		"note^=a": {"run6.dat"}, "taken": {"run7.dat"}, "'taken<2026-03-01T00:00:01Z'": {"run7.dat"},
		"--any temperature=400 name=run6.dat": {"run6.dat", "run8.dat"}, "'length>1K'": nil,
		"'length<1KiB' 'modified>2020-01-01' --limit 1": {"run6.dat"}, "id=0x10002": {"run8.dat"},
	} {
		assert.Equal(t, want, s.names("query "+conditions), conditions)
	}
	s.prints("query note --count", "2")
	s.prints("query note --ids", "0x10000", "0x10002")
	s.fails("query 'temprature>1'", `unknown attribute "temprature"; did you mean temperature?`)
	s.fails("query colour=red", "the partition has note, oxygen_mbar, taken, temperature")
	s.fails("query '>1'", "not a condition")
	s.fails("query temperature^=3", "only strings and bytes")
}

func TestTypes(t *testing.T) {
	s := newShell(t)
	s.write("a", "b")
	s.fails("put missing -a temperature=hot", "missing: no such file")
	s.ok("put a -a temperature=372 -a zip:string=01234 -a 0x10000:1=cafe")
	for _, line := range []string{"put b -a temperature=hot", "attr set a temperature=hot", "query temperature=hot", "update --all temperature=hot"} {
		s.fails(line, `temperature holds integers, and "hot" is not a number`)
	}
	s.fails("put b -a n:integer=1.5", `n: "1.5" is not an integer`)
	s.fails("put b -a n:text=1", "the types are")
	s.fails("put b -a length=5", "built-in size")
	s.fails("put b -a novalue", "not KEY=VALUE")
	assert.Equal(t, []string{"a"}, s.names("ls"))
	s.prints("collection ls")

	s.ok("put b -a temperature=372.5 -a zip=007")
	s.prints("attr get b zip", "007")
	s.prints("attr get a zip temperature 0x10000:1", "zip          01234", "temperature  372", "0x10000:1    0xcafe")
	s.prints("attr get a zip temperature id --json", `{"id":"0x10000","temperature":372,"zip":"01234"}`)
	assert.Equal(t, []string{"a"}, s.names("query 0x10000:1=ca00..cb"))
	assert.Regexp(t, `temperature +float +user\nzip +string +user\npartition +integer +built-in`, s.ok("attr names"))
	assert.Regexp(t, `(?s)^name +a\nid +0x10000\n.*length +1 B\n.*\n\n0x10000:0x1 +0xcafe +bytes\ntemperature +372 +float\nzip +01234 +string\n$`, s.ok("stat a"))

	s.ok("attr unset a zip")
	s.fails("attr get a zip", "a has no value for zip")
	s.fails("attr set a name=b", "already has the name b")
	s.ok("attr set a name=c")
	assert.Equal(t, []string{"c", "b"}, s.names("ls"))
}

func TestCollectionsAndUpdates(t *testing.T) {
	s := newShell(t)
	s.write("a", "b", "c")
	s.fails("put a -c may", "no such collection: may; make it with")
	s.prints("collection create may --id 0x20000", "Created collection may as 0x20000")
	s.fails("collection create may", "already has the name")
	s.ok("put a -c may -a n=1")
	s.ok("put b -a n=2")
	s.ok("put c -a n=3")
	s.prints("collection add may b c", "Added 2 objects to may")
	s.prints("collection drop 131072 c", "Dropped c from 131072")
	assert.Equal(t, []string{"a", "b"}, s.names("ls -c may"))
	assert.Empty(t, s.names("ls c -c may"))
	assert.Regexp(t, `collections +may\n`, s.ok("stat a"))
	s.fails("stat 0x20000", "no such object")

	s.prints("update -c may seen=yes", "Updated 2 objects")
	s.prints("update -c may --where 'n>1' seen=twice --json", `{"updated":1}`)
	assert.Equal(t, []string{"a"}, s.names("query seen=yes"))
	s.fails("update seen=no", "say which objects")
	s.prints("update --all --unset seen", "Updated 3 objects")
	assert.Empty(t, s.names("query seen"))

	s.fails("query nothing --save big", "unknown attribute")
	s.fails("query n --save may", "by hand")
	s.prints("query n --save big", "Saved 3 objects as collection big")
	s.prints("query 'n>1' --save big", "Saved 2 objects as collection big")
	s.fails("collection add big a", "tracking collection")
	s.ok("collection create copy --from may")
	assert.Equal(t, []string{"a", "b"}, s.names("ls -c copy"))
	assert.Regexp(t, `copy +2 +yes .*\n.* may +2 +no `, s.ok("collection ls"))
	assert.ElementsMatch(t, []string{"may", "big", "copy"}, s.names("collection ls"))

	s.prints("collection rm may", "Removed collection may, and kept its 2 objects")
	s.fails("collection rm big --with-objects", "add --yes")
	s.ok("collection rm big --with-objects --yes")
	assert.Equal(t, []string{"a"}, s.names("ls"))
}
