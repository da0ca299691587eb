package inject

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
)

// Set is the rules in force. It may serve one target after another, and its rules go on counting.
// The zero value is empty. It is safe for concurrent use.
type Set struct {
	mu     sync.Mutex
	faults []*Fault // oldest first
	// inUse spares commands the lock while there is no rule.
	inUse atomic.Bool
}

// Fault is a rule in a [Set], with its counts.
type Fault struct {
	set  *Set
	rule Rule
	text string
	// decides is set if the rule does more than delay.
	decides bool
	removed chan struct{}

	// set.mu guards these.
	matches, strikes int
	random           *rand.Rand
}

// Add puts a rule in force, after those that the set has.
func (s *Set) Add(rule Rule) (*Fault, error) {
	if err := rule.check(); err != nil {
		return nil, err
	}
	rule.Opcodes = slices.Clone(rule.Opcodes)
	f := &Fault{
		set: s, rule: rule, text: rule.String(), decides: len(rule.outcomeWords()) > 0,
		removed: make(chan struct{}), random: rand.New(rand.NewPCG(rule.Seed, 0)),
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults = append(s.faults, f)
	s.inUse.Store(true)
	return f, nil
}

// Remove ends the rule, and lets the commands that it holds go on. It may be called more than once.
func (f *Fault) Remove() {
	s := f.set
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.faults, f); i >= 0 {
		s.faults = slices.Delete(s.faults, i, i+1)
		s.inUse.Store(len(s.faults) > 0)
		close(f.removed)
	}
}

// Strikes counts the commands that the rule has struck.
func (f *Fault) Strikes() int {
	f.set.mu.Lock()
	defer f.set.mu.Unlock()
	return f.strikes
}

// pick counts a command for every rule that it matches, and returns the rules that strike it:
// all that only delay, and last the oldest that does more.
func (s *Set) pick(c *command) (striking []*Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var decider *Fault
	for _, f := range s.faults {
		if !c.matches(&f.rule) {
			continue
		}
		switch isDue := f.count(); {
		case !isDue:
		case !f.decides:
			striking = append(striking, f)
		case decider == nil:
			decider = f
		}
	}
	if decider != nil {
		striking = append(striking, decider)
	}
	for _, f := range striking {
		f.strikes++
	}
	return striking
}

// count notes one more matching command, and reports whether it is the rule's turn.
func (f *Fault) count() bool {
	f.matches++
	switch r := &f.rule; {
	case r.Nth != 0:
		return f.matches == r.Nth
	case r.Every != 0:
		return f.matches%r.Every == 0
	case r.Chance != 0:
		return f.random.Float64() < r.Chance
	}
	return true
}
