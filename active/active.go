// Package active runs users' functions next to their data.
//
// A function is a WASI command, or one of a few that are built in. It reads
// standard input, writes standard output, and sees nothing else but its
// arguments and a read-only folder that describes its input. Which bytes go in
// and where the output lands is for package osdcmd to say.
//
// WebAssembly runs on wazero in worker processes, under resource limits, and a
// worker that passes its deadline is killed. That stops any code at no cost to
// its speed. A worker is the program's own executable started again: when it
// finds OSDTARGET_FUNCTION_WORKER in its environment, an init function takes
// over before main. So any program that has a device in it, a test included, can
// run functions, but its other init functions may run in each worker too.
//
// Users of a device need only [Limits].
package active

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"runtime"
	"time"

	"golang.org/x/sync/semaphore"

	"osdtarget/active/internal/builtin"
	"osdtarget/active/internal/sandbox"
	"osdtarget/internal/storage/disk"
)

// Runtime says what kind of code a device takes.
const Runtime = "WebAssembly 2.0, WASI preview 1 commands, on wazero"

// Limits bound the runs of functions. A field that is 0 takes its default.
type Limits struct {
	// Time is how long one run may take. The default is 30 seconds.
	Time time.Duration
	// Memory is the most linear memory of one run. The default is 256 MiB. Its
	// call stack and tables get about 128 MiB more.
	Memory int64
	// Output is the most bytes that one run may write. The default is 64 GiB.
	Output int64
	// Code is the most bytes of one function. The default is 16 MiB.
	Code int64
	// Runs is how many functions run at once; others wait. The default is the number of CPUs,
	// but at most one for each 16 files that the process may have open, and at least 4.
	Runs int
}

// WithDefaults returns the limits that are in force when l is given.
func (l Limits) WithDefaults() Limits {
	return Limits{
		Time: cmp.Or(l.Time, 30*time.Second), Memory: cmp.Or(l.Memory, 256<<20), Output: cmp.Or(l.Output, 64<<30),
		Code: cmp.Or(l.Code, 16<<20), Runs: cmp.Or(l.Runs, max(4, min(runtime.NumCPU(), disk.OpenFileLimit()/16))),
	}
}

// Check returns an error if a limit is out of range.
func (l Limits) Check() error {
	l = l.WithDefaults()
	switch {
	case l.Time < time.Millisecond || l.Time > 24*time.Hour:
		return errors.New("a function's time limit must be from 1ms to 24h")
	case l.Memory < 64<<10 || l.Memory > 4<<30:
		return errors.New("a function's memory limit must be from 64 KiB to 4 GiB")
	case l.Code < 0 || l.Code > 64<<20:
		return errors.New("a function's code limit must be at most 64 MiB")
	case l.Output < 0 || l.Runs < 0 || l.Runs > 1024:
		return errors.New("the output limit must be positive, and the number of runs from 1 to 1024")
	}
	return nil
}

// Failure says that a function failed or passed a limit, as opposed to its input or output.
type Failure struct{ Reason string }

func (f *Failure) Error() string { return f.Reason }

func failure(format string, args ...any) *Failure { return &Failure{fmt.Sprintf(format, args...)} }

// Builtin describes a function that is built in.
type Builtin struct {
	ID uint16
	// Usage is its name, a space, and a line about its arguments and output.
	Usage string
}

// Builtins lists the functions that are built in.
func Builtins() []Builtin {
	all := make([]Builtin, len(builtin.All))
	for i, f := range builtin.All {
		all[i] = Builtin{uint16(i + 1), f.Usage}
	}
	return all
}

// Function is what to run: a built-in, or else code.
type Function struct {
	Builtin uint16
	// Digest is the SHA-256 of the code. Code is called only if no worker has it ready.
	Digest [32]byte
	Code   func() ([]byte, error)
}

// Call is one run of a function.
type Call struct {
	Args []string
	// Input is the bytes of the Objects in sequence.
	Input   io.Reader
	Objects iter.Seq[Object]
	Output  io.Writer
	// Stderr gets under 32 KiB, which mean something only if the run succeeds.
	Stderr io.Writer
	// Folder returns a file of the function's folder, or a folder's names, one to a
	// line and those of folders ending in a slash. What is missing is fs.ErrNotExist.
	Folder func(path string) (content []byte, isFolder bool, err error)
}

// Object is what a function reads of one object.
type Object = builtin.Object

// Engine runs functions. It is safe for concurrent use.
type Engine struct {
	limits  Limits
	slots   *semaphore.Weighted
	sandbox *sandbox.Pool
}

// NewEngine returns an engine that keeps compiled code in cacheDir, which it empties first, or nowhere if that is "".
func NewEngine(limits Limits, cacheDir string) (*Engine, error) {
	if err := limits.Check(); err != nil {
		return nil, err
	}
	limits = limits.WithDefaults()
	pool, err := sandbox.NewPool(cacheDir, limits.Memory)
	return &Engine{limits, semaphore.NewWeighted(int64(limits.Runs)), pool}, err
}

// Limits returns the limits in force.
func (e *Engine) Limits() Limits { return e.limits }

// Close stops the workers. No call may be running.
func (e *Engine) Close() error { return e.sandbox.Close() }

// Slot is leave to compile or run one function at a time.
type Slot struct{ engine *Engine }

// Reserve waits for a slot, for up to twice the time limit.
func (e *Engine) Reserve(ctx context.Context) (Slot, error) {
	if e.slots.TryAcquire(1) {
		return Slot{e}, nil
	}
	waiting, cancel := context.WithTimeout(ctx, 2*e.limits.Time)
	defer cancel()
	if e.slots.Acquire(waiting, 1) != nil {
		return Slot{}, cmp.Or[error](ctx.Err(),
			failure("the device runs %d functions at once (serve --fn-max-runs), and none ended within %v", e.limits.Runs, 2*e.limits.Time))
	}
	return Slot{e}, nil
}

// Release gives the slot back.
func (s Slot) Release() { s.engine.slots.Release(1) }

// Compile checks that f is a WASI command, and compiles it for later runs.
func (s Slot) Compile(ctx context.Context, f Function) error {
	worker, err := s.engine.sandbox.Load(ctx, f.Digest, f.Code)
	if err != nil {
		return explain(ctx, err)
	}
	worker.Release()
	return nil
}

// Run runs f to its end. An error of the call's input, output or folder comes back as it is.
func (s Slot) Run(ctx context.Context, f Function, call Call) error {
	limits := s.engine.limits
	var run func(context.Context, *streams) error
	if f.Builtin != 0 {
		run = func(ctx context.Context, streams *streams) error {
			err := builtin.All[f.Builtin-1].Run(ctx, builtin.Call{
				Args: call.Args, Input: streams, Objects: call.Objects, Output: streams, Stderr: call.Stderr, MemoryLimit: limits.Memory,
			})
			if err != nil {
				return failure("%v", err)
			}
			return nil
		}
	} else {
		worker, err := s.engine.sandbox.Load(ctx, f.Digest, f.Code)
		if err != nil {
			return explain(ctx, err)
		}
		defer worker.Release()
		run = func(ctx context.Context, streams *streams) error {
			stderr, err := worker.Run(ctx, call.Args, streams, streams, call.Folder)
			if err == nil {
				_, err = call.Stderr.Write(stderr)
			}
			return err
		}
	}
	timed, cancel := context.WithTimeout(ctx, limits.Time)
	defer cancel()
	streams := &streams{ctx: timed, call: call, limit: limits.Output}
	switch err := run(timed, streams); {
	case err == nil && streams.err == nil:
		return nil
	case timed.Err() != nil && ctx.Err() == nil:
		return failure("the function passed its time limit of %v (serve --fn-max-time)", limits.Time)
	default:
		return explain(ctx, cmp.Or(streams.err, err))
	}
}

func explain(ctx context.Context, err error) error {
	if fault, ok := errors.AsType[sandbox.Fault](err); ok {
		err = failure("%s", string(fault))
	}
	return cmp.Or(ctx.Err(), err)
}

// streams holds a call's input and output to the limits, and remembers their first error.
type streams struct {
	ctx            context.Context
	call           Call
	written, limit int64
	err            error
}

// note passes on the result of a read or a write, and remembers the first failure.
func (s *streams) note(n int, err error) (int, error) {
	failed := err != nil && !errors.Is(err, io.EOF)
	if failed && s.err == nil {
		s.err = err
	}
	return n, err
}

func (s *streams) Read(p []byte) (int, error) {
	if err := cmp.Or(s.err, s.ctx.Err()); err != nil {
		return 0, err
	}
	return s.note(s.call.Input.Read(p))
}

func (s *streams) Write(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	s.written += int64(len(p))
	if s.written > s.limit {
		return s.note(0, failure("the function passed its output limit of %d bytes (serve --fn-max-output)", s.limit))
	}
	return s.note(s.call.Output.Write(p))
}
