package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
)

const tgtName = "iqn.2026-12.org.osdtarget:tgt"

// findTgt returns the folder of tgtd and tgtadm, or "".
func findTgt() string {
	for _, name := range []string{"tgtd", "/usr/sbin/tgtd"} {
		if path, err := exec.LookPath(name); err == nil {
			return filepath.Dir(path)
		}
	}
	return ""
}

// withTgt lends use a session with a tgt of its own, which serves a file of this length as a disk.
func (s *session) withTgt(ctx context.Context, programs string, length int, use func(unit) error) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	portal, file := listener.Addr().String(), filepath.Join(s.scratch, "tgt-disk")
	if err := errors.Join(listener.Close(), os.WriteFile(file, nil, 0o600), os.Truncate(file, int64(length))); err != nil {
		return err
	}
	// Its control socket is in the scratch folder, so a tgt that the system runs is left alone.
	program := func(name string, args ...string) *exec.Cmd {
		cmd := exec.CommandContext(ctx, filepath.Join(programs, name), args...)
		cmd.Dir, cmd.Env = s.scratch, append(os.Environ(), "TGT_IPC_SOCKET=tgt-socket")
		return cmd
	}
	daemon := program("tgtd", "-f", "--iscsi", "portal="+portal)
	if err := daemon.Start(); err != nil {
		return err
	}
	defer func() {
		_ = daemon.Process.Kill() // it ignores gentler signals while it has a target
		_ = daemon.Wait()
	}()
	steps := []string{"target --op new -T " + tgtName, "logicalunit --op new --lun 1 -b tgt-disk", "target --op bind -I 127.0.0.1"}
	for _, key := range []string{
		"MaxRecvDataSegmentLength -v 2097152", "MaxXmitDataSegmentLength -v 2097152", "FirstBurstLength -v 2097152",
		"MaxBurstLength -v 8388608", "InitialR2T -v No", "ImmediateData -v Yes",
	} {
		steps = append(steps, "target --op update -n "+key)
	}
	for tries, i := 0, 0; i < len(steps); {
		output, err := program("tgtadm", strings.Fields("--lld iscsi --tid 1 --mode "+steps[i])...).CombinedOutput()
		switch tries++; {
		case err == nil:
			i++
		case i > 0 || tries == 100:
			return fmt.Errorf("%w: tgtadm: %s", errNoTgt, strings.TrimSpace(string(output)))
		default:
			time.Sleep(20 * time.Millisecond) // it is still starting
		}
	}
	return withSession(ctx, iscsi.Address{Host: portal, IQN: tgtName, LUN: scsi.NewLUN(1)}, use)
}

var errNoTgt = errors.New("tgt did not start")
