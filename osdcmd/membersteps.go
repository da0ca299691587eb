package osdcmd

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// A member command on a large collection goes in steps, so that other partitions go on. See store/jobs.go.

const (
	// A command takes one transaction if it has at most so many steps, or a set list that is too long to store.
	maxStepsAtOnce  = 2
	maxStoredSetLen = 1 << 20
	// rowsPerMemberStep is about how many rows a step changes. Each 2 KiB of a value count as one.
	rowsPerMemberStep = 768
)

// membersPerStep keeps a step to a few milliseconds.
func (m *memberCommand) membersPerStep() int {
	rows := max(1, len(m.set)) + len(m.get) + wire.AttrsLen(m.set)/2048
	if !m.onlyStores() {
		rows = 2*rows + 8
	}
	return max(1, rowsPerMemberStep/rows)
}

// suitsSteps reports whether the command is long, and the disk surely has room for it. Once begun, it cannot be refused.
func (m *memberCommand) suitsSteps() bool {
	const bytesPerRow, copiesOnDisk, spare = 64, 8, 64 << 20
	setLen := wire.AttrsLen(m.set)
	if m.job.total <= uint64(maxStepsAtOnce*m.membersPerStep()) || setLen > maxStoredSetLen {
		return false
	}
	growth := int64(m.job.total) * int64(setLen+len(m.set)*bytesPerRow)
	return len(m.set) == 0 || m.Action == wire.RemoveMemberObjects || m.store.DiskHasRoom(copiesOnDisk*growth+spare)
}

func (m *memberCommand) inSteps(begin func(*store.Tx) error) (done bool, err error) {
	if !m.suitsSteps() {
		return false, nil
	}
	m.isChanging = true
	if err := m.rehearse(begin); err != nil {
		return false, err
	}
	stored := wire.Request{CDB: wire.CDB{Action: m.Action, Partition: m.Partition, Object: m.Object, KeepTimestamps: m.KeepTimestamps}, Set: m.set}
	cdb, out, err := stored.Encode()
	if err != nil {
		return false, err
	}
	job := store.Job{Partition: m.key.Partition, Total: m.job.total, Command: slices.Concat(cdb, out)}
	rehearsed := m.list
	err = m.job.inTransaction(begin, m.job.trackRunning, func(tx *store.Tx) error {
		if m.list.len < rehearsed.len {
			m.list = rehearsed
		}
		return errors.Join(m.sendList(), tx.AddJob(job))
	})
	if err != nil {
		return false, err
	}
	m.get = nil // the rehearsal has answered them
	return true, m.goForward(0)
}

// rehearse finds out whether the command would be refused, and gets the members' attributes. It changes nothing.
func (m *memberCommand) rehearse(begin func(*store.Tx) error) error {
	defer m.job.processed.Store(0)
	var growth int64
	needed := true
	step := func(body func(*store.Tx) error) error {
		return m.store.Rehearse(m.key.Partition, &growth, m.guarded(body))
	}
	if m.Action == wire.RemoveMemberObjects && len(m.set)+len(m.get) == 0 {
		return nil
	}
	err := step(func(tx *store.Tx) error {
		if err := m.find(tx); err != nil {
			return err
		}
		err := begin(tx)
		needed = !m.surelyFits(tx)
		return err
	})
	if err != nil || !needed {
		return err
	}
	m.store.ForgetObjects(m.key.Partition)
	walk := m.newWalk(0)
	return m.store.Repeat(m.ctx, walk.Done, func() error {
		return step(func(tx *store.Tx) error { return m.applyToSome(tx, walk) })
	})
}

// surelyFits reports whether only a quota could refuse the command, and there is room even if every value is new.
func (m *memberCommand) surelyFits(tx *store.Tx) bool {
	partition, err := tx.Object(key(m.Partition, 0))
	return err == nil && m.onlyStores() && tx.CheckRoom(partition, m.job.total*uint64(wire.AttrsLen(m.set))) == nil
}

// goForward does the steps of a stored job from one member on. Not even an abort stops it.
func (m *memberCommand) goForward(from attrdb.ID) error {
	partition, walk := m.key.Partition, m.newWalk(from)
	m.store.ForgetObjects(partition)
	m.ctx = context.WithoutCancel(m.ctx)
	err := m.store.Repeat(m.ctx, walk.Done, func() error {
		return m.store.Reclaim(func(tx *store.Tx) error {
			tx.KeepTimes = m.KeepTimestamps
			tx.IgnoreQuotas()
			if err := m.applyToSome(tx, walk); err != nil {
				return err
			}
			if !walk.Done() {
				return tx.AdvanceJob(partition, walk.From)
			}
			return errors.Join(tx.EndJob(partition), m.job.trackSuccess(tx))
		})
	})
	if err != nil {
		// The cause is only quoted, so that a full disk is not taken for a refusal that changed nothing.
		return fmt.Errorf("%v has begun and will finish when the disk allows: %s", m.Action, err.Error())
	}
	return nil
}

// resumeJobs finishes the member commands that a crash or the disk has stopped.
func (d *Device) resumeJobs() {
	jobs, err := d.store.Jobs()
	for _, j := range jobs {
		err = errors.Join(err, d.resumeJob(j.Partition))
	}
	if err != nil {
		d.log.Error("cannot finish a command on many objects yet", "err", err)
	}
}

// resumeJobsSoon is resumeJobs in the background, unless that is running.
func (d *Device) resumeJobsSoon() {
	if !d.isResuming.Swap(true) {
		d.tracking.background.Go(func() {
			defer d.isResuming.Store(false)
			d.resumeJobs()
		})
	}
}

func (d *Device) resumeJob(partition attrdb.ID) error {
	t := &task{ctx: context.Background(), device: d, store: d.store}
	if err := t.lock(store.Claim{Key: store.Key{Partition: partition}, Exclusive: true, EvenUnfinished: true}); err != nil {
		return err
	}
	defer t.locks.Release()
	jobs, err := d.store.Jobs()
	i := slices.IndexFunc(jobs, func(j store.Job) bool { return j.Partition == partition })
	if err != nil || i < 0 {
		return err // it was running, and has ended meanwhile
	}
	stored := jobs[i]
	if err := wire.ParseRequest(&t.Request, stored.Command[:wire.CDBLen], stored.Command[wire.CDBLen:]); err != nil {
		return err
	}
	t.key = key(t.Partition, t.Object)
	m := &memberCommand{task: t, set: t.Set, job: &job{task: t, collections: []store.Key{t.key}, total: stored.Total}}
	return m.goForward(stored.Next)
}
