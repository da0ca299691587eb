package client

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"osdtarget/internal/tools/attrkey"
	"osdtarget/osdcmd/wire"
)

// maxDefineTries bounds how often other clients may get in first with one name.
const maxDefineTries = 1000

// errRetyped says that a name has moved to another number, with its converted values.
var errRetyped = fail(ErrType, "retyped")

// apply sets attrs through set, and takes back the values whose names another
// client has given a different type meanwhile. After a Retype it sets them again.
func (s *schema) apply(ctx context.Context, attrs Attrs, set func(context.Context, ...wire.Attr) error) error {
	list, err := s.encode(ctx, attrs)
	if err != nil {
		return err
	}
	if err := set(ctx, list...); err != nil {
		return err
	}
	mayRetry, err := s.takeBackStale(ctx, set)
	if mayRetry {
		s.relied = nil
		return s.apply(ctx, attrs, set)
	}
	return err
}

// takeBackStale removes, through set, the values just stored whose names have changed type meanwhile.
func (s *schema) takeBackStale(ctx context.Context, set func(context.Context, ...wire.Attr) error) (mayRetry bool, err error) {
	stale, err := s.confirm(ctx)
	if len(stale) > 0 {
		if undoErr := finish(ctx, func(ctx context.Context) error { return set(ctx, stale...) }); undoErr != nil {
			return false, errors.Join(err, undoErr)
		}
	}
	return errors.Is(err, errRetyped), err
}

// encode returns the set list for attrs. It defines their names only if all are acceptable.
func (s *schema) encode(ctx context.Context, attrs Attrs) ([]wire.Attr, error) {
	if len(attrs) == 0 {
		return nil, nil
	}
	if err := s.check(ctx, attrs); err != nil {
		return nil, err
	}
	var list []wire.Attr
	for _, key := range slices.Sorted(maps.Keys(attrs)) {
		f, err := s.field(ctx, key)
		if s.needsDefinition(key, attrs[key]) {
			f, err = s.define(ctx, key, attrs[key])
		} else if f.class == named {
			s.rely(f.id.Number, f.definition()) // a removal too must not miss a name that is retyped
		}
		if err != nil {
			return nil, err
		}
		attr, err := f.assign(attrs[key])
		if err != nil {
			return nil, err
		}
		list = append(list, attr)
	}
	return list, nil
}

func (s *schema) rely(number uint32, d wire.Definition) {
	if s.relied == nil {
		s.relied = map[uint32]wire.Definition{}
	}
	s.relied[number] = d
}

func (s *schema) needsDefinition(key string, v Value) bool {
	_, fixed := fixedField(s.kind, key)
	return !fixed && s.kind == wire.UserObject && !v.IsZero()
}

// check finds what is wrong with attrs, and changes nothing on the device.
func (s *schema) check(ctx context.Context, attrs Attrs) error {
	for _, key := range slices.Sorted(maps.Keys(attrs)) {
		v := attrs[key]
		fresh := namedField(0, wire.Definition{Name: key, Type: v.inferred().typ})
		f, err := s.field(ctx, key)
		if errors.Is(err, ErrUnknownAttr) && s.needsDefinition(key, v) {
			if !attrkey.IsName(key) {
				return fmt.Errorf("%.80q is neither page:number nor a name, which has 1 to %d bytes and no spaces or : * , = < > ! ^", key, wire.MaxNameLen)
			}
			f = fresh
		} else if err != nil {
			return err
		}
		_, err = f.assign(v)
		if errors.Is(err, ErrType) && f.class == named && f != fresh && !s.inUse(ctx, f) {
			_, err = fresh.assign(v)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// inUse reports whether some object may have a value for f.
func (s *schema) inUse(ctx context.Context, f field) bool {
	_, total, err := s.partition.firstMatches(ctx, 0, &wire.QueryList{Criteria: []wire.Criterion{{ID: f.id}}}, 0)
	return err != nil || total > 0
}

// define makes the partition's definition of name suit v, as far as the device
// allows: a name keeps its type while some object has a value for it.
func (s *schema) define(ctx context.Context, name string, v Value) (field, error) {
	for range maxDefineTries {
		number, known := s.byName[name]
		current, wanted := s.byNumber[number], wire.Definition{Name: name, Type: v.inferred().typ}
		if !known {
			number = s.freeNumber()
		} else if current == wanted || current.Type == wire.Float && wanted.Type == wire.Integer {
			s.rely(number, current)
			return namedField(number, current), nil
		}
		_, fixed := s.relied[number]
		if !fixed || tagOf(current.Type) == tagOf(wanted.Type) {
			accepted, err := s.propose(ctx, number, wanted)
			if err != nil {
				return field{}, err
			}
			if accepted || !known || s.byNumber[number] != current {
				continue
			}
		}
		// The type stays, so the value has to give way.
		var err error
		if v, err = namedField(number, current).convert(v); err != nil {
			return field{}, err
		}
	}
	return field{}, fmt.Errorf("the device refused %d times to define %s", maxDefineTries, name)
}

// propose sets a definition. If the device refuses, it reads what is there instead.
func (s *schema) propose(ctx context.Context, number uint32, d wire.Definition) (accepted bool, err error) {
	id := wire.AttrID{Page: wire.NamesPage, Number: number}
	err = s.partition.set(ctx, wire.Attr{ID: id, Value: d.Value()})
	if refusesAttr(err, id) {
		return false, s.reload(ctx)
	}
	if err == nil {
		s.learn(number, d)
	}
	return err == nil, err
}

// guard returns the set list that does the work of confirm within a BATCH command. It repeats the
// definitions once the values are stored, so the device refuses the whole if a type has changed.
func (s *schema) guard() (set []wire.Attr) {
	for _, number := range slices.Sorted(maps.Keys(s.relied)) {
		set = append(set, wire.Attr{ID: wire.AttrID{Page: wire.NamesPage, Number: number}, Value: s.relied[number].Value()})
	}
	return set
}

// confirm checks, once the values are stored and hold their names' types fast,
// that nobody changed those types before. It returns the entries that remove
// the values for which somebody did.
func (s *schema) confirm(ctx context.Context) (stale []wire.Attr, err error) {
	if len(s.relied) == 0 {
		return nil, nil
	}
	if err := s.reload(ctx); err != nil {
		return nil, err
	}
	for number, relied := range s.relied {
		switch now := s.byNumber[number]; {
		case isSpareName(now.Name):
			stale = append(stale, wire.Attr{ID: namedField(number, relied).id})
			err = fail(errRetyped, "another client has just retyped %s; try again", relied.Name)
		case now.Name != relied.Name || tagOf(now.Type) != tagOf(relied.Type):
			stale = append(stale, wire.Attr{ID: namedField(number, relied).id})
			err = fail(ErrType, "another client has just given %s a type other than %v", relied.Name, relied.Type)
		case now.Type == wire.Integer && relied.Type == wire.Float && err == nil:
			_, err = s.propose(ctx, number, relied)
		}
	}
	return stale, err
}
