package osdcmd

import (
	"sync"

	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// How many IMMED_TR commands run at once, and with how much Data-Out. Others simply return when they are done.
const (
	maxBackgroundJobs = 16
	maxDetachedLen    = 2 << 20
)

// trackingState is a collection's Command Tracking page.
type trackingState struct {
	percent            uint64
	active             wire.Action
	status             uint16
	sense              []byte
	members, processed uint64
}

func (s trackingState) attrs() []wire.Attr {
	return []wire.Attr{
		{ID: wire.TrackingPercent, Value: wire.UintValue(s.percent, 1)},
		{ID: wire.TrackingActive, Value: wire.UintValue(uint64(s.active), 2)},
		{ID: wire.TrackingStatus, Value: wire.UintValue(uint64(s.status), 2)},
		{ID: wire.TrackingSense, Value: s.sense},
		{ID: wire.TrackingMembers, Value: wire.UintValue(s.members, 8)},
		{ID: wire.TrackingProcessed, Value: wire.UintValue(s.processed, 8)},
	}
}

func (s trackingState) value(id wire.AttrID) []byte {
	for _, a := range s.attrs() {
		if a.ID == id {
			return a.Value
		}
	}
	return nil
}

func (s trackingState) store(tx *store.Tx, collection store.Key) error {
	for _, a := range s.attrs() {
		if a.ID == wire.TrackingMembers {
			continue // the collection itself knows
		}
		if err := tx.SetDeviceAttr(collection, a); err != nil {
			return err
		}
	}
	return nil
}

func (v view) trackingState() (trackingState, error) {
	s := trackingState{status: wire.NoStatus, members: v.o.Members}
	err := v.tx.Attrs(v.o, wire.TrackingPage, func(a wire.Attr) error {
		switch n := wire.Uint(a.Value); a.ID {
		case wire.TrackingPercent:
			s.percent = n
		case wire.TrackingActive:
			s.active = wire.Action(n)
		case wire.TrackingStatus:
			s.status = uint16(n)
		case wire.TrackingSense:
			s.sense = append(s.sense, a.Value...)
		case wire.TrackingProcessed:
			s.processed = n
		}
		return nil
	})
	if s.active == 0 {
		return s, err
	}
	if live, ok := v.device.tracking.live(v.o.Key); ok {
		return live, err
	}
	interrupted := wire.Refuse(scsi.AbortedCommand, scsi.PowerOnOrReset, "%v was interrupted, and changed nothing", s.active)
	return trackingState{status: uint16(scsi.CheckCondition), sense: interrupted.Sense().Bytes(), members: s.members}, err
}

func computeTracking() {
	for _, a := range (trackingState{}).attrs() {
		compute(func(v view) ([]byte, error) {
			s, err := v.trackingState()
			return s.value(a.ID), err
		}, a.ID)
	}
}

// peekTracking answers a GET ATTRIBUTES that asks only for the progress of a
// running job, which would otherwise wait for that job's locks.
func (t *task) peekTracking() (answered bool, err error) {
	asksOtherwise := len(t.Set) > 0 || len(t.Get) == 0 || t.Get[len(t.Get)-1].Page != wire.TrackingPage
	if asksOtherwise {
		return false, nil
	}
	state, ok := t.device.tracking.live(t.key)
	if !ok {
		return false, nil
	}
	var list attrList
	for _, id := range t.Get {
		if isAboutSignature(id) {
			list.attrs = append(list.attrs, t.signatureAttr(id))
			continue
		}
		if id.Page != wire.TrackingPage {
			return false, nil
		}
		page := append([]wire.Attr{{ID: wire.AttrID{Page: id.Page}, Value: id.Page.Identification()}}, state.attrs()...)
		found := false
		for _, a := range page {
			isAskedFor := a.ID == id || id.IsWildcard() && len(a.Value) > 0
			if isAskedFor {
				found, err = true, list.add(a)
			}
		}
		if !found {
			err = list.add(wire.Attr{ID: id})
		}
		if err != nil {
			return true, err
		}
	}
	return true, t.sendAttrs(list.attrs)
}

// trackingTable knows the jobs that are running.
type trackingTable struct {
	background sync.WaitGroup

	mu       sync.Mutex
	running  map[store.Key]runningJob
	detached int
}

type runningJob struct {
	job     *job
	members uint64
}

func (t *trackingTable) begin(j *job, members []uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.running == nil {
		t.running = map[store.Key]runningJob{}
	}
	for i, key := range j.collections {
		t.running[key] = runningJob{j, members[i]}
	}
}

func (t *trackingTable) end(j *job) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, key := range j.collections {
		delete(t.running, key)
	}
}

func (t *trackingTable) live(key store.Key) (trackingState, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r, ok := t.running[key]
	if !ok {
		return trackingState{}, false
	}
	processed := r.job.processed.Load()
	return trackingState{
		percent: min(99, 100*processed/max(1, r.job.total)), // 100 waits for the commit
		active:  r.job.Action, status: wire.NoStatus, members: r.members, processed: processed,
	}, true
}

// admit reports whether there is room for one more job in the background.
func (t *trackingTable) admit() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.detached == maxBackgroundJobs {
		return false
	}
	t.detached++
	t.background.Add(1)
	return true
}

func (t *trackingTable) dismiss() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.detached--
	t.background.Done()
}
