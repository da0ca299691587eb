package bench

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// served is "osdtarget serve" in a process of its own.
type served struct {
	process *exec.Cmd
	address iscsi.Address
}

// withProgram lends use a target that serves dir.
func (s *session) withProgram(ctx context.Context, dir string, use func(served) error) error {
	process := exec.CommandContext(ctx, s.Program, "serve", "--dir", dir, "--listen", "127.0.0.1:0", "--json")
	for _, entry := range os.Environ() {
		if !strings.HasPrefix(entry, "OSDTARGET_CHAP") {
			process.Env = append(process.Env, entry)
		}
	}
	var stderr strings.Builder
	process.Stderr = &stderr
	stdout, err := process.StdoutPipe()
	if err != nil {
		return err
	}
	if err := process.Start(); err != nil {
		return err
	}
	var banner struct{ URL string }
	target := served{process: process}
	if err = json.NewDecoder(stdout).Decode(&banner); err == nil {
		target.address, err = iscsi.ParseURL(banner.URL)
	}
	if err == nil {
		err = use(target)
	}
	_ = process.Process.Signal(os.Interrupt) // Wait says if it was gone already
	if waitErr := process.Wait(); waitErr != nil && ctx.Err() == nil {
		err = errors.Join(err, fmt.Errorf("serve: %w: %s", waitErr, &stderr))
	}
	return err
}

// peakMemory returns the most memory that the target has had, where the system tells.
func (t served) peakMemory() (mebibytes int, known bool) {
	status, err := os.Open(fmt.Sprintf("/proc/%d/status", t.process.Process.Pid))
	if err != nil {
		return 0, false
	}
	defer func() { _ = status.Close() }() // it was only read
	for lines := bufio.NewScanner(status); lines.Scan(); {
		if _, err := fmt.Sscanf(lines.Text(), "VmHWM: %d kB", &mebibytes); err == nil {
			return mebibytes >> 10, true
		}
	}
	return 0, false
}

// remote is a unit behind iSCSI.
type remote struct{ *iscsi.Session }

// dial logs in and gets past the unit attention.
func dial(ctx context.Context, address iscsi.Address) (remote, error) {
	session, err := iscsi.Dial(ctx, address, iscsi.DialConfig{})
	if err == nil {
		_, err = session.Do(ctx, &scsi.Command{CDB: make([]byte, 6)})
	}
	return remote{session}, err
}

func (r remote) Execute(ctx context.Context, cmd *scsi.Command) scsi.Result {
	result, err := r.Do(ctx, cmd)
	if err != nil {
		return scsi.Sense{Key: scsi.AbortedCommand, Descriptors: []scsi.Descriptor{scsi.Reason(err.Error())}}.Result()
	}
	return result
}

// withSession lends use a session with a target.
func withSession(ctx context.Context, address iscsi.Address, use func(unit) error) error {
	session, err := dial(ctx, address)
	if err != nil {
		return err
	}
	return errors.Join(use(session), session.Close())
}
