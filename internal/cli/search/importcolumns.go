package search

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/sheet"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/attrkey"
	"osdtarget/osdcmd/wire"
)

// importColumn is a column of a sheet, and the attribute that it becomes.
type importColumn struct {
	index         int
	heading, name string
	// asked is the type that --type or the heading gives, or 0.
	asked     wire.ValueType
	isIgnored bool
	survey    *sheet.Survey
	format    sheet.Format
}

// word returns the column as a flag names it.
func (c importColumn) word() string { return syntax.ShellQuote(c.heading) }

// chooseColumns gives each column to import its name and format.
func (j *importJob) chooseColumns(ctx context.Context) error {
	all := make([]importColumn, len(j.sheet.Headings))
	for i, heading := range j.sheet.Headings {
		all[i] = importColumn{index: i, heading: heading, survey: j.surveys[i]}
		all[i].name, all[i].asked = sheet.Attribute(heading)
		if _, isRaw := attrkey.Raw(heading); isRaw && strings.HasPrefix(heading, "0x") {
			all[i].name = heading
		}
	}
	if err := j.applyColumnFlags(all); err != nil {
		return err
	}
	if err := j.keepImportable(all); err != nil {
		return err
	}
	definitions, err := j.Partition.Definitions(ctx)
	if err != nil {
		return err
	}
	var surveys []*sheet.Survey
	for _, c := range j.columns {
		if c.asked != wire.String {
			surveys = append(surveys, c.survey)
		}
	}
	j.locale = j.locale.Learn(j.sheet, surveys)
	for i := range j.columns {
		if err := j.chooseFormat(ctx, &j.columns[i], definitions); err != nil {
			return err
		}
	}
	return nil
}

func (j *importJob) applyColumnFlags(all []importColumn) error {
	for _, word := range j.options.ignored {
		c, err := findColumn(all, "--ignore", word)
		if err != nil {
			return err
		}
		c.isIgnored = true
	}
	for _, arg := range j.options.renames {
		c, name, err := cutColumn(all, "--rename", arg)
		if err != nil {
			return err
		}
		if !attrkey.IsName(name) {
			return usage.Errorf("--rename: %q cannot be the name of an attribute; use letters, digits and _", name)
		}
		c.name = name
	}
	for _, arg := range j.options.types {
		c, typeName, err := cutColumn(all, "--type", arg)
		if err != nil {
			return err
		}
		_, c.asked, _ = attrkey.CutType(":" + typeName) // no type is the only fault
		if c.asked == 0 {
			return usage.Errorf("--type: %q is not integer, float, string, time or bytes", typeName)
		}
	}
	return nil
}

// cutColumn reads COLUMN=VALUE.
func cutColumn(all []importColumn, flag, arg string) (c *importColumn, value string, err error) {
	i := strings.LastIndex(arg, "=")
	if i < 0 {
		return nil, "", usage.Errorf("%s: %q has no = after the column", flag, arg)
	}
	c, err = findColumn(all, flag, strings.TrimSpace(arg[:i]))
	return c, strings.TrimSpace(arg[i+1:]), err
}

// findColumn goes by heading or attribute name, and then by either in another letter case.
func findColumn(all []importColumn, flag, word string) (*importColumn, error) {
	i := slices.IndexFunc(all, func(c importColumn) bool { return c.heading == word })
	if i < 0 {
		i = slices.IndexFunc(all, func(c importColumn) bool { return c.name == word })
	}
	if i < 0 {
		i = slices.IndexFunc(all, func(c importColumn) bool { return sheet.Means(word, c.heading) })
	}
	if i < 0 {
		return nil, usage.Errorf("%s: no column is called %q", flag, word)
	}
	return &all[i], nil
}

var exportedID = regexp.MustCompile(`^0x[0-9a-f]{5,16}$`)

// keepImportable sets j.columns. The built-in columns of an export are left out. In any other
// file such a heading is an error, since its "length" is more likely that of a specimen.
func (j *importJob) keepImportable(all []importColumn) error {
	isExport := slices.ContainsFunc(all, func(c importColumn) bool {
		return c.heading == "id" && (j.matched+j.unmatchedCount == 0 || exportedID.MatchString(c.survey.Witness().Text))
	})
	var builtIns []string
	for _, c := range all {
		_, isBuiltIn := attrkey.BuiltIn(wire.UserObject, c.name)
		_, isRaw := attrkey.Raw(c.name)
		twin := slices.IndexFunc(j.columns, func(other importColumn) bool { return other.name == c.name })
		advice := fmt.Sprintf("give it another name with --rename %s=NAME, or leave it out with --ignore %[1]s", c.word())
		switch {
		case c.isIgnored || c.index == j.sheet.KeyColumn:
		case c.heading == "":
			if c.survey.Witness().Row != 0 {
				j.notes = append(j.notes, fmt.Sprintf("Left out column %d, which has no heading", c.index+1))
			}
		case (isBuiltIn || isRaw) && isExport:
			builtIns = append(builtIns, c.name)
		case isBuiltIn || isRaw:
			return fmt.Errorf("column %.80q: %s is a built-in or raw attribute, which an import does not set; %s", c.heading, c.name, advice)
		case !attrkey.IsName(c.name):
			return fmt.Errorf("column %.80q: the heading gives no name of 1 to %d bytes; %s", c.heading, wire.MaxNameLen, advice)
		case twin >= 0:
			return fmt.Errorf("columns %d (%.80q) and %d (%.80q) would both be the attribute %s; change one heading, or use --rename or --ignore",
				j.columns[twin].index+1, j.columns[twin].heading, c.index+1, c.heading, c.name)
		default:
			j.columns = append(j.columns, c)
		}
	}
	if builtIns != nil {
		j.notes = append(j.notes, "Left out the built-in or raw columns of an export: "+strings.Join(builtIns, ", "))
	}
	return nil
}

// chooseFormat decides a column's type, and holds it against the one that the partition has for the name.
func (j *importJob) chooseFormat(ctx context.Context, c *importColumn, definitions []wire.Definition) (err error) {
	c.format, err = c.survey.Format(c.asked, j.locale)
	if fault, ok := errors.AsType[*sheet.CellError](err); ok {
		return fmt.Errorf("%s: %w", j.sheet.Place(fault.Cell.Row, c.index), err)
	}
	if cell, doubt := c.survey.Doubt(); doubt != "" && c.asked == 0 {
		j.notes = append(j.notes, fmt.Sprintf("In %s, %q %s; --type %s=TYPE decides", j.sheet.Place(cell.Row, c.index), cell.Text, doubt, c.word()))
	}
	if c.survey.Count(c.format) == 0 {
		return nil
	}
	i := slices.IndexFunc(definitions, func(d wire.Definition) bool { return d.Name == c.name })
	if i < 0 {
		j.noteOtherCase(*c, definitions)
		return nil
	}
	held := definitions[i].Type
	isNumber := func(t wire.ValueType) bool { return t == wire.Integer || t == wire.Float }
	if held == c.format.Type || isNumber(held) && isNumber(c.format.Type) {
		return nil
	}
	// A name keeps its type only while some object has a value for it.
	for _, err := range j.Partition.Query(ctx, client.Query{Where: []client.Condition{client.Has(c.name)}}) {
		if err != nil {
			return err
		}
		cell := c.survey.Witness()
		return fmt.Errorf("%s: with %q the column's type is %v, and %s has the type %v in this partition; correct the cell, or use --type %s=%[5]v, --rename or 'osdtarget attr retype'",
			j.sheet.Place(cell.Row, c.index), cell.Text, c.format.Type, c.name, held, c.word())
	}
	return nil
}

// noteOtherCase tells if a new name differs from an old one, or from an earlier column's, only in letter case.
func (j *importJob) noteOtherCase(c importColumn, definitions []wire.Definition) {
	var others []string
	for _, d := range definitions {
		others = append(others, d.Name)
	}
	for _, earlier := range j.columns {
		if earlier.index < c.index {
			others = append(others, earlier.name)
		}
	}
	if i := slices.IndexFunc(others, func(other string) bool { return strings.EqualFold(other, c.name) }); i >= 0 {
		j.notes = append(j.notes, fmt.Sprintf("%s is a new attribute that differs from %s only in case; --rename %s=%[2]s sets that one", c.name, others[i], c.word()))
	} else if _, isBuiltIn := attrkey.BuiltIn(wire.UserObject, strings.ToLower(c.name)); isBuiltIn {
		j.notes = append(j.notes, fmt.Sprintf("%s is a new attribute that differs from the built-in %s only in case", c.name, strings.ToLower(c.name)))
	}
}
