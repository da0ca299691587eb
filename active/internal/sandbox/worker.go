package sandbox

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
)

const (
	// What a worker may map beyond a function's linear memory.
	compileAllowance = 2 << 30
	runAllowance     = 128 << 20
	// maxIdleGrowth is how much more than at its start a worker may hold between runs.
	maxIdleGrowth = 192 << 20
	// maxLoaded is how many functions a worker keeps ready.
	maxLoaded = 4
	// niceness lets plain I/O have the processors first.
	niceness = 5
)

func init() {
	if os.Getenv(workerVariable) == "" {
		return
	}
	w := &worker{link: link{conn: os.NewFile(3, "parent")}}
	if err := w.serve(); !errors.Is(err, io.EOF) {
		fmt.Fprintf(os.Stderr, "function worker (%s is set): %v\n", workerVariable, err)
		os.Exit(1)
	}
	syscall.Exit(0) // os.Exit(0) panics in a test binary
}

// worker is the process's own side.
type worker struct {
	link   link
	loaded []*module // the last is the one to run
}

func (w *worker) serve() error {
	// Init functions run on the main thread, and so does every function.
	_ = syscall.Setpriority(syscall.PRIO_PROCESS, 0, niceness)
	_ = syscall.Setrlimit(syscall.RLIMIT_CORE, &syscall.Rlimit{})
	startSize, err := dataSize()
	if err != nil {
		return err
	}
	for {
		t, payload, err := w.link.receive(maxMessageLen)
		if err != nil {
			return err
		}
		var result outcome
		if t == msgLoad {
			err = w.load(payload)
		} else {
			result.Stderr, err = w.run(payload)
		}
		if fault, ok := errors.AsType[Fault](err); ok {
			result.Fault = []byte(fault)
		} else if err != nil {
			return err
		}
		size, err := dataSize()
		if err != nil {
			return err
		}
		result.Bloated = size-startSize > scaled(maxIdleGrowth)
		if err := w.link.sendJSON(msgDone, result); err != nil {
			return err
		}
	}
}

// scaled leaves room for the race detector's shadow of the heap.
func scaled(heap int64) int64 {
	if hasRaceDetector {
		return 6 * heap
	}
	return heap
}

var hasRaceDetector = func() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}()

// ask sends a request and returns the answer, which is valid until the next one.
func (w *worker) ask(t messageType, payload []byte) ([]byte, error) {
	if err := w.link.send(t, payload); err != nil {
		return nil, err
	}
	_, answer, err := w.link.receive(maxMessageLen)
	return answer, err
}

func (w *worker) load(payload []byte) error {
	var request loadRequest
	if err := json.Unmarshal(payload, &request); err != nil {
		return err
	}
	if i := slices.IndexFunc(w.loaded, func(m *module) bool { return m.Digest == request.Digest }); i >= 0 {
		m := w.loaded[i]
		w.loaded = append(slices.Delete(w.loaded, i, i+1), m)
		return nil
	}
	if len(w.loaded) == maxLoaded {
		if err := w.loaded[0].close(); err != nil {
			return err
		}
		w.loaded = slices.Delete(w.loaded, 0, 1)
	}
	if err := limitGrowth(scaled(compileAllowance)); err != nil {
		return err
	}
	code, err := w.ask(msgCode, nil)
	if err != nil {
		return err
	}
	m, err := compile(request, slices.Clone(code))
	if err == nil {
		w.loaded = append(w.loaded, m)
	}
	return err
}

func (w *worker) run(payload []byte) (stderr []byte, err error) {
	var request runRequest
	if err := json.Unmarshal(payload, &request); err != nil {
		return nil, err
	}
	args := []string{"function"}
	for _, arg := range request.Args {
		args = append(args, string(arg))
	}
	return w.loaded[len(w.loaded)-1].run(args, w)
}

// oneLine makes text fit to be a reason.
func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }
