package client

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"osdtarget/internal/tools/attrkey"
	"osdtarget/internal/tools/attrvalue"
	"osdtarget/internal/tools/literal"
	"osdtarget/osdcmd/wire"
)

// Advice is something that a person may not expect of setting an attribute.
type Advice struct {
	Key  string
	Text string
	// Retype is the type that the attribute was probably meant to have, or 0.
	Retype wire.ValueType
}

// Advise says what may surprise a person who is about to set attrs on objects: a new name that differs from
// another only in case, and a [Literal] that will not be the number that it looks like, or not read back as typed.
// It changes nothing, and has no advice if attrs cannot be set.
func (p *Partition) Advise(ctx context.Context, attrs Attrs) ([]Advice, error) {
	s := p.schema(wire.UserObject)
	var all []Advice
	var newNames []string
	for _, key := range slices.Sorted(maps.Keys(attrs)) {
		v := attrs[key]
		if !s.needsDefinition(key, v) {
			continue
		}
		if err := s.load(ctx); err != nil {
			return nil, err
		}
		number, known := s.byName[key]
		if !known {
			if twin := s.caseTwin(key, newNames); twin != "" {
				all = append(all, Advice{Key: key, Text: fmt.Sprintf("%s is a new attribute, and differs from %s only in case", key, twin)})
			}
			newNames = append(newNames, key)
		}
		if !v.literal {
			continue
		}
		f := namedField(number, s.byNumber[number])
		first, later := adviseOnFirst(key, v), adviseOnLater(f, v)
		advice := first
		if known && first != later && s.inUse(ctx, f) {
			advice = later
		}
		if advice.Text != "" {
			all = append(all, advice)
		}
	}
	willFail := len(all) > 0 && s.check(ctx, attrs) != nil
	if willFail {
		all = nil
	}
	return all, nil
}

// caseTwin returns a name that differs from the new name key only in case, or "".
func (s *schema) caseTwin(key string, others []string) string {
	own, fixed := s.names()
	for _, name := range slices.Concat(own, fixed, others) {
		if strings.EqualFold(name, key) {
			return name
		}
	}
	return ""
}

// names returns the partition's names, and the built-in ones.
func (s *schema) names() (own, fixed []string) {
	for _, d := range s.definitions() {
		own = append(own, d.Name)
	}
	for _, info := range wire.KnownAttrs() {
		if attrkey.Belongs(info.ID, s.kind) {
			fixed = append(fixed, info.Name)
		}
	}
	return own, fixed
}

// adviseOnFirst judges a literal that gives its name a type.
func adviseOnFirst(key string, v Value) Advice {
	stored := v.inferred()
	switch {
	case tagOf(stored.typ) == attrvalue.TagNumber && stored.String() != v.text:
		return Advice{Key: key, Text: fmt.Sprintf("%s will hold numbers, and %.80s reads back as %v; to keep such text, write %[1]s:string=%.80[2]s", key, v.text, stored)}
	case stored.typ != wire.String, literal.IsIdentifier(v.text):
		return Advice{}
	case literal.IsMissing(v.text), literal.ResemblesNumber(v.text) && strings.Count(v.text, ".") < 2: // 1.2.3 is a version
		return Advice{Key: key, Text: fmt.Sprintf("%s will hold text, because %.80q is not a number", key, v.text), Retype: wire.Float}
	}
	return Advice{}
}

// adviseOnLater judges a literal for a name that keeps its type.
func adviseOnLater(f field, v Value) Advice {
	if stored, err := f.convert(v); err == nil && tagOf(f.typ) == attrvalue.TagNumber && literal.IsIdentifier(v.text) {
		return Advice{Key: f.key, Text: fmt.Sprintf("%s holds numbers, so %.80s reads back as %v", f.key, v.text, stored), Retype: wire.String}
	}
	looksLike := v.inferred().typ
	if f.typ != wire.String || tagOf(looksLike) != attrvalue.TagNumber {
		return Advice{}
	}
	return Advice{Key: f.key, Text: fmt.Sprintf("%s holds text, so %.80s is stored as text and compares alphabetically", f.key, v.text), Retype: wire.Float}
}
