package scsi

import (
	"context"
	"fmt"
)

// TaskFunction is a task management function, by its code in SAS and OSD-2.
type TaskFunction uint8

// The task management functions.
const (
	AbortTask          TaskFunction = 0x01
	AbortTaskSet       TaskFunction = 0x02
	ClearTaskSet       TaskFunction = 0x04
	ResetUnit          TaskFunction = 0x08
	ResetNexus         TaskFunction = 0x10
	ClearACA           TaskFunction = 0x40
	QueryTask          TaskFunction = 0x80
	QueryTaskSet       TaskFunction = 0x81
	QueryUnitAttention TaskFunction = 0x82
)

var functionNames = map[TaskFunction]string{
	AbortTask: "ABORT TASK", AbortTaskSet: "ABORT TASK SET", ClearTaskSet: "CLEAR TASK SET",
	ResetUnit: "LOGICAL UNIT RESET", ResetNexus: "I_T NEXUS RESET", ClearACA: "CLEAR ACA",
	QueryTask: "QUERY TASK", QueryTaskSet: "QUERY TASK SET", QueryUnitAttention: "QUERY UNIT ATTENTION",
}

func (f TaskFunction) String() string {
	if name, ok := functionNames[f]; ok {
		return name
	}
	return fmt.Sprintf("function %02Xh", uint8(f))
}

// TaskResponse is how a task management function ended.
type TaskResponse uint8

// The responses. A query that finds something has succeeded, and one that finds nothing is complete.
const (
	FunctionComplete  TaskResponse = 0x00
	FunctionSucceeded TaskResponse = 0x05
	FunctionRejected  TaskResponse = 0x08
	WrongUnit         TaskResponse = 0x09
)

var responseNames = map[TaskResponse]string{
	FunctionComplete: "complete", FunctionSucceeded: "succeeded", FunctionRejected: "rejected", WrongUnit: "wrong unit",
}

func (r TaskResponse) String() string {
	if name, ok := responseNames[r]; ok {
		return name
	}
	return fmt.Sprintf("response %02Xh", uint8(r))
}

// TaskOutcome is the answer to a task management function.
type TaskOutcome struct {
	Response TaskResponse
	// Attention is the unit attention that QUERY UNIT ATTENTION found pending, or 0.
	Attention SenseCode
}

// TaskSet is the commands that a transport holds for one nexus. Its methods pass
// over the command that is being executed with ctx, which is the one that asks.
type TaskSet interface {
	// HasTask reports whether the tag of any task matches.
	HasTask(ctx context.Context, matches func(tag uint64) bool) bool
	// AbortTasks tells the matching tasks to end with TASK ABORTED. Each channel is closed when one has ended.
	AbortTasks(ctx context.Context, matches func(tag uint64) bool) []<-chan struct{}
}

// SetTaskSet tells the nexus who holds its commands. Call it before the first of them.
func (n *Nexus) SetTaskSet(tasks TaskSet) {
	n.target.mu.Lock()
	defer n.target.mu.Unlock()
	n.tasks = tasks
}

func anyTag(uint64) bool { return true }

// Manage runs a task management function that c carries, for a unit that is executing c with ctx. It waits for
// the aborted tasks to end, and fails only if ctx ends first. A nexus with no [TaskSet] rejects the functions on its tasks.
func (c *Command) Manage(ctx context.Context, function TaskFunction, tag uint64) (TaskOutcome, error) {
	n := c.nexus
	matches := anyTag
	if function == AbortTask || function == QueryTask {
		matches = func(other uint64) bool { return other == tag }
	}
	switch {
	case n == nil:
	case function == QueryUnitAttention:
		attention := SenseCode(n.attention.Load())
		return TaskOutcome{Response: queryResponse(attention != 0), Attention: attention}, nil
	case function == ResetUnit:
		return TaskOutcome{}, awaitAll(ctx, n.resetUnit(ctx))
	case function == ResetNexus:
		return TaskOutcome{}, awaitAll(ctx, n.reset(ctx))
	case n.tasks == nil:
	case function == QueryTask, function == QueryTaskSet:
		return TaskOutcome{Response: queryResponse(n.tasks.HasTask(ctx, matches))}, nil
	case function == AbortTask, function == AbortTaskSet, function == ClearTaskSet: // each nexus has a task set of its own
		return TaskOutcome{}, awaitAll(ctx, n.tasks.AbortTasks(ctx, matches))
	}
	return TaskOutcome{Response: FunctionRejected}, nil // also CLEAR ACA, as there is no ACA
}

func queryResponse(found bool) TaskResponse {
	if found {
		return FunctionSucceeded
	}
	return FunctionComplete
}

// reset aborts the tasks of the nexus, and makes it start afresh.
func (n *Nexus) reset(ctx context.Context) (endings []<-chan struct{}) {
	if n.tasks != nil {
		endings = n.tasks.AbortTasks(ctx, anyTag)
	}
	n.renewToken()
	n.attention.CompareAndSwap(0, uint32(NexusWasLost))
	return endings
}

// resetUnit aborts the tasks of every nexus.
func (n *Nexus) resetUnit(ctx context.Context) (endings []<-chan struct{}) {
	// This nexus's commands stop first, so that one about to start does not take the unit attention.
	if n.tasks != nil {
		endings = n.tasks.AbortTasks(ctx, anyTag)
	}
	n.target.log.Info("resetting the logical unit", "initiator", n.initiator.Name)
	n.target.Reset()
	for _, tasks := range n.otherTaskSets() {
		endings = append(endings, tasks.AbortTasks(ctx, anyTag)...)
	}
	return endings
}

func (n *Nexus) otherTaskSets() (sets []TaskSet) {
	n.target.mu.Lock()
	defer n.target.mu.Unlock()
	for other := range n.target.nexuses {
		if other != n && other.tasks != nil {
			sets = append(sets, other.tasks)
		}
	}
	return sets
}

// awaitAll gives up when ctx ends, or two commands that abort each other would wait for ever.
func awaitAll(ctx context.Context, endings []<-chan struct{}) error {
	for _, ended := range endings {
		select {
		case <-ended:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
