package launch

import (
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

// machines has the architectures that the library is written for.
var machines = map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64}

// findProgram returns the path of a program that the library can be loaded into.
func findProgram(name string) (string, error) {
	if _, isKnown := machines[runtime.GOARCH]; !isKnown {
		return "", fmt.Errorf("exec works on amd64 and arm64, not on %s", runtime.GOARCH)
	}
	path, err := exec.LookPath(name)
	switch {
	case errors.Is(err, exec.ErrNotFound), errors.Is(err, exec.ErrDot):
		return "", &Exit{Status: exitNotFound, Reason: fmt.Errorf("there is no program %q in $PATH; write ./%s for one in this folder", name, name)}
	case errors.Is(err, os.ErrNotExist):
		return "", &Exit{Status: exitNotFound, Reason: fmt.Errorf("there is no program %s", name)}
	case err != nil:
		return "", cannotStart(name, errors.Unwrap(err))
	}
	if obstacle := obstacleToPreloading(path); obstacle != "" {
		return "", &Exit{Status: exitCannotRun, Reason: fmt.Errorf("%s %s", name, obstacle)}
	}
	return path, nil
}

// obstacleToPreloading says why a program would not load the library and what to do, or returns "".
func obstacleToPreloading(path string) string {
	program, err := elf.Open(path)
	if err != nil {
		return "" // a script, or something that the kernel will refuse
	}
	defer func() { _ = program.Close() }()
	isLoader := func(segment *elf.Prog) bool { return segment.Type == elf.PT_INTERP }
	switch {
	case program.Machine != machines[runtime.GOARCH] || program.Class != elf.ELFCLASS64:
		return fmt.Sprintf("is built for another architecture (%v, %v); build it for %s", program.Machine, program.Class, runtime.GOARCH)
	case !slices.ContainsFunc(program.Progs, isLoader):
		return "is linked statically, so its calls cannot be redirected; link it dynamically, without -static"
	case gainsPrivileges(path):
		return "is setuid, setgid or has capabilities, so Linux preloads nothing into it; run a plain copy, which needs no privileges here"
	}
	return ""
}

func gainsPrivileges(path string) bool {
	var file syscall.Stat_t
	if syscall.Stat(path, &file) != nil {
		return false
	}
	changesUser := file.Mode&syscall.S_ISUID != 0 && int(file.Uid) != os.Getuid()
	changesGroup := file.Mode&syscall.S_ISGID != 0 && int(file.Gid) != os.Getgid()
	_, err := unix.Getxattr(path, "security.capability", nil)
	gainsCapabilities := err == nil && os.Getuid() != 0
	return changesUser || changesGroup || gainsCapabilities
}
