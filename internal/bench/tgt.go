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

// tgt is Debian's iSCSI target, serving a file as a disk.
type tgt struct {
	address iscsi.Address
	disk    volume
	// perf is the path of libiscsi's iscsi-perf, or "".
	perf string
}

// withTgt lends use a tgt of its own, whose disk has this length and is written.
func (s *session) withTgt(ctx context.Context, length int, use func(tgt) error) error {
	programs := findTgt()
	if programs == "" {
		return fmt.Errorf("%w: it is not installed", errNoTgt)
	}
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
		tries++
		switch {
		case err == nil:
			i++
		case i > 0 || tries == 100:
			return fmt.Errorf("%w: tgtadm: %s", errNoTgt, strings.TrimSpace(string(output)))
		default:
			time.Sleep(20 * time.Millisecond) // it is still starting
		}
	}
	peer := tgt{address: iscsi.Address{Host: portal, IQN: tgtName, LUN: scsi.NewLUN(1)}}
	peer.perf, err = exec.LookPath("iscsi-perf")
	if err != nil {
		s.note("The figures of iscsi-perf for tgt are left out, because it is not installed. It is in libiscsi-bin.")
	}
	return withSession(ctx, peer.address, func(u unit) error {
		const synchronizeCache = 0x35
		peer.disk = newVolume("tgt", u, length, atDisk)
		if err := errors.Join(peer.disk.fill(ctx), execute(ctx, u, &scsi.Command{CDB: []byte{synchronizeCache, 9: 0}})); err != nil {
			return err
		}
		return use(peer)
	})
}

// rivals returns the cases of tgt for a load. It is slower, and gets a part of the transfers.
func (t tgt) rivals(l load) []rival {
	if l.size == largeIO || l.depth > 1 {
		l.count /= 4
	}
	cases := []rival{t.disk.rival(l)}
	if t.perf != "" && !l.writes {
		cases = append(cases, t.perfRival(l))
	}
	return cases
}

// perfRival has iscsi-perf read for a second. It cannot write, and checks nothing.
func (t tgt) perfRival(l load) rival {
	line := []string{t.perf, "-t", "1", "-m", fmt.Sprint(l.depth), "-b", fmt.Sprint(l.size / sectorLen)}
	if l.size == smallIO {
		line = append(line, "--random")
	}
	line = append(line, t.address.String())
	var perSecond int
	return rival{
		name: "tgt, read by iscsi-perf", bytes: l.size, baseline: t.disk.name, slow: true,
		ownTime: func() time.Duration { return time.Second / time.Duration(perSecond) },
		run: func(ctx context.Context) error {
			const label = "iops average"
			printed, err := output(ctx, line)
			if err != nil {
				return err
			}
			_, err = fmt.Sscanf(printed[max(0, strings.LastIndex(printed, label)):], label+" %d", &perSecond)
			if err != nil || perSecond <= 0 {
				return fmt.Errorf("iscsi-perf gave no rate: %q", printed)
			}
			return nil
		},
	}
}

var errNoTgt = errors.New("tgt did not start")
