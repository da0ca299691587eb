package cli

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func newLab(t *testing.T) *shell {
	s := newShell(t)
	s.write("f")
	s.ok("put f -n r/a.dat -a cat=Pd -a t=350 -a day=2026-03-01T14:30 -a s:string=90 -a zip:string=01234 -a 'note=a and b*'")
	s.ok("put f -n r/b.txt -a cat=Pt -a t=400 -a day=2026-03-02 -a s=1000 -a zip=90210 -a cat~=x")
	s.ok("put f -n c.dat -a s=90.0")
	return s
}

func TestConditions(t *testing.T) {
	s := newLab(t)
	for conditions, want := range map[string]string{
		"cat!=Pd": "r/b.txt", "!cat": "c.dat", "name~=*.dat": "r/a.dat c.dat", "'name ~= r/?.*' t!=350": "r/b.txt",
		"t!=300..360": "r/b.txt", "t!=..360": "r/b.txt", "t!=360..": "r/a.dat", "name!==a..z": "r/a.dat r/b.txt c.dat",
		"--any !t cat!=Pd": "r/b.txt c.dat", "cat~=x": "r/b.txt", "cat:string~=P[a-e]": "r/a.dat",
		"day=2026-03-01": "r/a.dat", "day:time=2026-03-01": "r/a.dat", "day>2026-03-01": "r/b.txt", "day!=2026-03-01": "r/b.txt",
		"zip=01234": "r/a.dat", "zip=90210": "r/b.txt", "s:string>400": "r/a.dat c.dat", "'note=a and b*'": "r/a.dat",
		"t==350": "r/a.dat", "day=2026-03-01T12:00..2026-03-01": "r/a.dat", "length=0..1KiB !day": "c.dat",
	} {
		assert.Equal(t, strings.Fields(want), s.names("query "+conditions), conditions)
		_, _, notes := s.run("query " + conditions)
		assert.Empty(t, notes, conditions)
	}
	s.ok("query name~=r/* --save r")
	s.prints("query -c r !note --count", "1")
	s.prints("update -c r -w cat!=Pt -w name~=*.dat seen=1", "Updated 1 object")
	assert.Equal(t, []string{"r/a.dat"}, s.names("query seen"))
}

func TestSlipsGetHints(t *testing.T) {
	s := newLab(t)
	for condition, words := range map[string]string{
		"cat<>Pt": "'cat!=Pt'", "name=*.dat": "'name~=*.dat'", "cat!=P*": "'cat~=P*'", "t=400..300": "t=300..400",
		"t=300...400": "two dots", "cat= Pd": "write cat=Pd", "cat=Pd and t>300": "of its own", "cat=Pd&&t>3": "of its own",
		`cat="Pd"`: "write cat=Pd", "cat=>Pd": "'cat>=Pd'", "length=2MiB..900KiB": "reversed", "day=2026-03-02..2026-03-01": "reversed",
		"s>400": "attr retype s", "s=1..500": "attr retype s", "s=90": "attr retype s", "s=1e3": "attr retype s",
	} {
		status, _, notes := s.run("query '" + condition + "'")
		assert.Zero(t, status, condition)
		assert.Contains(t, notes, words, condition)
	}
	for conditions, words := range map[string]string{
		"t<>3": "'t!=3'", "t=>3": "'t>=3'", "t==1..2": "no range", "t>1 and t<2": "of its own", "1<t<2": "LOW..HIGH",
		"t > 1": "one argument", "!t=1": "KEY!=VALUE", "t~=3*": "only strings", "name~=[a": "has no ]", "!nothing": "unknown attribute",
	} {
		s.fails("query "+conditions, words)
	}
}
