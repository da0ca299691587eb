package client

import (
	"context"
	"fmt"
	"iter"
	"strings"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// maxMatches is the most IDs that the reply of one QUERY holds.
const maxMatches = wire.MaxDataLen / 8

// Query selects objects by their attributes. The zero Query selects all.
type Query struct {
	// Where holds up to 256 conditions.
	Where []Condition
	// Any selects the objects that meet any condition, rather than all.
	Any bool
	// In is the collection to search, or 0 for the whole partition.
	In ID
}

// Query has the device search, and yields the matches in ID order with the
// attributes of these keys. For more than 8,388,608 matches use [Collection.Fill].
func (p *Partition) Query(ctx context.Context, query Query, keys ...string) iter.Seq2[Entry, error] {
	return entries(func(emit func(Entry) bool) error {
		schema := p.schema(wire.UserObject)
		list, err := query.encode(ctx, p, schema)
		if err != nil {
			return err
		}
		view, err := schema.view(ctx, keys)
		if err != nil {
			return err
		}
		ids, err := p.matches(ctx, query.In, list)
		if err == nil {
			_, err = p.emitEach(ctx, ids, view, emit)
		}
		return err
	})
}

func (q Query) encode(ctx context.Context, p *Partition, schema *schema) (*wire.QueryList, error) {
	list := &wire.QueryList{All: !q.Any}
	for _, condition := range q.Where {
		field, err := schema.field(ctx, condition.key)
		if err != nil {
			return nil, err
		}
		if field.class == builtIn && field.id == wire.UserName {
			if condition, err = p.inStoredForm(ctx, condition, field); err != nil {
				return nil, err
			}
		}
		criterion, err := condition.criterion(field)
		if err != nil {
			return nil, err
		}
		list.Criteria = append(list.Criteria, criterion)
	}
	return list, nil
}

// inStoredForm returns a condition on the name with its value in the Unicode form that it stands for.
func (p *Partition) inStoredForm(ctx context.Context, c Condition, name field) (Condition, error) {
	value, err := name.convert(c.low.value)
	switch {
	case !c.equal && !c.prefix, c.low.value.IsZero():
		return c, nil
	case err != nil:
		return c, err
	case c.prefix:
		form, err := p.storedPrefix(ctx, name, value.String())
		return HasPrefix(c.key, String(form)), err
	}
	form, err := p.storedName(ctx, value.String())
	c.low, c.high = including(String(form)), including(String(form))
	return c, err
}

// matches repeats a QUERY until all its matches fit.
func (p *Partition) matches(ctx context.Context, collection ID, list *wire.QueryList) ([]ID, error) {
	for room := uint64(500); ; {
		ids, total, err := p.firstMatches(ctx, collection, list, room)
		if err != nil || total <= room {
			return ids, err
		}
		if total > maxMatches {
			return nil, fmt.Errorf("%d objects match and a reply holds %d; narrow the query or save it as a collection", total, maxMatches)
		}
		room = min(2*total, maxMatches)
	}
}

func (p *Partition) firstMatches(ctx context.Context, collection ID, list *wire.QueryList, room uint64) (ids []ID, total uint64, err error) {
	request := p.Collection(collection).request(wire.Query)
	request.Query, request.Length = list, wire.MatchesHeaderLen+8*room
	in := make([]byte, request.Length)
	n, err := p.client.Do(ctx, request, in)
	if collection == 0 && p.lacksDefault(err) {
		return nil, 0, nil
	} else if err != nil {
		return nil, 0, adviseOnOldDevice(err)
	}
	return wire.ParseMatches(in[:n])
}

// adviseOnOldDevice explains the refusal of a device that knows only ranges.
func adviseOnOldDevice(err error) error {
	if senseOf(err).Code == scsi.InvalidFieldInList && strings.Contains(err.Error(), "query type") {
		return fmt.Errorf("the target is too old to test for another value, no value or a pattern; upgrade it: %w", err)
	}
	return err
}
