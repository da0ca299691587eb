package store

import (
	"errors"
	"fmt"
	"maps"

	"osdtarget/attrdb"
)

// A command on many members is all or nothing without being one transaction. It first
// makes sure that it will not be refused, by rehearsing its steps if need be. Then it is stored
// as a job, and from there it only goes forward, after a crash too. Its partition stays locked.

// Job is such a command.
type Job = attrdb.Job

// ErrUnfinished means that a partition is half way through a job which the disk has stopped.
var ErrUnfinished = errors.New("a command on many of its objects is unfinished, and goes on when the disk allows")

var errRehearsed = errors.New("the rehearsal is over")

// Rehearse is Update that always rolls back. The partition is taken to have grown by
// so many bytes in earlier rehearsals, and Rehearse adds its own to them.
func (s *Store) Rehearse(partition attrdb.ID, growth *int64, change func(*Tx) error) error {
	err := s.Update(func(tx *Tx) error {
		o, err := tx.Object(Key{Partition: partition})
		if err != nil {
			return err
		}
		tx.touch(o)
		o.Used += uint64(*growth)
		s.state.used += uint64(*growth)
		if err := change(tx); err != nil {
			return err
		}
		*growth += tx.UsedChange
		return errRehearsed
	})
	if errors.Is(err, errRehearsed) {
		return nil
	}
	return err
}

// DiskHasRoom reports whether files can probably grow by this many bytes.
func (s *Store) DiskHasRoom(bytes int64) bool { return s.fs.HasRoom(bytes) }

// AddJob stores a job.
func (tx *Tx) AddJob(j Job) error {
	tx.noteJob(j.Partition, true)
	return tx.s.db.AddJob(j)
}

// IgnoreQuotas is for a step of a job, which nothing may refuse.
func (tx *Tx) IgnoreQuotas() { tx.ignoresQuotas = true }

// IgnoresQuotas reports whether [Tx.IgnoreQuotas] has been called.
func (tx *Tx) IgnoresQuotas() bool { return tx.ignoresQuotas }

// AdvanceJob stores how far a job has got.
func (tx *Tx) AdvanceJob(partition, next attrdb.ID) error { return tx.s.db.AdvanceJob(partition, next) }

// EndJob forgets a partition's job, if it has one.
func (tx *Tx) EndJob(partition attrdb.ID) error {
	if !tx.HasJob(partition) {
		return nil
	}
	tx.noteJob(partition, false)
	return tx.s.db.DeleteJob(partition)
}

// Jobs lists those that are stored.
func (s *Store) Jobs() ([]Job, error) {
	return viewed(s, func(*Tx) ([]Job, error) { return s.db.Jobs() })
}

// HasJob reports whether a partition is half way through a job.
func (tx *Tx) HasJob(partition attrdb.ID) bool { return tx.s.state.jobs[partition] }

func (tx *Tx) noteJob(partition attrdb.ID, has bool) {
	jobs := map[attrdb.ID]bool{} // the old one is for a rollback, and for readers with no lock
	maps.Copy(jobs, tx.s.state.jobs)
	delete(jobs, partition)
	if has {
		jobs[partition] = true
	}
	tx.s.state.jobs = jobs
}

func (tx *Tx) loadJobs() error {
	jobs, err := tx.s.db.Jobs()
	for _, j := range jobs {
		tx.noteJob(j.Partition, true)
	}
	return err
}

// checkFinished comes after locking. A job that is running holds its partition's lock, so one that is found now has been stopped.
func (s *Store) checkFinished(claims []Claim) error {
	jobs := *s.jobs.Load()
	if len(jobs) == 0 {
		return nil
	}
	for _, c := range claims {
		if jobs[c.Key.Partition] && !c.EvenUnfinished {
			return fmt.Errorf("partition %#x: %w", uint64(c.Key.Partition), ErrUnfinished)
		}
	}
	return nil
}
