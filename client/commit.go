package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"osdtarget/osdcmd/wire"
)

// Commit gives each object its data and attributes, makes them survive a power cut, and empties the
// batch. It returns the objects by name. Each one changes whole or not at all, but the batch is
// not atomic: after an error, those returned are stored and the others are as they were.
//
// A fault that lies with one object, such as its own limit of length or an ambiguous name, does
// not stop the others. The error then joins a [*PutError] for each such object.
func (b *Batch) Commit(ctx context.Context) (map[string]*Object, error) {
	all := b.take()
	uploads := withoutSuperseded(all)
	objects := make(map[string]*Object, len(uploads))
	if len(uploads) == 0 {
		return objects, nil
	}
	err := (&commit{Partition: b.partition}).run(ctx, uploads)
	for _, u := range uploads {
		if u.winner != nil {
			objects[u.name] = u.winner
		}
		err = errors.Join(err, u.refusal)
	}
	if err != nil {
		return objects, abandon(ctx, all, err)
	}
	return objects, discard(ctx, slices.DeleteFunc(all, func(u *upload) bool { return u.winner != nil }))
}

// withoutSuperseded keeps the last upload of each name.
func withoutSuperseded(uploads []*upload) []*upload {
	last := make(map[string]*upload, len(uploads))
	for _, u := range uploads {
		last[u.name] = u
	}
	return slices.DeleteFunc(slices.Clone(uploads), func(u *upload) bool { return last[u.name] != u })
}

func withoutSettled(uploads []*upload) []*upload {
	return slices.DeleteFunc(slices.Clone(uploads), func(u *upload) bool { return u.winner != nil || u.refusal != nil })
}

// commit is one call of [Batch.Commit].
type commit struct {
	*Partition
	// schema has the names that the uploads' set lists rely on.
	schema *schema
}

func (c *commit) run(ctx context.Context, uploads []*upload) error {
	if err := c.encodeAttrs(ctx, uploads); err != nil {
		return err
	}
	if err := c.sendHeld(ctx, c.oversized(uploads)); err != nil {
		return err
	}
	uploads = withoutSettled(uploads)
	if err := c.flushSent(ctx, uploads); err != nil {
		return err
	}
	if err := c.findLeftovers(ctx, uploads); err != nil {
		return err
	}
	if len(c.oversized(uploads)) == 0 {
		if err := c.publish(ctx, uploads); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	return c.publishSingly(ctx, uploads)
}

// oversized returns the uploads whose attributes and held data do not fit a BATCH command.
func (c *commit) oversized(uploads []*upload) []*upload {
	limit := c.client.batchLimit(c.schema.guard())
	return slices.DeleteFunc(slices.Clone(uploads), func(u *upload) bool { return batchSize{}.plus(u.ops()...).within(limit) })
}

// encodeAttrs gives each upload its set list.
func (c *commit) encodeAttrs(ctx context.Context, uploads []*upload) error {
	return c.makingDefault(ctx, func() (err error) {
		c.schema = c.Partition.schema(wire.UserObject)
		for _, u := range uploads {
			if u.set, err = c.schema.encode(ctx, u.attrs); err != nil {
				return err
			}
		}
		return nil
	})
}

// sendHeld sends the data of those uploads that still hold theirs, as Put would have.
func (c *commit) sendHeld(ctx context.Context, uploads []*upload) error {
	return forEach(ctx, uploads, func(u *upload) error {
		if !u.held {
			return nil
		}
		u.held = false
		return u.settle(u.send(ctx, c.Partition, bytes.NewReader(u.data)))
	})
}

// settle takes note of an error that is the upload's alone, and returns any other.
func (u *upload) settle(err error) error {
	if _, isOwn := errors.AsType[*PutError](err); isOwn || err == nil {
		u.refusal = err
		return nil
	}
	return fmt.Errorf("%s: %w", printable(u.name), err)
}

// flushSent puts the new data on the disk, where it must be before the old is given up for it.
func (c *commit) flushSent(ctx context.Context, uploads []*upload) (err error) {
	sent := slices.DeleteFunc(slices.Clone(uploads), func(u *upload) bool { return u.held })
	if len(sent) == 1 {
		err = ignoreMissing(sent[0].unfinished.Flush(ctx)) // spared the wait for everybody else's data
	} else if len(sent) > 1 {
		err = c.Flush(ctx)
	}
	if err != nil {
		return err
	}
	return forEach(ctx, sent, func(u *upload) error { return u.verify(ctx) })
}

// findLeftovers gives each upload the unfinished objects of its name that were started before it.
func (c *commit) findLeftovers(ctx context.Context, uploads []*upload) error {
	byName := make(map[string]*upload, len(uploads))
	for _, u := range uploads {
		byName[u.name] = u
	}
	unfinished := HasPrefix(nameKey, String(UnfinishedPrefix))
	if len(uploads) == 1 {
		unfinished = Equal(nameKey, String(UnfinishedPrefix+uploads[0].name))
	}
	for entry, err := range c.Query(ctx, Query{Where: []Condition{unfinished}}, nameKey) {
		if err != nil {
			return err
		}
		name, still := strings.CutPrefix(entry.Attrs[nameKey].String(), UnfinishedPrefix)
		u := byName[name]
		if !still || u == nil || len(u.leftovers) == maxLeftovers {
			continue
		}
		if u.held || entry.ID < u.unfinished.object {
			u.leftovers = append(u.leftovers, entry.ID)
		}
	}
	return nil
}

// maxLeftovers is the most that one put removes, so that its operations fit a command.
const maxLeftovers = 16
