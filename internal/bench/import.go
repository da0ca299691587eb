package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"osdtarget/client"
)

// sheetColumns are those of the imported file, after the name, with their types in SQL.
var sheetColumns = []struct {
	name, sqlType string
	cell          func(row int, random *rand.Rand) string
}{
	{name: "temperature", sqlType: "REAL", cell: func(_ int, r *rand.Rand) string { return fmt.Sprintf("%.2f", 250+250*r.Float64()) }},
	{name: "pressure", sqlType: "REAL", cell: func(_ int, r *rand.Rand) string { return fmt.Sprint(1000 * r.ExpFloat64()) }},
	{name: "drift", sqlType: "REAL", cell: func(_ int, r *rand.Rand) string { return fmt.Sprintf("%.6f", r.NormFloat64()) }},
	{name: "yield", sqlType: "REAL", cell: func(_ int, r *rand.Rand) string { return fmt.Sprintf("%.1f", 100*r.Float64()) }},
	{name: "counts", sqlType: "INTEGER", cell: func(_ int, r *rand.Rand) string { return strconv.Itoa(r.IntN(1_000_000)) }},
	{name: "batch", sqlType: "INTEGER", cell: func(row int, _ *rand.Rand) string { return strconv.Itoa(row / 100) }},
	{name: "catalyst", sqlType: "TEXT", cell: func(_ int, r *rand.Rand) string { return []string{"Pt", "Pd", "Ni", "Cu"}[r.IntN(4)] }},
	{name: "operator", sqlType: "TEXT", cell: func(_ int, r *rand.Rand) string { return fmt.Sprint("operator ", r.IntN(40)) }},
	{name: "sample", sqlType: "TEXT", cell: func(_ int, r *rand.Rand) string { return fmt.Sprintf("S-%08x", r.Uint32()) }},
	{name: "measured", sqlType: "TEXT", cell: func(row int, _ *rand.Rand) string {
		return time.Date(2026, time.March, 1, 0, row, 0, 0, time.UTC).Format(time.DateTime)
	}},
}

// runImport times "attr import" against the sqlite3 shell, which imports the same file and indexes every column.
func runImport(ctx context.Context, s *session) error {
	rows, sheet := s.scale(100_000, 500), filepath.Join(s.scratch, "sheet.csv")
	if err := os.WriteFile(sheet, []byte(sheetText(rows)), 0o666); err != nil {
		return err
	}
	const shell = "sqlite3 .import, CREATE INDEX"
	cases := []rival{{name: "osdtarget attr import"}}
	_, lookErr := exec.LookPath("sqlite3")
	if lookErr == nil {
		cases = []rival{{name: cases[0].name, baseline: shell, target: 1 / 5.0}, {name: shell}}
	} else {
		s.note("The sqlite3 shell is left out, since it is not installed.")
	}
	s.note("Each import is into a new store, whose objects have only their names.")
	var peak int64
	title := fmt.Sprintf("Importing %s rows of a name and %d columns", humanize.Comma(int64(rows)), len(sheetColumns))
	err := s.inRounds(ctx, title, cases, func(ctx context.Context, dir string, table []Row) error {
		err := withProgram(ctx, s.Program, filepath.Join(dir, "store"), func(target served) error {
			memory, err := s.importOnce(ctx, target, sheet, rows, &table[0])
			peak = max(peak, memory)
			return err
		})
		if err != nil || lookErr != nil {
			return err
		}
		line := sqliteImport(filepath.Join(dir, "sheet.db"), sheet)
		if err := timeCommands(ctx, &table[1], line); err != nil {
			return err
		}
		return expectPrinted(ctx, rows, append(line[:2:2], "SELECT count(*) FROM sheet"))
	})
	if err == nil {
		s.notePeakMemory("peak memory of attr import", peak)
	}
	return err
}

func sheetText(rows int) string {
	var text strings.Builder
	text.WriteString("name")
	for _, column := range sheetColumns {
		text.WriteString("," + column.name)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for row := range rows {
		text.WriteString("\n" + filePath(row))
		for _, column := range sheetColumns {
			text.WriteString("," + column.cell(row, random))
		}
	}
	return text.String() + "\n"
}

// sqliteImport returns the shell's command line.
func sqliteImport(database, sheet string) []string {
	table, indexes := "CREATE TABLE sheet(name TEXT", "CREATE INDEX by_name ON sheet(name);"
	for _, column := range sheetColumns {
		table += ", " + column.name + " " + column.sqlType
		indexes += fmt.Sprintf("CREATE INDEX by_%s ON sheet(%[1]s);", column.name)
	}
	return []string{"sqlite3", database, table + ")", fmt.Sprintf(".import --csv --skip 1 %q sheet", sheet), indexes}
}

// importOnce makes the objects, times the import, and returns its peak memory.
func (s *session) importOnce(ctx context.Context, target served, sheet string, rows int, row *Row) (peak int64, err error) {
	if err := createEmptyObjects(ctx, target, rows); err != nil {
		return 0, err
	}
	if _, err := s.awaitIdle(ctx, target); err != nil {
		return 0, err
	}
	if _, err := output(ctx, syncLine); err != nil {
		return 0, err
	}
	started := time.Now()
	if peak, err = peakMemoryOf(ctx, target.line("attr", "import", sheet)); err != nil {
		return 0, err
	}
	row.addSample(time.Since(started).Seconds())
	query := target.line("query", "--count", "temperature=250..500")
	for _, column := range sheetColumns {
		query = append(query, column.name)
	}
	return peak, expectPrinted(ctx, rows, query)
}

func createEmptyObjects(ctx context.Context, target served, count int) error {
	osd, err := client.Dial(ctx, target.address.String())
	if err != nil {
		return err
	}
	defer func() { _ = osd.Close() }() // every command has its status by then
	batch := osd.Partition(client.DefaultPartition).NewBatch()
	for i := range count {
		if err := batch.PutBytes(ctx, filePath(i), nil, nil); err != nil {
			return err
		}
	}
	_, err = batch.Commit(ctx)
	return err
}

// expectPrinted runs a command line that counts rows.
func expectPrinted(ctx context.Context, rows int, line []string) error {
	printed, err := output(ctx, line)
	if err != nil {
		return err
	}
	count, err := strconv.Atoi(strings.TrimSpace(printed))
	if err != nil {
		return err
	}
	return expect("the number of rows", count, rows)
}
