package rados

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"maps"
	"math"
	"path"
	"slices"
	"strconv"
	"sync"
	"syscall"

	"osdtarget/internal/schedule/parallel"
)

const (
	stripeLen = 4 << 20
	// maxInFlight is how many stripes of one call are under way together: a whole command's worth.
	maxInFlight = 17
	// maxKeys bounds one change to a folder, so that a huge file does not hold up an OSD.
	maxKeys = 512
)

// stripe numbers the pieces of a file.
type stripe int64

func (s stripe) start() int64 { return int64(s) * stripeLen }

// node is what a folder records of a file. We are the only writer, so it is read once.
type node struct {
	fs    *FS
	name  string
	users int // guarded by FS.mu

	// mu is held across requests: shared to use stripes, exclusively to change the rest.
	mu       sync.RWMutex
	removals int
	size     int64
	// lengths says how many bytes each stripe must have. It is nil until the file is known to exist.
	lengths     map[stripe]int64
	gathered    []edit
	gatheredLen int

	growth growth
}

func (n *node) object(s stripe) string { return fmt.Sprintf("stripe:%s:%d", n.name, s) }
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

func (n *node) create() error {
	err := n.fs.makeFolder(path.Dir(n.name))
	if err == nil {
		err = n.edit(change{setKeys: map[string]string{namePrefix + path.Base(n.name): "", n.key(sizeKey): "0"}})
	}
	if err == nil {
		n.size, n.lengths = 0, map[stripe]int64{}
	}
	return err
}

// remove empties the file first, so that a kill on the way leaves no stripe that nobody knows of.
func (n *node) remove() error {
	n.gathered, n.gatheredLen = nil, 0
	err := n.drop(0, math.MaxInt64, 0)
	if err == nil {
		err = n.edit(change{dropKeys: []string{namePrefix + path.Base(n.name), n.key(sizeKey)}})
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

// split cuts an edit of the file into edits of stripes.
func split(e edit) iter.Seq2[stripe, edit] {
	return func(yield func(stripe, edit) bool) {
		for len(e.data) > 0 {
			at := e.offset % stripeLen
			length := min(int64(len(e.data)), stripeLen-at)
			if !yield(stripe(e.offset/stripeLen), edit{offset: at, data: e.data[:length]}) {
				return
			}
			e.offset, e.data = e.offset+length, e.data[length:]
		}
	}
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
	parts := map[stripe]edit{}
	for s, part := range split(edit{offset: offset, data: p}) {
		stored := max(0, min(int64(len(part.data)), n.lengths[s]-part.offset))
		clear(part.data[stored:])
		if stored > 0 {
			parts[s] = edit{offset: part.offset, data: part.data[:stored]}
		}
	}
	return together(parts, func(s stripe, part edit) error {
		var got int
		err := n.fs.lease.do(func(from client) (err error) {
			got, err = from.read(n.object(s), part.data, part.offset)
			return err
		})
		if err == nil && got < len(part.data) {
			err = fs.ErrNotExist
		}
		return n.damage(s, err)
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
	for s, part := range split(e) {
		if part.end() > n.lengths[s] {
			return true
		}
	}
	return false
}

// write makes some writes in order, with one request to each stripe. Unless one grows, a shared lock will do.
func (n *node) write(writes ...edit) error {
	edits, grown, size := map[stripe][]edit{}, map[stripe]int64{}, n.size
	for _, e := range writes {
		for s, part := range split(e) {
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
		return n.damage(s, n.fs.apply(n.object(s), change{mustExist: n.lengths[s] > 0, edits: edits}))
	})
	if err != nil {
		return err
	}
	return n.record(size, grown)
}

// drop turns a range into a hole, and gives the file a size.
func (n *node) drop(from, to, size int64) error {
	var touched []stripe
	for s := range n.lengths {
		if s.start() < to && from < s.start()+stripeLen {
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
		first, end := max(0, from-s.start()), min(n.lengths[s], to-s.start())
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
		if err := n.fs.apply(n.object(s), c); !errors.Is(err, fs.ErrNotExist) {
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
