package scsi

import (
	"context"
	"io"
)

// Call is a command that is about to run.
type Call struct {
	Initiator Initiator
	Command   *Command
	// Run runs the command. It may be called once.
	Run func() Result
	// Connection is what the command came by, or nil if the nexus was not told.
	Connection io.Closer
}

// Intercept hands every command to interceptor, which runs it or answers in its place. It is called from many
// goroutines, and ctx ends when the task is aborted. A command that meets a unit attention or a wrong LUN
// does not get that far. A command in the tunnel is a call of its own, within that of its SUBMIT.
// Call Intercept before the first [Target.Connect].
func (t *Target) Intercept(interceptor func(context.Context, Call) Result) {
	t.interceptor = interceptor
}

// SetConnection tells the nexus what its commands come by. Call it before the first of them.
func (n *Nexus) SetConnection(connection io.Closer) { n.connection = connection }

// intercepted dispatches a command, by way of the interceptor if there is one.
func (n *Nexus) intercepted(ctx context.Context, cmd *Command) Result {
	if n.target.interceptor == nil {
		return n.dispatch(ctx, cmd)
	}
	run := func() Result { return n.dispatch(ctx, cmd) }
	return n.target.interceptor(ctx, Call{Initiator: n.initiator, Command: cmd, Run: run, Connection: n.connection})
}
