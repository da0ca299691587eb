package scsi

import "time"

// Event is a command that has ended. Its buffers are valid only while it is being observed.
type Event struct {
	Initiator Initiator
	Command   *Command
	Result    Result
	Took      time.Duration
}

// Observe makes the target call observer after each command, from many
// goroutines. A command in the tunnel is an event of its own, before its SUBMIT.
// Call Observe before the first [Target.Connect].
func (t *Target) Observe(observer func(Event)) { t.observers = append(t.observers, observer) }

// Sessions counts the initiators that are connected.
func (t *Target) Sessions() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.nexuses)
}

// observed runs a command and tells the observers.
func (n *Nexus) observed(cmd *Command, run func() Result) Result {
	if len(n.target.observers) == 0 {
		return run()
	}
	started := time.Now()
	event := Event{Initiator: n.initiator, Command: cmd, Result: run()}
	event.Took = time.Since(started)
	for _, observe := range n.target.observers {
		observe(event)
	}
	return event.Result
}
