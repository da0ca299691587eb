package scsi

import "time"

// Event is a command that has ended. Its buffers are valid only while it is being observed.
type Event struct {
	Initiator Initiator
	Command   *Command
	Result    Result
	Took      time.Duration
	// Relayed marks a SUBMIT or FETCH that only passed on the status or data of another event's command.
	Relayed bool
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

// noteRelayed sets Relayed in the event of a running command.
func (n *Nexus) noteRelayed(cmd *Command) {
	if len(n.target.observers) > 0 {
		n.relayed.Store(cmd, struct{}{})
	}
}

// observed runs a command and tells the observers.
func (n *Nexus) observed(cmd *Command, run func() Result) Result {
	if len(n.target.observers) == 0 {
		return run()
	}
	started := time.Now()
	event := Event{Initiator: n.initiator, Command: cmd, Result: run()}
	event.Took = time.Since(started)
	_, event.Relayed = n.relayed.LoadAndDelete(cmd)
	for _, observe := range n.target.observers {
		observe(event)
	}
	return event.Result
}
