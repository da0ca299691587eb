package cli

import (
	"encoding/csv"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/client"
)

// withObjects returns a shell whose partition has empty objects of these names.
func withObjects(t *testing.T, names ...string) *shell {
	s := newShell(t)
	for _, name := range names {
		s.plant(client.AnyID, name)
	}
	return s
}

// namedAttrs returns the names and named attributes of a partition's objects, in ID order.
func (s *shell) namedAttrs(p *client.Partition) (all []client.Attrs) {
	definitions, err := p.Definitions(s.Context())
	require.NoError(s, err)
	keys := []string{"name"}
	for _, d := range definitions {
		keys = append(keys, d.Name)
	}
	for entry, err := range p.Objects(s.Context(), keys...) {
		require.NoError(s, err)
		all = append(all, entry.Attrs)
	}
	return all
}

func TestImportGivesTheSameForEverySavedForm(t *testing.T) {
	paths, err := filepath.Glob("../../testdata/sheets/runs*")
	require.NoError(t, err)
	require.Len(t, paths, 5)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			content, err := os.ReadFile(path)
			require.NoError(t, err)
			s := withObjects(t, "r/run1.txt", "r/run2.txt", "r/run3.txt", "r/007")
			s.stdin = string(content)
			s.prints("attr import - --prefix r/",
				"column           attribute      type     values",
				"Temperature (K)  Temperature_K  float    3",
				"counts           counts         integer  3",
				"catalyst         catalyst       string   4",
				"day              day            time     4",
				"zip              zip            string   4",
				"remark           remark         string   4",
				"Set attributes of 4 objects")
			s.prints("ls --csv -a Temperature_K,counts,catalyst,day,zip,remark",
				"id,name,Temperature_K,counts,catalyst,day,zip,remark",
				`0x10000,r/run1.txt,310.5,1200,Pt,2026-03-01T00:00:00Z,01234,"dry, then wet"`,
				`0x10001,r/run2.txt,-372.25,35,Pd,2026-03-25T00:00:00Z,'99501,Müller's café`,
				"0x10002,r/run3.txt,1395.75,1234567,Pt,2026-12-31T00:00:00Z,00007,\"two\nlines\"",
				`0x10003,r/007,,,Ni,2026-04-03T00:00:00Z,'10115,"5"" wide"`)
		})
	}
}

func TestImportChangesNothingUnlessAllIsWell(t *testing.T) {
	s := withObjects(t, "a", "b")
	s.ok("attr set a held=5 word=five")
	partition := s.target.Client.Partition(client.DefaultPartition)
	before := s.namedAttrs(partition)
	for _, c := range []struct{ file, flags, words string }{
		{file: "name,x\na,1\nc,2\n,3", words: "2 rows: row 3 (c), row 4 (no name)"},
		{file: "name,x\na,1\n\na,2", words: "rows 2 and 4 are both for a"},
		{file: "name,x,x\na,1,2", words: "would both be the attribute x"},
		{file: "name,T (K),T [K]\na,1,2", words: "would both be the attribute T_K"},
		{file: "name,length\na,1", words: "--rename length=NAME"},
		{file: "id,name,length\n1,a,1", words: "--ignore id"},
		{file: "name,0x1:0x82\na,00", words: "built-in or raw"},
		{file: "name,x,held\na,1,2\nb,1,two", words: `row 3, column "held": with "two"`},
		{file: "name,x,word\na,1,2", words: "--type word=string"},
		{file: "name,x\na,1\nb,1.5", flags: "--type x=integer", words: `row 3, column "x": "1.5" is not an integer`},
		{file: "name,x\na,1\nb," + strings.Repeat("x", 65533), words: `row 3, column "x"`},
		{file: "name,x\na,00\nb," + strings.Repeat("00", 65533), flags: "--type x=bytes", words: `row 3, column "x"`},
		{file: "name,x\na,03/04/2026", words: `row 2, column "x": "03/04/2026" can be more than one date; say which with --date-order`},
		{file: "name,x\na,1", flags: "--type y=float", words: `no column is called "y"`},
		{file: "name,x\na,1", flags: "--type x=colour", words: "is not integer, float"},
		{file: "file,x\na,1", words: "--key COLUMN"},
	} {
		s.stdin = c.file
		s.fails("attr import - "+c.flags, c.words)
		require.Equal(t, before, s.namedAttrs(partition), c.words)
	}
}

func TestImportFlags(t *testing.T) {
	s := withObjects(t, "a", "b")
	s.ok("attr set b mm=9 Zip=1")
	s.stdin = "File,length,zip,junk\na,5,12345,x\nb,,23456,y\nc,7,1,z\n"
	const line = "attr import - --key file --rename length=mm --type ZIP=string --ignore junk"
	s.prints(line+" --dry-run",
		"column  attribute  type     values", "length  mm         integer  2", "zip     zip        string   3",
		"Would set attributes of 2 objects", "No object matches 1 row:", "  row 4 (c)")
	s.fails("attr get a mm", "no value")

	status, _, notes := s.run(line + " --skip-missing")
	require.Zero(t, status, notes)
	assert.Contains(t, notes, "only in case")
	s.prints("ls --csv -a mm,zip,length", "id,name,mm,zip,length", "0x10000,a,5,'12345,0", "0x10001,b,9,'23456,0")
	s.prints("query mm --csv --sort=-mm --limit 1", "id,name,mm", "0x10001,b,9")
	s.fails("ls --csv --json", "--csv does not go with")
}

func TestImportNotes(t *testing.T) {
	for file, note := range map[string]string{
		"name,x\na,1\nb,about 2":      `In row 3, column "x", "about 2" is not a plain number`,
		`{"name":"a","x":"12"}`:       `"12" is in quotes`,
		"name,x\na,12e3":              `"12e3" was read as a number`,
		"name,x\na,NA":                `"NA" counts as no value`,
		"name,x,y\na,1":               "Row 2 is the first with fewer cells",
		"Title\nname,x\na,1":          "The header is row 2",
		",name,x\n0,a,1":              "Left out column 1",
		"name,x\na,caf\xe9":           "read as Windows-1252",
		"id,name,length\n0x10000,a,0": "columns of an export: id, length",
	} {
		s := withObjects(t, "a", "b")
		s.stdin = file
		status, _, notes := s.run("attr import -")
		assert.Zero(t, status, file)
		assert.Contains(t, notes, note)
	}
}

// awkwardText joins pieces that an import or a spreadsheet could take for something else.
func awkwardText(random *rand.Rand) (text string) {
	pieces := []string{
		"", "'", "'", "=", "+", "-", "@", "\t", "\r", "\n", "\r\n", " ", "\u00a0", ",", ";", "|", `"`, `\`, "1", "007", "1.5", "1,200", "e3", "NA",
		"Inf", "2026-03-01", "03/04/2026", "0x1f", "name", "é", "\ufeff", "\ufffd", "\xff", "\x00", "\x1b[2J", `"\xff"`, "{", "TRUE",
	}
	for range 1 + random.IntN(3) {
		text += pieces[random.IntN(len(pieces))]
	}
	return text
}

func awkwardAttrs(random *rand.Rand) client.Attrs {
	floats := []float64{0, 372, -1.234, 1e21, 5e-324, math.Inf(1), math.Inf(-1), 1 << 53, random.NormFloat64()}
	attrs := client.Attrs{}
	for _, c := range []struct {
		key string
		v   client.Value
	}{
		{key: "text", v: client.String(awkwardText(random))},
		{key: "-t;e;x;t", v: client.String(awkwardText(random))},
		{key: "Name", v: client.String(awkwardText(random))},
		{key: "'1", v: client.String(strconv.Itoa(random.IntN(100)))},
		{key: "@int", v: client.Int(int64(random.Uint64()) >> random.IntN(64))},
		{key: "+uint", v: client.Uint(random.Uint64())},
		{key: "float", v: client.Float(floats[random.IntN(len(floats))])},
		{key: "whole", v: client.Float(float64(random.IntN(9)))},
		{key: "time", v: client.Time(time.Unix(random.Int64N(1<<34)-1<<33, random.Int64N(1e9)))},
		{key: "bytes", v: client.Bytes([]byte(awkwardText(random)))},
	} {
		if random.IntN(4) > 0 {
			attrs[c.key] = c.v
		}
	}
	return attrs
}

func TestAnExportImportsAgainUnchanged(t *testing.T) {
	s := newShell(t)
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		from, to := fmt.Sprint("from", seed), fmt.Sprint("to", seed)
		source, err := s.target.Client.CreatePartition(s.Context(), client.AnyID, client.Attrs{"name": client.String(from)})
		require.NoError(t, err)
		fresh, err := s.target.Client.CreatePartition(s.Context(), client.AnyID, client.Attrs{"name": client.String(to)})
		require.NoError(t, err)
		isTaken := map[string]bool{"": true}
		for range 1 + seed*seed/20 { // few rows leave a column's type to one cell
			name, attrs := strings.ReplaceAll(awkwardText(random), "\x00", ""), awkwardAttrs(random)
			if isTaken[name] {
				continue
			}
			isTaken[name], attrs["name"] = true, client.String(name)
			_, err = source.Create(s.Context(), client.AnyID, attrs)
			require.NoError(t, err)
			_, err = fresh.Create(s.Context(), client.AnyID, client.Attrs{"name": attrs["name"]})
			require.NoError(t, err)
		}
		want := s.namedAttrs(source)

		s.stdin = s.ok("ls --long --csv -p " + from)
		rows, err := csv.NewReader(strings.NewReader(s.stdin)).ReadAll()
		require.NoError(t, err)
		require.Len(t, rows, len(want)+1)
		for _, row := range rows {
			for _, cell := range row {
				require.Regexp(t, `^($|[^-=+@\t\r]|-[\d.]+(e[-+]?\d+)?$)`, cell, "a formula")
			}
		}
		s.ok("attr import - -p " + from)
		require.Equal(t, want, s.namedAttrs(source), s.stdin)
		s.ok("attr import - -p " + to)
		require.Equal(t, want, s.namedAttrs(fresh), s.stdin)
	}
}

func TestImportOfSeveralSlices(t *testing.T) {
	const rows = 17_000
	s := withObjects(t, "0", "16383", "16384", "16999")
	var file strings.Builder
	file.WriteString("name,n\n")
	for i := range rows {
		fmt.Fprintf(&file, "%d,%[1]d\n", i)
	}
	s.stdin = file.String() + "last,0.5\n"
	assert.Contains(t, s.ok("attr import - --skip-missing"), "and 15997 more")
	s.prints("ls --csv -a n", "id,name,n", "0x10000,0,0.0", "0x10001,16383,16383.0", "0x10002,16384,16384.0", "0x10003,16999,16999.0")
}
