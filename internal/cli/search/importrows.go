package search

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/sheet"
	"osdtarget/osdcmd/wire"
)

const (
	// A slice of rows ends at whichever of these it reaches first. Two are in memory at a time.
	sliceRows  = 16_384
	sliceCells = 12 * sliceRows
	sliceBytes = 8 << 20

	// Of the rows that match no object, a report lists the first so many, and an error fewer.
	maxUnmatchedKept    = 1000
	maxUnmatchedInError = 5
)

// importJob is one import. It reads the sheet to check it, and again to set the attributes.
type importJob struct {
	*session.Session
	options importOptions
	locale  sheet.Locale
	sheet   *sheet.Sheet

	// What the check finds.
	surveys                 []*sheet.Survey // one for each of the sheet's columns
	columns                 []importColumn  // those to import
	objects                 []client.ID     // one for each row, and 0 if it matches none
	matched, unmatchedCount int
	unmatched               []sheet.Example
	notes                   []string
}

// inSlices passes over the sheet under a progress bar. For each slice of rows, prepare returns
// the work for the device, which runs while the next slice is read.
func (j *importJob) inSlices(ctx context.Context, title string, prepare func([]sheet.Row) (send func() error, err error)) error {
	bar := progress.New(j.Stderr, title, j.sheet.Len, true)
	defer bar.End()
	var (
		sending     errgroup.Group
		slice       []sheet.Row
		cells, size int
	)
	flush := func() error {
		send, err := prepare(slice)
		if err := cmp.Or(sending.Wait(), err, ctx.Err()); err != nil {
			return err
		}
		sending.Go(send)
		slice, cells, size = nil, 0, 0
		return nil
	}
	for row, err := range j.sheet.Rows(bar) {
		if err != nil {
			return cmp.Or(sending.Wait(), err)
		}
		slice, cells = append(slice, row), cells+len(row.Cells)
		for _, cell := range row.Cells {
			size += len(cell.Text)
		}
		if isFull := len(slice) == sliceRows || cells >= sliceCells || size >= sliceBytes; !isFull {
			continue
		}
		if err := flush(); err != nil {
			return err
		}
	}
	if err := flush(); err != nil {
		return err
	}
	return sending.Wait()
}

// check finds each row's object and each column's type, and changes nothing.
func (j *importJob) check(ctx context.Context) error {
	rowOf := map[client.ID]int{}
	err := j.inSlices(ctx, "checking", func(rows []sheet.Row) (func() error, error) {
		j.survey(rows)
		return func() error { return j.match(ctx, rows, rowOf) }, nil
	})
	if err != nil {
		return err
	}
	if len(j.objects) == 0 {
		j.notes = append(j.notes, "The file has no rows below its header")
	}
	if err := j.chooseColumns(ctx); err != nil {
		return err
	}
	if err := j.checkAskedTypes(ctx); err != nil {
		return err
	}
	if j.unmatchedCount > 0 && !j.options.dryRun && !j.options.skipMissing {
		return fmt.Errorf("nothing was changed. %s. If the names lack a folder, give it with --prefix; --skip-missing leaves such rows out",
			j.describeUnmatched(maxUnmatchedInError, " ", ", "))
	}
	return nil
}

// survey leaves out rows without a name, such as a row of units or of sums.
func (j *importJob) survey(rows []sheet.Row) {
	for len(j.surveys) < len(j.sheet.Headings) {
		j.surveys = append(j.surveys, &sheet.Survey{})
	}
	for _, row := range rows {
		if j.nameIn(row) == "" {
			continue
		}
		for column, survey := range j.surveys {
			if column != j.sheet.KeyColumn {
				survey.Add(row.Number, row.Cell(column))
			}
		}
	}
}

// nameIn returns the name of a row's object, or "" if it gives none.
func (j *importJob) nameIn(row sheet.Row) string {
	if cell := row.Cell(j.sheet.KeyColumn); !cell.IsEmpty() && cell.Text != "" {
		return j.options.prefix + cell.Text
	}
	return ""
}

// match finds the objects of some rows. rowOf has the row of each object so far.
func (j *importJob) match(ctx context.Context, rows []sheet.Row, rowOf map[client.ID]int) error {
	canMatch := func(name string) bool {
		return name != "" && len(name) <= wire.MaxValueLen && !strings.Contains(name, "\x00")
	}
	var names []string
	for _, row := range rows {
		if name := j.nameIn(row); canMatch(name) {
			names = append(names, name)
		}
	}
	found, err := j.Partition.LookupMany(ctx, names)
	if err != nil {
		return err
	}
	for _, row := range rows {
		name, id := j.nameIn(row), client.ID(0)
		if canMatch(name) {
			id, found = found[0].ID, found[1:]
		}
		j.objects = append(j.objects, id)
		switch {
		case id == 0:
			j.unmatchedCount++
			if len(j.unmatched) < maxUnmatchedKept {
				j.unmatched = append(j.unmatched, sheet.Example{Row: row.Number, Text: fmt.Sprintf("%.1000s", name)})
			}
		case rowOf[id] != 0:
			return fmt.Errorf("rows %d and %d are both for %s; keep one of them", rowOf[id], row.Number, output.Quote(name))
		default:
			rowOf[id] = row.Number
			j.matched++
		}
	}
	return nil
}

// checkAskedTypes reads every cell whose type was given. Any other has its type because it can be read so.
func (j *importJob) checkAskedTypes(ctx context.Context) error {
	asked := slices.DeleteFunc(slices.Clone(j.columns), func(c importColumn) bool { return c.asked == 0 || c.asked == wire.String })
	if len(asked) == 0 {
		return nil
	}
	for row, err := range j.sheet.Rows(io.Discard) {
		if err == nil && j.nameIn(row) != "" {
			_, err = j.attrsOf(row, asked)
		}
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func (j *importJob) attrsOf(row sheet.Row, columns []importColumn) (client.Attrs, error) {
	attrs := make(client.Attrs, len(columns))
	for _, c := range columns {
		v, err := c.format.Value(row.Cell(c.index))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", j.sheet.Place(row.Number, c.index), err)
		}
		if !v.IsZero() {
			attrs[c.name] = v
		}
	}
	return attrs, nil
}

// apply sets the attributes, and makes them survive a power cut.
func (j *importJob) apply(ctx context.Context) error {
	objects, gone := j.objects, 0
	err := j.inSlices(ctx, "importing", func(rows []sheet.Row) (func() error, error) {
		entries := make([]client.Entry, 0, len(rows))
		for i, row := range rows {
			if objects[i] == 0 {
				continue
			}
			attrs, err := j.attrsOf(row, j.columns)
			if err != nil {
				return nil, err
			}
			if len(attrs) > 0 {
				entries = append(entries, client.Entry{ID: objects[i], Attrs: attrs})
			}
		}
		objects = objects[len(rows):]
		return func() error {
			missing, err := j.Partition.SetMany(ctx, entries)
			gone += len(missing)
			return err
		}, nil
	})
	switch {
	case errors.Is(err, client.ErrReadOnly):
		return err
	case err != nil:
		j.Note("Some rows may have been imported. It is safe to import the file again.")
		return err
	case gone > 0:
		j.matched -= gone
		j.Note("Left out %s that another client removed meanwhile", output.Count(gone, "object"))
	}
	if j.matched == 0 {
		return nil
	}
	return j.Partition.Flush(ctx)
}
