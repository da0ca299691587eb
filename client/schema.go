package client

import (
	"context"
	"errors"
	"slices"
	"strings"

	"osdtarget/osdcmd/wire"
)

// schema resolves keys for one kind of object during one call. It is never kept
// longer, because another client can format the device and reuse the numbers.
type schema struct {
	partition *Partition
	kind      wire.Kind
	// The partition's names, which are read when a key first needs them.
	byNumber map[uint32]wire.Definition
	byName   map[string]uint32
	// relied holds the definitions that values have been encoded for.
	relied map[uint32]wire.Definition
}

func (h handle) schema(kind wire.Kind) *schema { return &schema{partition: h.parent(), kind: kind} }

// Definitions returns the names that clients have defined for the attributes
// of the partition's objects, sorted by name.
func (p *Partition) Definitions(ctx context.Context) ([]wire.Definition, error) {
	s := p.schema(wire.UserObject)
	if err := s.load(ctx); err != nil {
		return nil, err
	}
	return s.definitions(), nil
}

func (s *schema) definitions() []wire.Definition {
	var all []wire.Definition
	for name, number := range s.byName {
		if !isSpareName(name) {
			all = append(all, s.byNumber[number])
		}
	}
	slices.SortFunc(all, func(a, b wire.Definition) int { return strings.Compare(a.Name, b.Name) })
	return all
}

func (s *schema) load(ctx context.Context) error {
	if s.byName != nil || s.kind != wire.UserObject {
		return nil
	}
	return s.reload(ctx)
}

func (s *schema) reload(ctx context.Context) error {
	page, err := s.partition.page(ctx, wire.NamesPage)
	if grant := s.partition.grant(); grant != nil && errors.Is(err, ErrUnsigned) {
		page, err = grant.names, nil
	}
	if err != nil && !s.partition.lacksDefault(err) {
		return err
	}
	s.byNumber, s.byName = map[uint32]wire.Definition{}, map[string]uint32{}
	for number, value := range page {
		definition, err := wire.ParseDefinition(value)
		if err != nil {
			return err
		}
		s.learn(number, definition)
	}
	return nil
}

// learn notes a definition. One that no key could reach stays known by its number alone.
func (s *schema) learn(number uint32, d wire.Definition) {
	s.byNumber[number] = d
	_, shadowed := fixedField(s.kind, d.Name)
	if other, taken := s.byName[d.Name]; !shadowed && (!taken || number < other) {
		s.byName[d.Name] = number
	}
}

// freeNumber returns the lowest number that has no name.
func (s *schema) freeNumber() uint32 {
	number := uint32(1)
	for s.byNumber[number].Name != "" {
		number++
	}
	return number
}

func namedField(number uint32, d wire.Definition) field {
	return field{key: d.Name, id: wire.AttrID{Page: wire.NamedValuesPage, Number: number}, class: named, typ: d.Type}
}

// field resolves a key that must be known.
func (s *schema) field(ctx context.Context, key string) (field, error) {
	if f, ok := fixedField(s.kind, key); ok {
		return f, nil
	}
	if err := s.load(ctx); err != nil {
		return field{}, err
	}
	if number, ok := s.byName[key]; ok && !isSpareName(key) {
		return namedField(number, s.byNumber[number]), nil
	}
	return field{}, s.unknown(key)
}

// fieldAt returns the best key for an attribute that a wildcard has found.
func (s *schema) fieldAt(id wire.AttrID) field {
	if info, ok := id.Info(); ok {
		return builtInField(info)
	}
	if d, ok := s.byNumber[id.Number]; ok && id.Page == wire.NamedValuesPage && s.byName[d.Name] == id.Number {
		return namedField(id.Number, d)
	}
	return rawField(id.String(), id)
}

func (s *schema) unknown(key string) error {
	own, fixed := s.names()
	advice := "the partition has " + sample(own)
	switch guess := closest(key, slices.Concat(own, fixed)); {
	case guess != "":
		advice = "did you mean " + guess + "?"
	case strings.Contains(key, ":"):
		advice = "a raw attribute is page:number, such as 0x10000:1"
	case s.kind != wire.UserObject:
		advice = "only objects take names of your own, and a " + s.kind.String() + " has " + sample(fixed)
	case s.partition.grant() != nil:
		advice = "the credential does not allow names that it does not carry"
	case len(own) == 0:
		advice = "the partition has only built-in ones so far, such as name, length and modified"
	}
	return fail(ErrUnknownAttr, "unknown attribute %.80q; %s", key, advice)
}

// closest returns the name that key is most likely a slip for, or "".
func closest(key string, names []string) (best string) {
	key = strings.ToLower(key[:min(len(key), wire.MaxNameLen)])
	least := 1 + min(2, len(key)/3)
	for _, name := range names {
		distance := editDistance(key, strings.ToLower(name))
		if len(key) >= 3 && strings.HasPrefix(name, key) {
			distance = min(distance, 1)
		}
		if distance < least {
			best, least = name, distance
		}
	}
	return best
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
