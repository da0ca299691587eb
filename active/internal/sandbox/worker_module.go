package sandbox

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/experimental"
	wasi "github.com/tetratelabs/wazero/imports/wasi_snapshot_preview1"
	"github.com/tetratelabs/wazero/sys"
)

const (
	entryPoint = "_start"
	// A binary starts with a magic number, a version of two bytes, and two that tell a module from a component.
	modulePreamble = "\x00asm\x01\x00\x00\x00"
	componentLayer = "\x01\x00"
)

func isComponent(code []byte) bool {
	return len(code) >= len(modulePreamble) && string(code[:4]) == modulePreamble[:4] && string(code[6:8]) == componentLayer
}

// module is one compiled function.
type module struct {
	loadRequest
	runtime  wazero.Runtime
	cache    wazero.CompilationCache
	compiled wazero.CompiledModule
}

func compile(request loadRequest, code []byte) (*module, error) {
	if isComponent(code) {
		return nil, Fault("the code is a component, as for WASI preview 2, and the device runs only modules for preview 1; " +
			"build it for the target wasip1 or wasm32-wasip1")
	}
	m, err := compileWith(request, code, request.CacheDir)
	if err != nil {
		// The cache may be the cause, as on a full disk, and is not worth failing for.
		m, err = compileWith(request, code, "")
	}
	if err != nil {
		return nil, Fault("the code is no WASI command that can run here: " + oneLine(err.Error()))
	}
	if needed := startingMemory(code); needed > min(request.MemoryLimit, maxMemoryLen) {
		fault := fmt.Sprintf("the function starts with %d bytes of memory, which passes the %s", needed, describeMemoryLimit(request.MemoryLimit))
		return nil, errors.Join(Fault(fault), m.close())
	}
	return m, nil
}

func compileWith(request loadRequest, code []byte, cacheDir string) (_ *module, err error) {
	ctx := context.Background()
	m := &module{loadRequest: request, cache: wazero.NewCompilationCache()}
	if cacheDir != "" {
		parent, err := cacheParent()
		if err != nil {
			return nil, err
		}
		if m.cache, err = wazero.NewCompilationCacheWithDir(filepath.Join(parent, cacheDir)); err != nil {
			return nil, err
		}
	}
	m.runtime = wazero.NewRuntimeWithConfig(ctx, wazero.NewRuntimeConfig().WithCompilationCache(m.cache).WithDebugInfoEnabled(false))
	if _, err = wasi.Instantiate(ctx, m.runtime); err == nil {
		m.compiled, err = m.runtime.CompileModule(ctx, code)
	}
	if err == nil {
		err = m.checkInterface()
	}
	if err != nil {
		return nil, errors.Join(err, m.close())
	}
	return m, nil
}

// checkInterface finds at registration what would otherwise fail at every run.
func (m *module) checkInterface() error {
	start := m.compiled.ExportedFunctions()[entryPoint]
	if start == nil || len(start.ParamTypes()) > 0 {
		return fmt.Errorf("it exports no function %s without parameters", entryPoint)
	}
	if len(m.compiled.ImportedMemories()) > 0 {
		return errors.New("it imports a memory")
	}
	offered := m.runtime.Module(wasi.ModuleName).ExportedFunctionDefinitions()
	for _, wanted := range m.compiled.ImportedFunctions() {
		from, name, _ := wanted.Import()
		have := offered[name]
		isOffered := from == wasi.ModuleName && have != nil
		if !isOffered || !sameSignature(have, wanted) {
			return fmt.Errorf("it imports %.40s.%.40s, which is not in WASI preview 1", from, name)
		}
	}
	return nil
}

func sameSignature(a, b api.FunctionDefinition) bool {
	return slices.Equal(a.ParamTypes(), b.ParamTypes()) && slices.Equal(a.ResultTypes(), b.ResultTypes())
}

func (m *module) close() error {
	return errors.Join(m.runtime.Close(context.Background()), m.cache.Close(context.Background()))
}

// run returns the function's standard error if it succeeds.
func (m *module) run(args []string, w *worker) ([]byte, error) {
	memory, err := newLinearMemory(m.MemoryLimit)
	if err != nil {
		return nil, err
	}
	defer memory.unmap()
	if err := limitGrowth(scaled(runAllowance)); err != nil {
		return nil, err
	}
	ctx := experimental.WithMemoryAllocator(context.Background(),
		experimental.MemoryAllocatorFunc(func(_, _ uint64) experimental.LinearMemory { return memory }))
	stdout, stderr := bufio.NewWriterSize(output{w}, chunkLen), &excerpt{}
	instance, err := m.runtime.InstantiateModule(ctx, m.compiled, withFakeClock(wazero.NewModuleConfig()).WithName("").WithArgs(args...).
		WithStdin(&input{worker: w}).WithStdout(stdout).WithStderr(stderr).
		WithFSConfig(wazero.NewFSConfig().WithFSMount(remoteFS{w}, FolderPath)))
	if err == nil {
		return stderr.bytes(), errors.Join(instance.Close(ctx), stdout.Flush())
	}
	reason := describeEnd(err)
	if memory.wasRefused {
		reason = fmt.Sprintf("passed its %s and %s", describeMemoryLimit(m.MemoryLimit), reason)
	}
	return nil, Fault(strings.TrimSuffix("the function "+reason+": "+stderr.gist(), ": "))
}

// describeEnd says what a function did that ended it with an error.
func describeEnd(err error) string {
	if exit, ok := errors.AsType[*sys.ExitError](err); ok {
		return fmt.Sprintf("exited with status %d", exit.ExitCode())
	}
	line, _, _ := strings.Cut(err.Error(), "\n")
	switch _, trap, _ := strings.Cut(line, "wasm error: "); trap {
	case "":
		return "failed: " + line
	case "out of bounds memory access":
		return "trapped: " + trap + ", from a stack overflow or a bad pointer"
	default:
		return "trapped: " + trap
	}
}
