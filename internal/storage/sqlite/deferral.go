package sqlite

// The cheapest transactions are only recorded, and SQLite gets their effect later, for many at once.

// Urgency says whether a transaction is by itself a reason to sync the journal.
type Urgency bool

const (
	// MustSurvive is for a transaction that the next [Journal.Sync] makes durable.
	MustSurvive Urgency = true
	// MayBeLost is for one that becomes durable only along with a later one, or at a checkpoint.
	MayBeLost Urgency = false
)

// Defer commits a transaction without running it: the statements that record runs are only written to the
// journal. Before any other use of the connection the caller must call [Journal.CatchUp].
//
// Defer reports false, having done nothing, if it is time for an ordinary transaction.
func (j *Journal) Defer(urgency Urgency, record func() error) (done bool, err error) {
	needsUpkeep := j.isSealed || j.lacksRoom || j.rows >= maxReplayRows
	if needsUpkeep {
		return false, nil
	}
	if err := j.ready(); err != nil {
		return false, err
	}
	j.draft.begin(j.files.journal.end().offset)
	j.conn.isDeferring = true
	defer func() { j.conn.isDeferring = false }()
	if err := record(); err != nil {
		return false, err
	}
	if len(j.draft.payload) > maxPayloadLen || !j.files.journal.hasRoom(&j.draft) {
		return false, nil
	}
	err = j.files.journal.add(&j.draft, urgency)
	return err == nil, err
}

// deferStatement records a statement in place of running it.
func (j *Journal) deferStatement(s *Stmt) {
	j.rows++
	j.draft.addStatement(s)
	s.bound = s.bound[:0]
}

// CatchUp calls apply, whose statements are not recorded, and must have the effect of all
// the transactions that were deferred. If they fail, a replay of the journal does that instead.
func (j *Journal) CatchUp(apply func() error) {
	j.applyUnrecorded(apply)
	if j.lost {
		return
	}
	// The headroom has taken their growth, and must not be used up so.
	j.lacksRoom = j.lacksRoom || j.files.reserveFor(j.conn.size().withHeadroom()) != nil
	if j.checkpointIsDue() {
		_ = j.Checkpoint() // the transactions stand without it, and the next one asked for reports why it fails
	}
}

func (j *Journal) applyUnrecorded(apply func() error) {
	defer j.detach()()
	j.lost = true // also if apply panics
	j.lost = apply() != nil
}
