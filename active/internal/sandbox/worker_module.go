package sandbox

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/experimental"
	wasi "github.com/tetratelabs/wazero/imports/wasi_snapshot_preview1"
	"github.com/tetratelabs/wazero/sys"
)

const (
	wasmPageLen = 64 << 10
	entryPoint  = "_start"
	// stderrTailLen is what fits in sense data beside the rest of a reason.
	stderrTailLen = 150
)

// module is one compiled function.
type module struct {
	loadRequest
	runtime  wazero.Runtime
	cache    wazero.CompilationCache
	compiled wazero.CompiledModule
}

func compile(request loadRequest, code []byte) (*module, error) {
	m, err := compileWith(request, code, request.CacheDir)
	if err != nil {
		// The cache may be the cause, as on a full disk, and is not worth failing for.
		m, err = compileWith(request, code, "")
	}
	if err != nil {
		return nil, Fault("the code is no WASI command that can run here: " + oneLine(err.Error()))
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
	m.runtime = wazero.NewRuntimeWithConfig(ctx, wazero.NewRuntimeConfig().WithCompilationCache(m.cache).
		WithMemoryLimitPages(uint32(request.MemoryLimit/wasmPageLen)).WithDebugInfoEnabled(false))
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

func (m *module) run(args []string, w *worker) error {
	// One mapping of the full size never has to be copied to grow, and goes back to the host at once.
	mapping, err := mapMemory(m.MemoryLimit)
	if err != nil {
		return err
	}
	defer func() { _ = syscall.Munmap(mapping) }() // it fails only for a bad address
	if err := limitGrowth(scaled(runAllowance)); err != nil {
		return err
	}
	memory := &linearMemory{mapping: mapping}
	ctx := experimental.WithMemoryAllocator(context.Background(),
		experimental.MemoryAllocatorFunc(func(_, _ uint64) experimental.LinearMemory { return memory }))
	stdout, stderr := bufio.NewWriterSize(output{w}, chunkLen), &tail{limit: stderrTailLen}
	instance, err := m.runtime.InstantiateModule(ctx, m.compiled, wazero.NewModuleConfig().WithName("").WithArgs(args...).
		WithStdin(&input{worker: w}).WithStdout(stdout).WithStderr(stderr).
		WithFSConfig(wazero.NewFSConfig().WithFSMount(remoteFS{w}, FolderPath)))
	if err != nil {
		return describe(err, oneLine(string(stderr.bytes)))
	}
	return errors.Join(instance.Close(ctx), stdout.Flush())
}

func mapMemory(size int64) ([]byte, error) {
	if err := limitGrowth(size + scaled(runAllowance)); err != nil {
		return nil, err
	}
	return syscall.Mmap(-1, 0, int(size), syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_PRIVATE|syscall.MAP_ANON|syscall.MAP_NORESERVE)
}

func describe(err error, stderr string) Fault {
	line, _, _ := strings.Cut(err.Error(), "\n")
	_, trap, _ := strings.Cut(line, "wasm error: ")
	reason := "the function failed: " + line
	if exit, ok := errors.AsType[*sys.ExitError](err); ok {
		reason = fmt.Sprintf("the function exited with status %d", exit.ExitCode())
	} else if trap != "" {
		reason = "the function trapped: " + trap
	}
	return Fault(strings.TrimSuffix(reason+": "+stderr, ": "))
}

type linearMemory struct{ mapping []byte }

func (m *linearMemory) Reallocate(size uint64) []byte {
	if size > uint64(len(m.mapping)) {
		return nil
	}
	return m.mapping[:size]
}

func (*linearMemory) Free() {}
