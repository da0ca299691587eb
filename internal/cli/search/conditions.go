package search

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/tools/nameform"
	"osdtarget/osdcmd/wire"
)

// buildQuery reads CONDITION arguments, and also returns the keys that they test. What looks
// like a slip gets a hint: in the error if there is one, and otherwise as a note.
func buildQuery(ctx context.Context, s *session.Session, args []string, matchAny bool, collection string) (query client.Query, keys []string, err error) {
	definitions, _ := s.Partition.Definitions(ctx) // a query that needs the names meets any fault again
	reader := conditionReader{Session: s, types: map[string]wire.ValueType{}}
	for _, d := range definitions {
		reader.types[d.Name] = d.Type
	}
	if reader.scope, err = s.FindScope(ctx, collection); err != nil {
		return query, nil, err
	}
	query = client.Query{Any: matchAny, In: reader.scope}
	for _, arg := range args {
		test, key, err := reader.read(ctx, arg)
		if err != nil {
			return query, nil, err
		}
		query.Where, keys = append(query.Where, test), append(keys, key)
	}
	return query, keys, nil
}

type conditionReader struct {
	*session.Session
	// types holds the partition's own names.
	types map[string]wire.ValueType
	scope client.ID
}

func (r conditionReader) read(ctx context.Context, arg string) (test client.Condition, key string, err error) {
	c, err := syntax.ParseCondition(arg, r.types)
	if err == nil {
		test, err = c.Test()
	}
	hint := output.Escape(cmp.Or(syntax.ArgumentSlip(arg), c.Slip()))
	if err == nil && hint != "" {
		err = r.noteSlip(ctx, arg, c, hint)
	}
	switch {
	case err != nil && hint != "" && ctx.Err() == nil:
		return test, "", fmt.Errorf("%w (%s)", err, hint)
	case err != nil:
		return test, "", err
	}
	return test, c.Key, errors.Join(r.noteNumbersAsText(ctx, c), r.noteOtherForms(ctx, c))
}

// noteSlip gives the hint, unless the odd text is really in some object's value. It fails if the condition would.
func (r conditionReader) noteSlip(ctx context.Context, arg string, c syntax.Condition, hint string) error {
	c.Operator = strings.Replace(c.Operator, "!=", "=", 1)
	test, err := c.Test()
	if err != nil {
		return err
	}
	found, err := r.exists(ctx, test)
	isLiteral := c.IsEquality() || slices.Contains([]string{"", "^=", "~="}, c.Operator)
	if isMeant := found && isLiteral; err == nil && !isMeant {
		r.Note("In %q, %s", arg, hint)
	}
	return err
}

// exists reports whether any object of the partition meets a condition.
func (r conditionReader) exists(ctx context.Context, test client.Condition) (bool, error) {
	for _, err := range r.Partition.Query(ctx, client.Query{Where: []client.Condition{test}}) {
		return err == nil, err
	}
	return false, nil
}

// noteNumbersAsText tells of a number that is compared with strings, unless KEY:string asks for that.
func (r conditionReader) noteNumbersAsText(ctx context.Context, c syntax.Condition) (err error) {
	if r.types[c.Key] != wire.String || c.Forced != 0 || c.Operator == "^=" || c.Operator == "~=" {
		return nil
	}
	misleads := syntax.IsNumber(c.Text)
	if low, high, isRange := c.Range(); isRange {
		misleads = syntax.IsNumber(low) || syntax.IsNumber(high)
	} else if misleads && c.IsEquality() {
		misleads, err = r.mayBeSpelledOtherwise(ctx, c.Key, c.Text)
	}
	if misleads {
		r.Note("%s", output.Escape(syntax.NumbersAsText(c.Key)))
	}
	return err
}

// spellingSample is how many values are searched for another spelling of a number.
const spellingSample = 1000

// mayBeSpelledOtherwise reports whether no object has this very text, or one has the same number as other text.
func (r conditionReader) mayBeSpelledOtherwise(ctx context.Context, key, text string) (bool, error) {
	if !syntax.IsQuantity(text) {
		return false, nil // a code such as 01234 is surely meant as it is
	}
	if found, err := r.exists(ctx, client.Equal(key, client.String(text))); err != nil || !found {
		return err == nil, err
	}
	wanted, seen := asNumber(text), 0
	others := client.Query{Where: []client.Condition{client.Has(key)}}
	for entry, err := range r.Partition.Query(ctx, others, key) {
		if err != nil || seen == spellingSample {
			return false, err
		}
		seen++
		if other := entry.Attrs[key].String(); other != text && syntax.IsQuantity(other) && asNumber(other) == wanted {
			return true, nil
		}
	}
	return false, nil
}

// asNumber returns one spelling for all those of a number, and other text as it is.
func asNumber(text string) string {
	for _, t := range []wire.ValueType{wire.Integer, wire.Float} {
		if number, err := client.ParseValue(t, strings.TrimSpace(text)); err == nil {
			return number.String()
		}
	}
	return text
}

// noteOtherForms tells of the names that a prefix or a pattern would match in another Unicode form.
func (r conditionReader) noteOtherForms(ctx context.Context, c syntax.Condition) error {
	if c.Key == "name" && c.Operator == "^=" {
		return r.NoteOtherForms(ctx, c.Text, r.scope)
	}
	if c.Key != "name" || c.Operator != "~=" {
		return nil
	}
	for _, form := range nameform.Others(c.Text) {
		// The form may be too long or no valid pattern, and then it matches nothing.
		if found, _ := r.exists(ctx, client.Glob(c.Key, form)); found {
			r.Note("Some names match %+q, which is another Unicode form of %+q", form, c.Text)
		}
	}
	return nil
}
