//go:build rados

// Package cephtest runs a real Ceph cluster for tests: one monitor and one OSD
// that keeps its data in memory, on loopback, with everything else in a scratch folder.
package cephtest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"osdtarget/internal/testing/systemtest"
)

// Pool is the cluster's pool.
const Pool = "osd"

const startTimeout = 90 * time.Second

const settings = `[global]
fsid = %[3]s
mon_host = v2:%[2]s
public_addr = 127.0.0.1
cluster_addr = 127.0.0.1
ms_bind_msgr1 = false
auth_cluster_required = none
auth_service_required = none
auth_client_required = none
osd_objectstore = memstore
memstore_device_bytes = 4294967296
osd_pool_default_size = 1
osd_pool_default_pg_autoscale_mode = off
osd_crush_chooseleaf_type = 0
mon_data_avail_crit = 1
paxos_propose_interval = 0.05
run_dir = %[1]s
crash_dir = %[1]s
mon_data = %[1]s/mon
osd_data = %[1]s/osd
keyring = %[1]s/keyring
admin_socket =
log_file = %[1]s/$name.log
mon_cluster_log_file = %[1]s/cluster.log
[mon]
public_addr = v2:%[2]s
`

// Cluster is a running Ceph.
type Cluster struct {
	// Conf is the path of its ceph.conf.
	Conf string
	// Monitor and OSD are there to be paused.
	Monitor, OSD *exec.Cmd
	dir          string
}

var (
	shared      Cluster
	startShared = sync.OnceValue(shared.start)
)

// Shared returns the process's one cluster, starting it if need be. TestMain must call [Stop].
func Shared(t testing.TB) *Cluster {
	t.Helper()
	for program, debianPackage := range map[string]string{"ceph-mon": "ceph-mon", "ceph-osd": "ceph-osd", "monmaptool": "ceph-base", "ceph": "ceph-common"} {
		systemtest.Tool(t, program, debianPackage)
	}
	if err := startShared(); err != nil {
		t.Fatal(err)
	}
	return &shared
}

// NewPool returns POOL/NAMESPACE for a store that does not exist yet.
func NewPool() string { return Pool + "/" + rand.Text() }

// Stop ends the cluster, if there is one.
func Stop() {
	for _, daemon := range []*exec.Cmd{shared.OSD, shared.Monitor} {
		if daemon != nil && daemon.Process != nil {
			_ = errors.Join(daemon.Process.Kill(), daemon.Wait()) // it reports the kill
		}
	}
	_ = os.RemoveAll(shared.dir) // it is only scratch
}

// Run runs one of Ceph's programs on the cluster, and returns its output.
func (c *Cluster) Run(program string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), startTimeout)
	defer cancel()
	output, err := exec.CommandContext(ctx, program, append([]string{"-c", c.Conf}, args...)...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s %v: %w: %s", program, args, err, output)
	}
	return string(output), nil
}

func (c *Cluster) daemon(program, id string) *exec.Cmd {
	command := exec.Command(program, "-c", c.Conf, "-f", "-i", id)
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} // in case the test is killed
	return command
}

// FreeAddress returns a port on loopback that nobody listens on.
func FreeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

func (c *Cluster) start() error {
	address, err := FreeAddress()
	if err != nil {
		return err
	}
	if c.dir, err = os.MkdirTemp("", "ceph-"); err != nil {
		return err
	}
	const fsid = "0d5d0d5d-0000-4000-8000-000000000001"
	monmap := filepath.Join(c.dir, "monmap")
	c.Conf = filepath.Join(c.dir, "ceph.conf")
	c.Monitor, c.OSD = c.daemon("ceph-mon", "a"), c.daemon("ceph-osd", "0")
	run := func(program string, args ...string) func() error {
		return func() error {
			_, err := c.Run(program, args...)
			return err
		}
	}
	for _, step := range []func() error{
		func() error { return os.WriteFile(c.Conf, fmt.Appendf(nil, settings, c.dir, address, fsid), 0o600) },
		func() error { return os.Mkdir(filepath.Join(c.dir, "osd"), 0o700) },
		run("monmaptool", "--create", "--fsid", fsid, "--addv", "a", "[v2:"+address+"]", monmap),
		run("ceph-mon", "--mkfs", "-i", "a", "--monmap", monmap),
		c.Monitor.Start,
		run("ceph", "osd", "create"),
		run("ceph-osd", "--mkfs", "-i", "0"),
		c.OSD.Start,
		run("ceph", "osd", "pool", "create", Pool, "8"),
		run("rados", "-p", Pool, "create", "ready"), // returns once the OSD serves
		run("rados", "-p", Pool, "ls"),              // and this once all of the pool does
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}
