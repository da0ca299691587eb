package osdcmd

import (
	"errors"
	"maps"
	"slices"

	"osdtarget/internal/storage/disk"
	"osdtarget/osdcmd/internal/store"
)

// Placements is where a store's lockers want their data.
type Placements struct {
	// Pools are those that lockers have chosen, in order.
	Pools []string
	// Files has, by name, the data files that have a placement.
	Files map[string]disk.Placement
}

// ReadPlacements reads them from a stopped store, which it neither changes nor closes.
func ReadPlacements(fsys disk.FS) (Placements, error) {
	s, err := store.Open(disk.Overlay(fsys), store.Options{Inspect: true})
	if err != nil {
		return Placements{}, err
	}
	files, err := s.FilePlacements()
	pools := map[string]bool{}
	for _, p := range s.Lockers().Placements {
		pools[p.Pool] = true
	}
	delete(pools, "")
	return Placements{Pools: slices.Sorted(maps.Keys(pools)), Files: files}, errors.Join(err, s.Close())
}
