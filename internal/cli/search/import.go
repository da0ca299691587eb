package search

import (
	"context"
	"fmt"
	"io"
	"os"
	"strconv"

	"github.com/spf13/cobra"

	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/sheet"
	"osdtarget/internal/cli/usage"
)

type importOptions struct {
	sheet.Options
	prefix                  string
	types, renames, ignored []string
	decimal, dateOrder      string
	dryRun, skipMissing     bool
}

func importCommand(s *session.Session) *cobra.Command {
	var options importOptions
	command := s.Connected(&cobra.Command{
		Use:   "import FILE",
		Short: "Set attributes from CSV, TSV or JSON Lines, one object a row",
		Long: `Set attributes from CSV, TSV or JSON Lines, one object a row. The FILE - is
standard input. The column "name" says which object, and each other column is an
attribute, whose type comes from all its cells. An empty cell sets nothing.

The whole file is checked before anything changes.`,
		Example: `  osdtarget attr import results.csv --dry-run
  osdtarget attr import results.csv --key File --prefix runs/
  osdtarget attr import results.csv --type zip=string --date-order dmy`,
	}, func(ctx context.Context, args []string) error { return attrImport(ctx, s, args[0], options) })
	flags := command.Flags()
	flags.StringVar(&options.Key, "key", "name", "the `COLUMN` that has the objects' names")
	flags.StringVar(&options.prefix, "prefix", "", "put this `TEXT` before each name, such as runs/")
	flags.StringArrayVar(&options.types, "type", nil, "give a column its type, as `COLUMN=TYPE` with integer, float, string, time or bytes")
	flags.StringArrayVar(&options.renames, "rename", nil, "give a column's attribute another name, as `COLUMN=NAME`")
	flags.StringArrayVar(&options.ignored, "ignore", nil, "leave this `COLUMN` out")
	flags.StringVar(&options.Encoding, "encoding", "", "the file's `CHARSET`, such as windows-1250")
	flags.StringVar(&options.decimal, "decimal", "", "the decimal `MARK`: point or comma")
	flags.StringVar(&options.dateOrder, "date-order", "", "the `ORDER` of dates such as 03/04/2026: dmy, mdy or ymd")
	flags.BoolVar(&options.skipMissing, "skip-missing", false, "leave out the rows that match no object")
	flags.BoolVarP(&options.dryRun, "dry-run", "n", false, "show the types and the rows that match no object, and change nothing")
	return command
}

func attrImport(ctx context.Context, s *session.Session, path string, options importOptions) error {
	locale, err := sheet.ParseLocale(options.decimal, options.dateOrder)
	if err != nil {
		return usage.Wrap(err)
	}
	source, title := s.Stdin, "standard input"
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }() // it was only read
		source, title = file, output.Quote(path)
	}
	job := &importJob{Session: s, options: options, locale: locale}
	if err := job.run(ctx, source); err != nil {
		return fmt.Errorf("%s: %w", title, err)
	}
	return job.report()
}

func (j *importJob) run(ctx context.Context, source io.Reader) (err error) {
	if j.sheet, err = sheet.Open(session.Interruptible(ctx, source), j.options.Options); err != nil {
		return err
	}
	defer func() { _ = j.sheet.Close() }() // it was only a copy
	if err := j.check(ctx); err != nil {
		return err
	}
	for _, note := range append(j.sheet.Notes(), j.notes...) {
		j.Note("%s", output.Escape(note))
	}
	if j.options.dryRun {
		return nil
	}
	return j.apply(ctx)
}

// report prints what each column became, and the rows that match no object.
func (j *importJob) report() error {
	columns, unmatched := []output.Fields{}, []output.Fields{}
	table := j.NewTable("column", "attribute", "type", "values")
	for _, c := range j.columns {
		typ := "none"
		if c.format.Type != 0 {
			typ = c.format.Type.String()
		}
		count := c.survey.Count(c.format)
		columns = append(columns, output.Fields{"column": c.heading, "attribute": c.name, "type": typ, "values": count})
		if !j.JSON {
			table.Add(nil, output.Quote(c.heading), output.Quote(c.name), typ, strconv.Itoa(count))
		}
	}
	for _, row := range j.unmatched {
		unmatched = append(unmatched, output.Fields{"row": row.Row, "name": row.Text})
	}
	if !j.JSON {
		if err := table.End(); err != nil {
			return err
		}
	}
	summary := "Set attributes of " + output.Count(j.matched, "object")
	if j.options.dryRun {
		summary = "Would set attributes of " + output.Count(j.matched, "object")
	}
	if j.unmatchedCount > 0 {
		summary += "\n" + j.describeUnmatched(maxUnmatchedKept, "\n  ", "\n  ")
	}
	j.Report(output.Fields{
		"objects": j.matched, "columns": columns, "unmatched": unmatched, "unmatched_rows": j.unmatchedCount, "dry_run": j.options.dryRun,
	}, "%s", summary)
	return nil
}

// describeUnmatched lists the first rows that match no object.
func (j *importJob) describeUnmatched(most int, beforeFirst, beforeOthers string) string {
	text, before := "No object matches "+output.Count(j.unmatchedCount, "row")+":", beforeFirst
	for _, row := range j.unmatched[:min(most, len(j.unmatched))] {
		name := output.Quote(row.Text)
		if row.Text == "" {
			name = "no name"
		}
		text += fmt.Sprintf("%srow %d (%s)", before, row.Row, name)
		before = beforeOthers
	}
	if j.unmatchedCount > most {
		text += fmt.Sprintf("%sand %d more", before, j.unmatchedCount-most)
	}
	return text
}
