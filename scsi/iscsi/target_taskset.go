package iscsi

import (
	"context"
	"slices"
)

// HasTask implements [scsi.TaskSet].
func (c *conn) HasTask(ctx context.Context, matches func(tag uint64) bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.ContainsFunc(c.tasks, otherTasks(ctx, matches))
}

// AbortTasks implements [scsi.TaskSet]. No task ends silently, since the
// initiator's iSCSI layer knows nothing of a function that travels in a command.
func (c *conn) AbortTasks(ctx context.Context, matches func(tag uint64) bool) (endings []<-chan struct{}) {
	for _, a := range c.abort(nil, otherTasks(ctx, matches)) {
		endings = append(endings, a.ended)
	}
	return endings
}

// otherTasks selects the tasks whose tags match, but for the one that runs with ctx. It needs conn.mu.
func otherTasks(ctx context.Context, matches func(tag uint64) bool) func(*task) bool {
	return func(t *task) bool {
		isAsking := t.state == running && t.worker.ctx.Done() == ctx.Done()
		return !isAsking && matches(uint64(t.tag))
	}
}
