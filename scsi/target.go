package scsi

import (
	"context"
	"io"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
)

// Target serves one logical unit as LUN 0.
type Target struct {
	unit       LogicalUnit
	unitCodes  [256]bool
	operations []Operation
	observers  []func(Event)
	log        *slog.Logger
	// interceptor is nil for most targets.
	interceptor func(context.Context, Call) Result
	// tunnelBytes counts the results that wait for FETCH in all sessions.
	tunnelBytes atomic.Int64

	mu      sync.Mutex
	nexuses map[*Nexus]struct{}
}

// NewTarget returns a target for unit. A nil log discards.
func NewTarget(unit LogicalUnit, log *slog.Logger) *Target {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	t := &Target{unit: unit, operations: listOperations(unit), log: log, nexuses: map[*Nexus]struct{}{}}
	for _, op := range unit.Operations() {
		t.unitCodes[op.Code] = true
	}
	return t
}

// HasUnit reports whether there is a logical unit at lun.
func (t *Target) HasUnit(lun LUN) bool { return lun == 0 }

// Reset tells every initiator, by a unit attention, that the unit was reset, and renews their security tokens.
// Aborting their tasks is up to the transport that holds them.
func (t *Target) Reset() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for n := range t.nexuses {
		n.renewToken()
		// A pending power-on attention says more, so it stays.
		n.attention.CompareAndSwap(0, uint32(UnitWasReset))
	}
}

// Initiator says who is at the other end of a [Nexus].
type Initiator struct {
	Name string
	// User is the name that the initiator authenticated as, or "".
	User string
}

// Nexus is one initiator's relation to a [Target]. It is also a [Transport]
// that runs commands in the caller's goroutine.
type Nexus struct {
	target    *Target
	initiator Initiator
	attention atomic.Uint32 // the SenseCode of the pending unit attention, or 0
	token     atomic.Pointer[[]byte]
	results   tunnelResults
	// tasks, connection and sendEarly may be nil.
	tasks      TaskSet
	connection io.Closer
	sendEarly  func(*Command, int)
	relayed    sync.Map // the set of running *Command whose Event will be Relayed
}

// Connect starts a nexus. Its first command meets the power-on unit attention.
func (t *Target) Connect(initiator Initiator) *Nexus {
	n := &Nexus{target: t, initiator: initiator, results: tunnelResults{targetBytes: &t.tunnelBytes}}
	n.renewToken()
	n.attention.Store(uint32(PowerOnOrReset))
	t.mu.Lock()
	defer t.mu.Unlock()
	t.nexuses[n] = struct{}{}
	return n
}

// Close ends the nexus.
func (n *Nexus) Close() error {
	n.results.close()
	n.target.mu.Lock()
	defer n.target.mu.Unlock()
	delete(n.target.nexuses, n)
	return nil
}

// Do implements [Transport].
func (n *Nexus) Do(ctx context.Context, cmd *Command) (Result, error) {
	if err := ctx.Err(); err != nil {
		return Result{}, err
	}
	result := n.Execute(ctx, cmd)
	if result.Status == TaskAborted && ctx.Err() != nil {
		return Result{}, ctx.Err()
	}
	return result, nil
}

// Execute runs one command. A panic fails that command and nothing else.
func (n *Nexus) Execute(ctx context.Context, cmd *Command) Result {
	return n.observed(cmd, func() Result { return n.execute(ctx, cmd) })
}

func (n *Nexus) execute(ctx context.Context, cmd *Command) (result Result) {
	defer func() {
		if cause := recover(); cause != nil {
			n.target.log.Error("command panicked", "cause", cause, "stack", string(debug.Stack()))
			result = fail(HardwareError, InternalTargetFailure, "the target hit a bug; its log has the details")
		}
	}()
	if len(cmd.CDB) == 0 {
		return fail(IllegalRequest, InvalidOperationCode, "the CDB is empty")
	}
	cmd.User, cmd.Token, cmd.nexus = n.initiator.User, *n.token.Load(), n
	primary := primaryByCode[cmd.CDB[0]]
	if primary == nil || !primary.always {
		if !n.target.HasUnit(cmd.LUN) {
			return noSuchUnit().Result()
		}
		if attention, pending := n.takeAttention(); pending {
			return attention.Result()
		}
	}
	if primary != nil && n.target.needsWrapping(primary) {
		return badField(0, "the root is secured, so %s works only within PERFORM SCSI COMMAND", primary.name)
	}
	return n.intercepted(ctx, cmd)
}

// dispatch gives a command to whoever implements it.
func (n *Nexus) dispatch(ctx context.Context, cmd *Command) Result {
	code := cmd.CDB[0]
	primary := primaryByCode[code]
	switch {
	case primary != nil && len(cmd.CDB) < primary.CDBLen:
		return badField(0, "the CDB has %d bytes and needs %d", len(cmd.CDB), primary.CDBLen)
	case n.target.asksForACA(cmd.CDB):
		return refuseACA(cmd.CDB)
	case primary != nil:
		return primary.run(ctx, n, cmd)
	case n.target.unitCodes[code]:
		return n.target.unit.Execute(ctx, cmd)
	}
	return unsupported(code)
}

func unsupported(code uint8) Result {
	return fail(IllegalRequest, InvalidOperationCode, "operation code %02Xh is not supported", code)
}

func (n *Nexus) takeAttention() (Sense, bool) {
	if n.attention.Load() == 0 {
		return Sense{}, false
	}
	code := SenseCode(n.attention.Swap(0))
	return Sense{Key: UnitAttention, Code: code}, code != 0
}

func noSuchUnit() Sense {
	return Sense{IllegalRequest, LogicalUnitNotSupported, []Descriptor{Reason("only LUN 0 exists")}}
}
