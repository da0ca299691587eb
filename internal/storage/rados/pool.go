package rados

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"syscall"
	"time"

	"osdtarget/internal/storage/disk"
)

// waryTime is how long a timeout is remembered.
const waryTime = 10 * time.Second

// pool is a pool as a place for object data. Its failures are its own, and leave the lease alone.
//
// A write that timed out may still land. That is safe in a data pool, since all its requests take one
// connection, whose requests to an object Ceph keeps in order, and since the next writer is made to fence that connection.
type pool struct {
	fs      *FS
	name    string
	objects *stamper

	mu sync.Mutex
	// Until waryUntil, each request first asks a monitor whether it stands a chance.
	waryUntil time.Time
	// silentUntil has the placement groups that had OSDs and yet gave no answer.
	silentUntil map[string]time.Time
}

func (s *FS) ownPoolName() string {
	name, _ := s.config.Split()
	return name
}

// dataPool opens a pool, whether or not it is on offer.
func (s *FS) dataPool(name string) (*pool, error) {
	if known, ok := s.dataPools.Load(name); ok {
		return known.(*pool), nil
	}
	if _, err := s.describe(name); err != nil {
		return nil, err
	}
	p := &pool{fs: s, name: name}
	_, namespace := s.config.Split()
	err := s.lease.try(func(c client) error {
		opened, err := c.in(name, namespace, p.hasNoOSD)
		p.objects = newStamper(opened, s.lease.stamper.epoch)
		return err
	})
	if err != nil {
		return nil, err
	}
	known, _ := s.dataPools.LoadOrStore(name, p)
	return known.(*pool), nil
}

func (p *pool) read(object string, into []byte, offset int64) (n int, err error) {
	err = p.request(object, func() (err error) {
		n, err = p.objects.read(object, into, offset)
		return err
	})
	return n, err
}

func (p *pool) apply(object string, c change) error {
	return p.request(object, func() error {
		err := p.objects.apply(object, c)
		if errors.Is(err, syscall.ETIMEDOUT) {
			p.fs.lease.inDoubt.Store(true)
		}
		return err
	})
}

func (p *pool) request(object string, send func() error) error {
	if err := p.checkChance(object); err != nil {
		return err
	}
	err := p.fs.lease.try(func(client) error { return send() })
	switch {
	case errors.Is(err, syscall.ETIMEDOUT):
		return p.noteTimeout(object)
	case errors.Is(err, syscall.EPERM):
		return fmt.Errorf("%w: Ceph's user needs osd 'allow rwx' on the pool %q", disk.ErrUnreachable, p.name)
	}
	return err
}

// hasNoOSD ends requests early, because those that wait keep memory that commands on other pools need.
func (p *pool) hasNoOSD(object string) bool {
	m, err := p.fs.mapping(p.name, object)
	return err == nil && len(m.osds()) == 0
}

// noteTimeout makes the pool wary, and says why the object is unreachable.
func (p *pool) noteTimeout(object string) error {
	m, err := p.fs.mapping(p.name, object)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waryUntil = time.Now().Add(waryTime)
	if err != nil {
		return err
	}
	if len(m.osds()) > 0 { // or else the map will show when there is one again
		if p.silentUntil == nil {
			p.silentUntil = map[string]time.Time{}
		}
		p.silentUntil[m.Group] = p.waryUntil
	}
	return cmp.Or(p.refuseLocked(m), fmt.Errorf("%w: the pool %q timed out on %s", disk.ErrUnreachable, p.name, object))
}

// checkChance fails at once where a request would most likely time out.
func (p *pool) checkChance(object string) error {
	p.mu.Lock()
	wary := time.Now().Before(p.waryUntil)
	p.mu.Unlock()
	if !wary {
		return nil
	}
	m, err := p.fs.mapping(p.name, object)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.refuseLocked(m)
}

// refuseLocked fails for a placement group that has no OSD or has been silent.
func (p *pool) refuseLocked(m mapping) error {
	switch {
	case len(m.osds()) == 0:
		p.waryUntil = time.Now().Add(waryTime)
		return fmt.Errorf("%w: no OSD is up for placement group %s of the pool %q", disk.ErrUnreachable, m.Group, p.name)
	case time.Now().Before(p.silentUntil[m.Group]):
		return fmt.Errorf("%w: placement group %s of the pool %q has just timed out", disk.ErrUnreachable, m.Group, p.name)
	}
	return nil
}
