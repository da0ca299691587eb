package objects

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/tree"
)

var errSharedName = errors.New("several objects have its name; rm all but one by their IDs")

// syncJob is one sync. It surveys both sides, decides what to do, and then applies that.
type syncJob struct {
	*session.Session
	syncOptions
	// root starts every name, and ends with a slash.
	root  string
	skips *skipLog

	// What there is on each side.
	entries []tree.Entry
	objects map[string]*storedObject

	// What is to be done. Each of toCompare ends up in another list, or unchanged.
	toCompare, toSend, toUpdate []syncItem
	toRemove                    []client.Entry
	unchanged                   int
}

// storedObject is what the device has under a name.
type storedObject struct {
	id       client.ID
	length   int64
	modified time.Time
	stat     local.Stat
	state    local.StatState
	// namesakes are the other objects with the name.
	namesakes []client.ID
	// isWanted is true if the folder has an entry for it.
	isWanted bool
}

// syncItem is a local entry, and its object if it has one.
type syncItem struct {
	*tree.Entry
	object *storedObject
}

// hasStat reports whether the object is known to have had its data from a file with this stat.
func (o *storedObject) hasStat(stat local.Stat) bool {
	return o.state == local.StatCurrent && o.stat.Mode == stat.Mode && o.stat.ModTime.Equal(stat.ModTime)
}

// survey walks the folder while the device lists its objects.
func (j *syncJob) survey(ctx context.Context, path string) error {
	both, ctx := errgroup.WithContext(ctx)
	both.Go(func() error {
		return walkFolder(ctx, path, j.root, tree.KeepLinks, func(entry tree.Entry) { j.entries = append(j.entries, entry) })
	})
	both.Go(func() error { return j.listObjects(ctx) })
	return both.Wait()
}

func (j *syncJob) listObjects(ctx context.Context) error {
	j.objects = map[string]*storedObject{}
	for entry, err := range objectsBelow(ctx, j.Partition, j.root, append([]string{"length"}, local.StatKeys...)...) {
		if err != nil {
			return err
		}
		name := entry.Attrs["name"].String()
		if first := j.objects[name]; first != nil {
			first.namesakes = append(first.namesakes, entry.ID)
			continue
		}
		object := &storedObject{id: entry.ID, length: entry.Attrs["length"].Int(), modified: entry.Attrs["modified"].Time()}
		object.stat, object.state = local.StoredStat(entry.Attrs)
		j.objects[name] = object
	}
	return nil
}

// objectsBelow yields the objects whose names start with prefix, with their names and the attributes of keys.
func objectsBelow(ctx context.Context, partition *client.Partition, prefix string, keys ...string) iter.Seq2[client.Entry, error] {
	return func(yield func(client.Entry, error) bool) {
		query := client.Query{Where: []client.Condition{client.HasPrefix("name", client.String(prefix))}}
		for entry, err := range partition.Query(ctx, query, append(keys, "name")...) {
			// An object may have been renamed since it matched.
			isBelow := strings.HasPrefix(entry.Attrs["name"].String(), prefix)
			if (isBelow || err != nil) && !yield(entry, err) {
				return
			}
		}
	}
}

// decide sorts the entries by what they need, and finds the objects that are to go.
func (j *syncJob) decide() {
	skipped := map[string]bool{}
	previous := "" // the name of the last entry that was not skipped
	for i := range j.entries {
		entry := &j.entries[i]
		name := entry.Name()
		if entry.Err != nil {
			j.skips.add(entry.Path(), entry.Err)
			skipped[strings.TrimSuffix(name, "/")] = true
			continue
		}
		object := j.objects[name]
		// A folder comes just after its content.
		isImplied := entry.Mode == local.UsualFolderMode && strings.HasPrefix(previous, name)
		previous = name
		wasSynced := object != nil && object.state != local.NoStat
		if isImplied && (j.delete || !wasSynced) {
			continue
		}
		j.decideOn(syncItem{Entry: entry, object: object})
	}
	if j.delete {
		j.findGone(skipped)
	}
}

func (j *syncJob) decideOn(item syncItem) {
	object := item.object
	if object == nil {
		j.toSend = append(j.toSend, item)
		return
	}
	object.isWanted = true
	isSameKind := object.state == local.StatCurrent && object.stat.Mode.Type() == item.Mode.Type()
	isSameData := isSameKind && object.stat.ModTime.Equal(item.ModTime) && !j.checksum
	switch {
	case len(object.namesakes) > 0:
		j.skips.add(item.Path(), errSharedName)
	case object.length != item.Size:
		j.toSend = append(j.toSend, item)
	case isSameData || item.Mode.IsDir():
		j.keepData(item)
	default:
		j.toCompare = append(j.toCompare, item)
	}
}

// keepData takes an item whose object has the right data.
func (j *syncJob) keepData(item syncItem) {
	if item.object.hasStat(item.Stat) {
		j.unchanged++
	} else {
		j.toUpdate = append(j.toUpdate, item)
	}
}

// findGone lists the objects that no entry wants. Those at or below a skipped name stay, for nothing is known of them.
func (j *syncJob) findGone(skipped map[string]bool) {
	for name, object := range j.objects {
		if object.isWanted || isAtOrBelow(name, skipped) {
			continue
		}
		for _, id := range append(object.namesakes, object.id) {
			j.toRemove = append(j.toRemove, client.Entry{ID: id, Attrs: client.Attrs{"name": client.String(name)}})
		}
		delete(j.objects, name)
	}
	bulk.SortByName(j.toRemove)
}

func isAtOrBelow(name string, names map[string]bool) bool {
	for above := range foldersAbove(name + "/") {
		if names[above] {
			return true
		}
	}
	return false
}

// warnOfClashes holds the new names against those that will stay.
func (j *syncJob) warnOfClashes(ctx context.Context) error {
	var added []string
	for _, item := range j.toSend {
		if item.object == nil {
			added = append(added, item.Name())
		}
	}
	if len(added) == 0 {
		return nil
	}
	taken := newTakenNames()
	for name := range j.objects {
		taken.add(name)
	}
	if err := taken.addMatches(ctx, j.Session, conditionsAround(j.root)); err != nil {
		return err
	}
	taken.warnOfClashes(&j.Printer, slices.Values(added))
	return nil
}
