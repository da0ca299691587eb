package store

import (
	"maps"
	"slices"

	"osdtarget/attrdb"
)

// The functions here take and return IDs in order, without repeats.

func contains(ids []attrdb.ID, id attrdb.ID) bool {
	_, found := slices.BinarySearch(ids, id)
	return found
}

func union(a, b []attrdb.ID) []attrdb.ID {
	if len(a) == 0 {
		return b
	}
	merged := make([]attrdb.ID, 0, len(a)+len(b))
	for _, id := range a {
		for ; len(b) > 0 && b[0] <= id; b = b[1:] {
			if b[0] < id {
				merged = append(merged, b[0])
			}
		}
		merged = append(merged, id)
	}
	return append(merged, b...)
}

// intersection overwrites a.
func intersection(a, b []attrdb.ID) []attrdb.ID {
	return slices.DeleteFunc(a, func(id attrdb.ID) bool {
		for len(b) > 0 && b[0] < id {
			b = b[1:]
		}
		return len(b) == 0 || b[0] != id
	})
}

// watcher collects the objects of a partition that change while a query runs. Store.mu guards it.
type watcher struct {
	partition attrdb.ID
	ids       map[attrdb.ID]struct{}
}

func (w *watcher) note(key Key) {
	if key.Partition != w.partition || key.ID == 0 {
		return
	}
	if w.ids == nil {
		w.ids = map[attrdb.ID]struct{}{}
	}
	w.ids[key.ID] = struct{}{}
}

func (w *watcher) sorted() []attrdb.ID { return slices.Sorted(maps.Keys(w.ids)) }

func (s *Store) unwatch(w *watcher) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.watchers, w)
}
