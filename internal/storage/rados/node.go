package rados

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"path"
	"slices"
	"strconv"
	"sync"
	"syscall"

	"osdtarget/internal/schedule/parallel"
	"osdtarget/internal/storage/disk"
)

const (
	// maxInFlight is how many stripes of one call are under way together: a whole command's worth.
	maxInFlight = 17
	// maxKeys bounds one change to a folder, so that a huge file does not hold up an OSD.
	maxKeys = 512
)

// node is what a folder records of a file. We are the only writer, so it is read once.
type node struct {
	fs    *FS
	name  string
	users int // guarded by FS.mu

	// mu is held across requests: shared to use stripes, exclusively to change the rest.
	mu        sync.RWMutex
	removals  int
	placement disk.Placement
	size      int64
	// lengths says how many bytes each stripe must have. It is nil until the file is known to exist.
	lengths     map[stripe]int64
	gathered    []edit
	gatheredLen int

	growth growth
}

func (n *node) key(last string) string { return filePrefix + path.Base(n.name) + "/" + last }
func (n *node) edit(c change) error    { return n.fs.apply(folderObject(path.Dir(n.name)), c) }

func decimal[T ~int64](n T) string { return strconv.FormatInt(int64(n), 10) }

func (n *node) load() error {
	if n.lengths != nil {
		return n.fs.Err()
	}
	keys, err := n.fs.keys(path.Dir(n.name), n.key(""))
	if err != nil {
		return err
	}
	if keys[sizeKey] == "" {
		return fs.ErrNotExist
	}
	if n.placement, err = parsePlacement(keys[placementKey]); err != nil {
		return err
	}
	delete(keys, placementKey)
	lengths := map[stripe]int64{}
	for key, value := range keys {
		length, err := strconv.ParseInt(value, 10, 64)
		if err == nil && key == sizeKey {
			n.size = length
			continue
		}
		number, keyErr := strconv.ParseUint(key, 10, 40)
		if err != nil || keyErr != nil || length < 0 || length > stripeLen {
			return fmt.Errorf("its folder has the damaged entry %q = %q: %w", key, value, syscall.EIO)
		}
		lengths[stripe(number)] = length
	}
	n.lengths = lengths
	return nil
}

func (n *node) create(p disk.Placement) error {
	p, err := n.fs.accept(p)
	if err := cmp.Or(err, n.fs.Settle()); err != nil {
		return err
	}
	keys := map[string]string{namePrefix + path.Base(n.name): "", n.key(sizeKey): "0"}
	if p != (disk.Placement{}) {
		keys[n.key(placementKey)] = formatPlacement(p)
	}
	err = n.fs.makeFolder(path.Dir(n.name))
	if err == nil {
		err = n.edit(change{setKeys: keys})
	}
	if err == nil {
		n.placement, n.size, n.lengths = p, 0, map[stripe]int64{}
	}
	return err
}

// remove empties the file first, so that a kill on the way leaves no stripe that nobody knows of.
func (n *node) remove() error {
	n.gathered, n.gatheredLen = nil, 0
	err := n.drop(0, math.MaxInt64, 0)
	if err == nil {
		err = n.edit(change{dropKeys: []string{namePrefix + path.Base(n.name), n.key(sizeKey), n.key(placementKey)}})
	}
	if err == nil {
		n.lengths = nil
		n.removals++
	}
	return err
}

// record puts the file's size and some stripes' lengths in its folder.
func (n *node) record(size int64, lengths map[stripe]int64) error {
	if size == n.size && len(lengths) == 0 {
		return nil
	}
	keys := map[string]string{n.key(sizeKey): decimal(size)}
	for s, length := range lengths {
		keys[n.key(decimal(s))] = decimal(length)
	}
	if err := n.edit(change{setKeys: keys}); err != nil {
		return err
	}
	n.size = size
	maps.Copy(n.lengths, lengths)
	return nil
}

func (e edit) end() int64 { return e.offset + int64(len(e.data)) }

// together runs a request for each stripe.
func together[T any](work map[stripe]T, request func(stripe, T) error) error {
	return parallel.Slice(context.Background(), maxInFlight, slices.Collect(maps.Keys(work)), func(_ context.Context, s stripe) error {
		return request(s, work[s])
	})
}

// read fills p, which lies within the file.
func (n *node) read(p []byte, offset int64) error {
	l, whole, parts := n.layout(), edit{offset: offset, data: p}, map[stripe]span{}
	for part := range l.spans(offset, whole.end()) {
		hole := part
		hole.first = max(part.first, min(part.end, n.lengths[part.stripe]))
		for r := range l.ranges(hole) {
			clear(p[r.Offset-offset:][:r.Length])
		}
		part.end = hole.first
		if part.length() > 0 {
			parts[part.stripe] = part
		}
	}
	return together(parts, func(s stripe, part span) error {
		return l.fill(part, whole, func(into []byte) error {
			got, err := n.readStripe(s, into, part.first)
			if err == nil && got < len(into) {
				err = fs.ErrNotExist
			}
			return n.damage(s, err)
		})
	})
}

func (n *node) damage(s stripe, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("the RADOS object %s is missing or short: %w", n.object(s), fs.ErrNotExist)
	}
	return err
}

// grows reports whether a write would change what the folder records.
func (n *node) grows(e edit) bool {
	for part := range n.layout().spans(e.offset, e.end()) {
		if part.end > n.lengths[part.stripe] {
			return true
		}
	}
	return false
}

// write makes some writes in order, with one request to each stripe. Unless one grows, a shared lock will do.
func (n *node) write(writes ...edit) error {
	if err := n.fs.Settle(); err != nil {
		return err
	}
	edits, grown, size := map[stripe][]edit{}, map[stripe]int64{}, n.size
	for _, e := range writes {
		for where := range n.layout().spans(e.offset, e.end()) {
			s, part := where.stripe, edit{offset: where.first, data: n.layout().collect(where, e)}
			length := max(n.lengths[s], grown[s])
			if part.offset > length { // an interrupted change may have left bytes in the gap
				edits[s] = append(edits[s], edit{offset: length, clears: part.offset - length})
			}
			edits[s] = append(edits[s], part)
			if part.end() > length {
				grown[s], size = part.end(), max(size, e.end())
			}
		}
	}
	err := together(edits, func(s stripe, edits []edit) error {
		// Making a lost stripe anew would hide the loss behind zeros.
		return n.damage(s, n.changeStripe(s, change{mustExist: n.lengths[s] > 0, edits: edits}))
	})
	if errors.Is(err, disk.ErrUnreachable) {
		return errors.Join(err, n.recordStrays(grown))
	} else if err != nil {
		return err
	}
	return n.record(size, grown)
}

// recordStrays lists as empty the new stripes of a write that may yet land, so that they go when the file does.
func (n *node) recordStrays(grown map[stripe]int64) error {
	strays := map[stripe]int64{}
	for s := range grown {
		if _, listed := n.lengths[s]; !listed {
			strays[s] = 0
		}
	}
	return n.record(n.size, strays)
}

// drop turns a range into a hole, and gives the file a size.
func (n *node) drop(from, to, size int64) error {
	if err := n.fs.Settle(); err != nil {
		return err
	}
	var touched []stripe
	for s := range n.lengths {
		if n.layout().before(s, from) < n.layout().before(s, to) {
			touched = append(touched, s)
		}
	}
	// Last first, and the size at the end, so that no stripe ever reaches past the size.
	slices.Sort(touched)
	slices.Reverse(touched)
	for len(touched) > maxKeys {
		if err := n.dropIn(touched[:maxKeys], from, to, n.size); err != nil {
			return err
		}
		touched = touched[maxKeys:]
	}
	return n.dropIn(touched, from, to, size)
}

func (n *node) dropIn(stripes []stripe, from, to, size int64) error {
	changes, shortened := map[stripe]change{}, map[stripe]int64{}
	var emptied []string
	for _, s := range stripes {
		first, end := n.layout().before(s, from), min(n.lengths[s], n.layout().before(s, to))
		switch reachesEnd := end == n.lengths[s]; {
		case reachesEnd && first == 0:
			changes[s], shortened[s], emptied = change{remove: true}, 0, append(emptied, n.key(decimal(s)))
		case first < end:
			changes[s] = change{edits: []edit{{offset: first, clears: end - first}}}
			if reachesEnd {
				shortened[s] = first // Ceph shortens an object whose end is cleared
			}
		}
	}
	if err := n.record(size, shortened); err != nil {
		return err
	}
	err := together(changes, func(s stripe, c change) error {
		if err := n.changeStripe(s, c); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
	if err != nil || len(emptied) == 0 {
		return err
	}
	if err := n.edit(change{dropKeys: emptied}); err != nil {
		return err
	}
	maps.DeleteFunc(n.lengths, func(s stripe, _ int64) bool { return changes[s].remove })
	return nil
}
