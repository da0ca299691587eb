package rados

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"syscall"

	"osdtarget/internal/storage/disk"
)

// placementFormat is how a folder records a stripe unit, a stripe count and a pool.
const placementFormat = "%d %d %q"

func formatPlacement(p disk.Placement) string {
	return fmt.Sprintf(placementFormat, p.StripeUnit, p.StripeCount, p.Pool)
}

func parsePlacement(recorded string) (p disk.Placement, err error) {
	if recorded == "" {
		return p, nil
	}
	_, err = fmt.Sscanf(recorded, placementFormat, &p.StripeUnit, &p.StripeCount, &p.Pool)
	if err != nil || p.Validate() != nil {
		return p, fmt.Errorf("its folder has the damaged placement %q: %w", recorded, syscall.EIO)
	}
	return p, nil
}

// accept returns a placement as a folder records it, or says why a file cannot have it.
func (s *FS) accept(p disk.Placement) (disk.Placement, error) {
	if p.Pool == s.ownPoolName() {
		p.Pool = ""
	}
	err := p.Validate()
	if err == nil && p.Pool != "" {
		_, err = s.dataPool(p.Pool)
	}
	return p, err
}

func (n *node) layout() layout { return layoutOf(n.placement) }

// object names a stripe. Stores of several pools may share a data pool, so there it has the ID of the store's own.
func (n *node) object(s stripe) string {
	if n.placement.Pool == "" {
		return ownStripeObject(n.name, s)
	}
	return fmt.Sprintf("pool%d:%s", n.fs.poolID, ownStripeObject(n.name, s))
}

func ownStripeObject(file string, s stripe) string { return fmt.Sprintf("stripe:%s:%d", file, s) }

// dataPool counts a pool that cannot be opened as unreachable and not as lost, since it may only have been renamed.
func (n *node) dataPool() (*pool, error) {
	p, err := n.fs.dataPool(n.placement.Pool)
	if err == nil || errors.Is(err, disk.ErrUnreachable) {
		return p, err
	}
	return nil, cmp.Or(n.fs.Err(), fmt.Errorf("%w: %w", disk.ErrUnreachable, err))
}

func (n *node) readStripe(s stripe, into []byte, offset int64) (got int, err error) {
	if n.isJournal() {
		if err := n.fs.Settle(); err != nil {
			return 0, err
		}
	}
	if path.Dir(n.name) == "." && n.placement.Pool == "" { // the database and its logs, without which there is no store
		err = n.fs.lease.do(func(from client) (err error) {
			got, err = from.read(n.object(s), into, offset)
			return err
		})
		return got, err
	}
	from := n.fs.ownPool
	if n.placement.Pool != "" {
		if from, err = n.dataPool(); err != nil {
			return 0, err
		}
	}
	return from.read(n.object(s), into, offset)
}

func (n *node) changeStripe(s stripe, c change) error {
	if n.placement.Pool == "" { // its requests take several connections, so only a fence makes a timeout safe
		return n.fs.apply(n.object(s), c)
	}
	to, err := n.dataPool()
	if err != nil {
		return err
	}
	return to.apply(n.object(s), c)
}

// Pools implements [disk.Placer].
func (s *FS) Pools() ([]disk.Pool, error) {
	names := []string{s.ownPoolName()}
	for _, name := range s.config.DataPools {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return s.describe(names...)
}

// Locate implements [disk.Placer]. It asks only the monitors, so it also works while a pool is down.
func (s *FS) Locate(name string, r disk.Range) ([]disk.Location, error) {
	f, err := s.open(name, nil)
	if err != nil {
		return nil, err
	}
	defer s.release(f.node)
	var locations []disk.Location
	err = f.shared("locate", func() error {
		locations = f.locate(r)
		return nil
	})
	if err != nil {
		return nil, err
	}
	osds := map[string][]int{}
	for i, l := range locations {
		if _, known := osds[l.Object]; !known {
			m, err := s.mapping(l.Pool, l.Object)
			if err != nil {
				return nil, f.named("locate", err)
			}
			osds[l.Object] = m.osds()
		}
		locations[i].OSDs = osds[l.Object]
	}
	return locations, nil
}

// locate leaves out the OSDs.
func (n *node) locate(r disk.Range) (locations []disk.Location) {
	l, pool := n.layout(), cmp.Or(n.placement.Pool, n.fs.ownPoolName())
	for part := range l.spans(r.Offset, r.Offset+min(r.Length, n.size-r.Offset)) {
		part.end = min(part.end, n.lengths[part.stripe])
		object := n.object(part.stripe)
		for piece := range l.ranges(part) {
			_, at := l.place(piece.Offset)
			locations = append(locations, disk.Location{Range: piece, Pool: pool, Object: object, ObjectOffset: at})
		}
	}
	slices.SortFunc(locations, func(a, b disk.Location) int { return cmp.Compare(a.Offset, b.Offset) })
	return locations
}
