package objects

import (
	"context"
	"errors"
	"slices"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/tree"
	"osdtarget/internal/schedule/parallel"
	"osdtarget/osdcmd/wire"
)

// apply does what was decided. Removals come last, so that a file that has moved is always stored somewhere.
func (j *syncJob) apply(ctx context.Context) (syncReport, error) {
	done := syncReport{Unchanged: j.unchanged}
	if err := j.removeLeftovers(ctx); err != nil {
		return done, err
	}
	for group := range slices.Chunk(j.toUpdate, wire.MaxBatchOps) {
		overtaken, err := j.update(ctx, group)
		if err != nil {
			return done, err
		}
		done.Updated += len(group) - len(overtaken)
		j.toSend = append(j.toSend, overtaken...)
	}
	plan := &putPlan{}
	for _, item := range j.toSend {
		plan.add(plannedFrom(item.Entry))
	}
	err := (&sender{Session: j.Session, links: tree.KeepLinks, skips: j.skips}).send(ctx, plan)
	if err != nil {
		return done, err
	}
	done.Sent, done.Bytes, done.Skipped = plan.stored, plan.storedSize(), j.skips.count
	done.Removed, err = j.removeGone(ctx)
	if err == nil && done.Updated+done.Removed > 0 {
		err = j.Partition.Flush(ctx)
	}
	return done, err
}

// removeLeftovers removes the unfinished objects of a sync or put of the folder that was killed.
func (j *syncJob) removeLeftovers(ctx context.Context) error {
	leftovers, err := session.Collect(objectsBelow(ctx, j.Partition, client.UnfinishedPrefix+j.root))
	if err != nil {
		return err
	}
	return parallel.Slice(ctx, bulk.AtOnce, leftovers, func(ctx context.Context, entry client.Entry) error {
		// By name, which spares one that a living put has finished just now. Only an ID tells namesakes apart.
		batch := j.Partition.NewAtomicBatch()
		batch.Remove(client.Name(entry.Attrs["name"].String()))
		_, err := batch.Commit(ctx)
		if err != nil && !errors.Is(err, client.ErrNotExist) {
			err = j.Partition.Object(entry.ID).Remove(ctx)
		}
		return bulk.Blame(entry, unlessMissing(err))
	})
}

func unlessMissing(err error) error {
	if errors.Is(err, client.ErrNotExist) {
		return nil
	}
	return err
}

// update gives objects their files' stat. It returns the items whose object somebody has
// changed or removed since it was listed, and which therefore need their data after all.
func (j *syncJob) update(ctx context.Context, items []syncItem) (overtaken []syncItem, err error) {
	batch, names := j.Partition.NewAtomicBatch(), make([]string, len(items))
	for i, item := range items {
		batch.Set(j.Partition.Object(item.object.id), statAttrs(item.Stat))
		names[i] = item.Name()
	}
	_, err = batch.Commit(ctx)
	if _, refused := errors.AsType[*wire.Error](err); refused || errors.Is(err, client.ErrTooLarge) {
		err = parallel.Slice(ctx, bulk.AtOnce, items, func(ctx context.Context, item syncItem) error {
			file := plannedFrom(item.Entry)
			return blameFile(&file, unlessMissing(j.Partition.Object(item.object.id).Set(ctx, statAttrs(item.Stat))))
		})
	}
	if err != nil {
		return nil, err
	}
	now, err := j.Partition.LookupMany(ctx, names, "modified")
	for i, entry := range now {
		if was := items[i].object; entry.ID != was.id || !entry.Attrs["modified"].Time().Equal(was.modified) {
			overtaken = append(overtaken, items[i])
		}
	}
	return overtaken, err
}

func statAttrs(stat local.Stat) client.Attrs { return client.Attrs{local.StatKey: stat.Value()} }

// removeGone removes the objects of files that are gone. Sending may have taken hours,
// so it first makes sure that each still has its name.
func (j *syncJob) removeGone(ctx context.Context) (removed int, err error) {
	if len(j.toRemove) == 0 {
		return 0, nil
	}
	doomed := make(map[client.ID]client.Value, len(j.toRemove))
	for _, entry := range j.toRemove {
		doomed[entry.ID] = entry.Attrs["name"]
	}
	var gone []client.Entry
	for entry, err := range objectsBelow(ctx, j.Partition, j.root) {
		if err != nil {
			return 0, err
		}
		if doomed[entry.ID] == entry.Attrs["name"] {
			gone = append(gone, entry)
		}
	}
	return len(gone), removeAll(ctx, j.Session, gone)
}
