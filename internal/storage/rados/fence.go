package rados

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

// A blocklist entry stops a former writer at once, but lasts only an hour. Epochs stop it for good.
//
// Each takeover starts a new epoch. A writer stamps its epoch on a RADOS object whenever it changes
// that, and before it first reads it. Ceph refuses a change to an object that has a later stamp. So,
// however late a request of a former writer arrives, and whatever any clock says:
//
//   - It cannot change an object that a successor has read or written.
//   - In any other object, nobody can tell it from a request that arrived just before the takeover.
//     Recovery allows for those, as after any kill.
//   - It cannot commit, since every successor starts by reading the journal.
//   - It can make a stripe anew that a successor has removed. No folder lists that, so it is never read.
const (
	// epochAttribute is an object's stamp. On the lease it is the writer's epoch, a space and its address.
	epochAttribute = "epoch"

	blocklistTime = time.Hour
	// longBlocklistTime is for a writer that knows nothing of epochs, and so must outlast any pause.
	longBlocklistTime = 10 * 365 * 24 * time.Hour

	// maxStamped bounds the memory of which objects have our stamp. Forgetting costs one request each.
	maxStamped = 1 << 16
)

// epoch counts a store's takeovers.
type epoch uint64

// String has a fixed width, because Ceph compares stamps as text.
func (e epoch) String() string { return fmt.Sprintf("%020d", uint64(e)) }

// optionalAttribute is empty if the object lacks the attribute.
func optionalAttribute(c client, object, name string) (string, error) {
	value, err := c.attribute(object, name)
	if errors.Is(err, syscall.ENODATA) {
		return "", nil
	}
	return value, err
}

// succeed fences the former writer, if there is one, and records the epoch of the client at address.
func succeed(c client, former, address string) (epoch, error) {
	record, err := optionalAttribute(c, leaseObject, epochAttribute)
	if err != nil {
		return 0, err
	}
	digits, holder, _ := strings.Cut(record, " ")
	number, err := strconv.ParseUint(digits, 10, 63)
	if err != nil && record != "" {
		return 0, fmt.Errorf("the RADOS object %s has the damaged attribute %s = %q", leaseObject, epochAttribute, record)
	}
	now := epoch(number)
	if former != "" && former != nobody {
		now++
		duration := blocklistTime
		if holder != former {
			duration = longBlocklistTime
		}
		if err := c.blocklist(former, duration); err != nil {
			return 0, err
		}
	}
	if err := c.catchUp(); err != nil {
		return 0, err
	}
	return now, c.apply(leaseObject, change{swaps: []swap{
		{name: writerAttribute, old: former, new: address},
		{name: epochAttribute, old: record, new: now.String() + " " + address},
	}})
}

// stamper is a client that stamps the objects that it uses. Its changes fail with ECANCELED where a successor has been.
type stamper struct {
	client
	epoch epoch

	mu      sync.Mutex
	stamped map[string]bool
}

func newStamper(c client, e epoch) *stamper {
	return &stamper{client: c, epoch: e, stamped: map[string]bool{}}
}

// apply must guess whether the object exists, since Ceph compares no attribute of one that does not.
func (s *stamper) apply(object string, c change) error {
	c.stamp = s.epoch.String()
	mayCreate := !c.mustExist && !c.remove
	c.mustBeNew = mayCreate && c.writesData()
	err := s.client.apply(object, c)
	if mayCreate && errors.Is(err, fs.ErrNotExist) {
		c.mustBeNew = true
		err = s.client.apply(object, c)
	}
	if c.mustBeNew && errors.Is(err, syscall.EEXIST) {
		c.mustBeNew = false
		err = s.client.apply(object, c)
	}
	if err == nil {
		s.remember(object, !c.remove)
	}
	return err
}

func (s *stamper) read(object string, p []byte, offset int64) (int, error) {
	if err := s.ensureStamp(object); err != nil {
		return 0, err
	}
	return s.client.read(object, p, offset)
}

func (s *stamper) keys(object, prefix string) (map[string]string, error) {
	if err := s.ensureStamp(object); err != nil {
		return nil, err
	}
	return s.client.keys(object, prefix)
}

func (s *stamper) ensureStamp(object string) error {
	if s.epoch == 0 || s.remembers(object) { // the first epoch has no former writer
		return nil
	}
	isStamped, err := s.hasStamp(object, s.epoch.String())
	if err != nil {
		return err
	}
	if !isStamped {
		return s.apply(object, change{mustExist: true})
	}
	s.remember(object, true)
	return nil
}

func (s *stamper) remembers(object string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stamped[object]
}

func (s *stamper) remember(object string, isStamped bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.stamped) >= maxStamped {
		clear(s.stamped)
	}
	s.stamped[object] = isStamped
}

func (c change) writesData() bool { return len(c.edits) > 0 && len(c.edits[len(c.edits)-1].data) > 0 }
