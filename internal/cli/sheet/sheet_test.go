package sheet

import (
	"io"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
)

type reading struct {
	file                         string
	encoding, decimal, dateOrder string
	typ                          wire.ValueType
	// want is the type and values of the last column, and fault some words of an error.
	want, fault string
}

// lastColumn reads a file as an import does.
func (r reading) lastColumn() (string, error) {
	locale, err := ParseLocale(r.decimal, r.dateOrder)
	if err != nil {
		return "", err
	}
	s, err := Open(strings.NewReader(r.file), Options{Key: "name", Encoding: r.encoding})
	if err != nil {
		return "", err
	}
	defer func() { _ = s.Close() }()
	var rows []Row
	for row, err := range s.Rows(io.Discard) {
		if err != nil {
			return "", err
		}
		rows = append(rows, row)
	}
	surveys := make([]*Survey, len(s.Headings))
	for i := range surveys {
		surveys[i] = &Survey{}
		for _, row := range rows {
			surveys[i].Add(row.Number, row.Cell(i))
		}
	}
	last := len(surveys) - 1
	format, err := surveys[last].Format(r.typ, locale.Learn(s, surveys))
	if err != nil {
		return "", err
	}
	texts := []string{format.Type.String()}
	for _, row := range rows {
		v, err := format.Value(row.Cell(last))
		if err != nil {
			return "", err
		}
		texts = append(texts, v.String())
	}
	return strings.Join(texts, "|"), nil
}

func checkReadings(t *testing.T, all []reading) {
	for _, r := range all {
		got, err := r.lastColumn()
		if r.fault != "" {
			assert.ErrorContains(t, err, r.fault, "%q gave %s", r.file, got)
		} else if assert.NoError(t, err, r.file) {
			assert.Equal(t, r.want, got, r.file)
		}
	}
}

// column returns a file with these cells.
func column(cells ...string) string { return "name\tx\nn\t" + strings.Join(cells, "\nn\t") }

func TestNumbers(t *testing.T) {
	checkReadings(t, []reading{
		{file: column("1", "NA", "", "-5", "+5", "#DIV/0!"), want: "integer|1|||-5|5|"},
		{file: column("Pt", "NA", "TRUE"), want: "string|Pt|NA|TRUE"},
		{file: column("12", "007"), want: "string|12|007"},
		{file: column("12", "007", "3.0"), typ: wire.Integer, want: "integer|12|7|3"},
		{file: column("+4915112345678"), want: "string|+4915112345678"},
		{file: column("18446744073709551616"), want: "string|18446744073709551616"},
		{file: column("9007199254740993", "0.5"), want: "float|9007199254740993|0.5"},
		{file: column("1e-999"), want: "string|1e-999"},
		{file: column("−5", "1\u00a0200", "1'200.5", "1.5E+03", "-Inf"), want: "float|-5|1200|1200.5|1500|-Inf"},
		{file: column("１２．５"), want: "float|12.5"},
		{file: column("1.200", "1e-3"), want: "float|1.2|0.001"},
		{file: column("1.200", "1,200"), fault: "--decimal"},
		{file: column("1.200"), want: "float|1.2"},
		{file: column("1,200"), fault: "--decimal"},
		{file: column("1,200"), decimal: "point", want: "integer|1200"},
		{file: column("1,200"), decimal: "comma", want: "float|1.2"},
		{file: column("1,200", "0,125"), want: "float|1.2|0.125"},
		{file: column("1,200", "3.5"), want: "float|1200|3.5"},
		{file: column("1,200", "12,34,567"), want: "integer|1200|1234567"},
		{file: column("1.5", "2,5"), fault: `"2,5" has another decimal mark than "1.5" in row 2`},
		{file: column("1.5"), decimal: "comma", fault: "--decimal gives"},
		{file: "name;x\nn;1.200", fault: "--decimal"},
		{file: "name;y;x\nn;2,5;1,200", want: "float|1.2"},
		{file: "name;y;x\nn;2,5;1.200", fault: "--decimal"},
		{file: column("'t Hooft", "'=1", "'12"), want: "string|'t Hooft|=1|12"},
	})
}

func TestDates(t *testing.T) {
	const april, march = "time|2026-04-03T00:00:00Z", "time|2026-03-04T00:00:00Z"
	checkReadings(t, []reading{
		{file: column("03/04/2026"), fault: "--date-order"},
		{file: column("03/04/2026"), dateOrder: "dmy", want: april},
		{file: column("03/04/26"), dateOrder: "mdy", want: march},
		{file: column("03/04/2026", "13/04/2026"), want: april + "|2026-04-13T00:00:00Z"},
		{file: column("03/04/2026", "NA", "4/13/2026 1:05 pm"), want: march + "||2026-04-13T13:05:00Z"},
		{file: column("13/04/2026", "04/13/2026"), fault: "another order"},
		{file: column("03.04.2026"), want: april},
		{file: column("3-Apr-26"), want: april},
		{file: column("March 4, 2026"), want: march},
		{file: column("2026/03/04 02:00 +02:00"), want: march},
		{file: column("2026-03-04 14:30:00.25"), want: "time|2026-03-04T14:30:00.25Z"},
		{file: column("2026-02-30"), want: "string|2026-02-30"},
		{file: column("1.2.26"), want: "string|1.2.26"},
	})
}

func TestFiles(t *testing.T) {
	checkReadings(t, []reading{
		{file: "\ufeffname,x\rn,1\r\rn,2\r", want: "integer|1|2"},
		{file: "\"Big\" title, 2026\n\n name | x \nn | \" a \" ", want: "string| a "},
		{file: "n\x00a\x00m\x00e\x00,\x00x\x00\n\x00n\x00,\x00\xe9\x00", want: "string|é"},
		{file: column("Gr\xf6\xdfe 5 \xb5m, 20 \xb0C \x96 3 \x80"), want: "string|Größe 5 µm, 20 °C – 3 €"},
		{file: column("\xcc\xee\xf1\xea\xe2\xe0"), fault: `row 2, column "x": the file is not UTF-8`},
		{file: column("Wroc\xb3aw"), fault: "--encoding"},
		{file: column("M\x81ller"), fault: "--encoding"},
		{file: column("M\x81ller"), encoding: "cp850", want: "string|Müller"},
		{file: column("\xcc\xee\xf1\xea\xe2\xe0"), encoding: "windows-1251", want: "string|Москва"},
		{file: column("é", "\xe9"), fault: "other parts of the file are not"},
		{file: column("é", "\xe9"), encoding: "utf-8", fault: "row 3"},
		{file: column("1"), encoding: "klingon", fault: "unknown encoding"},
		{file: "PK\x03\x04", fault: "save the sheet as CSV"},
		{file: "\xd0\xcf\x11\xe0", fault: "save the sheet as CSV"},
		{file: " \n", fault: "it is empty"},
		{file: "name,x\nn,\"1\nn,2\n", fault: `row 2, column "x": a quote opens`},
		{file: "name,x\nn,\"1\nn,\"2\"\n", fault: `row 2, column "x": text follows`},
		{file: "name,x\nn,1,5\n", fault: `row 2, column 3: "5" has no heading`},
		{file: "name,name,x\n", fault: "columns 1 and 2"},
		{file: "name,x\nn," + strings.Repeat("x", maxRowLen), fault: "more than 16 MiB"},
		{file: `{"name":"n"}` + "\r\n\n" + `{"x":9007199254740993,"name":"n"}` + "\r" + `{"name":"n","x":"NA"}`, want: "integer||9007199254740993|"},
		{file: `{"name":"n","x":"12"}`, want: "string|12"},
		{file: `{"name":"n","x":[1]}`, fault: "nested JSON"},
		{file: `{"name":"n","x":[1]}`, typ: wire.String, want: "string|[1]"},
		{file: `{"name":"n","x":1,"x":2}`, fault: "twice"},
		{file: `{"name":"n","x":1}{"name":"m"}`, fault: "row 1 is not one whole JSON object"},
		{file: `[{"name":"n"}]`, fault: "JSON array"},
	})
}

// Whatever text is exported reads back as itself, and no file makes the reader panic.
func FuzzSheet(f *testing.F) {
	for _, seed := range []string{"name,x\na,1", `{"name":1}`, "''=1", `'"\xff"`, "\xff\xfe", " 1 "} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		cell := guard(text, true)
		require.True(t, utf8.ValidString(cell))
		require.Equal(t, text, unguard(cell).Text)
		_, _ = reading{file: text}.lastColumn()
	})
}
