package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

// served is "osdtarget serve" in a process of its own.
type served struct {
	program, dir string
	process      *os.Process
	address      iscsi.Address
}

// line returns a command line for a client of the target.
func (t served) line(args ...string) []string {
	return append([]string{t.program, "--target", t.address.String()}, args...)
}

// prepare returns a process for a command line, without the user's own CHAP secrets.
func prepare(ctx context.Context, line []string) *exec.Cmd {
	process := exec.CommandContext(ctx, line[0], line[1:]...)
	for _, entry := range os.Environ() {
		if !strings.HasPrefix(entry, "OSDTARGET_CHAP") {
			process.Env = append(process.Env, entry)
		}
	}
	return process
}

// output runs a command line, and returns what it printed.
func output(ctx context.Context, line []string) (string, error) {
	var stderr strings.Builder
	process := prepare(ctx, line)
	process.Stderr = &stderr
	stdout, err := process.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", line[0], err, &stderr)
	}
	return string(stdout), nil
}

// peakMemoryOf runs a command line, and watches its memory. The peak that the system gives
// for a process that has ended is of no use: on Linux it is never less than the parent's.
func peakMemoryOf(ctx context.Context, line []string) (peak int64, err error) {
	var stderr strings.Builder
	process := prepare(ctx, line)
	process.Stderr = &stderr
	if err := process.Start(); err != nil {
		return 0, err
	}
	ended := make(chan error)
	go func() { ended <- process.Wait() }()
	for {
		peak = max(peak, peakMemory(process.Process))
		select {
		case <-time.After(10 * time.Millisecond):
		case err := <-ended:
			if err != nil {
				return 0, fmt.Errorf("%s: %w: %s", line[0], err, &stderr)
			}
			return peak, nil
		}
	}
}

// withProgram lends use a target that a build of osdtarget serves from dir.
func withProgram(ctx context.Context, program, dir string, use func(served) error, flags ...string) error {
	process := prepare(ctx, append([]string{program, "serve", "--dir", dir, "--listen", "127.0.0.1:0", "--json"}, flags...))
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
	target := served{program: program, dir: dir, process: process.Process}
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
		return aborted(err)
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
