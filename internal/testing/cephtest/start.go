//go:build rados

package cephtest

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"

	"golang.org/x/sync/errgroup"
)

// objectStore is how an OSD keeps its data.
type objectStore string

const (
	inMemory objectStore = "memstore"
	onDisk   objectStore = "bluestore"
)

const fsid = "0d5d0d5d-0000-4000-8000-000000000001"

const settings = `[global]
fsid = ` + fsid + `
mon_host = v2:%[2]s
public_addr = 127.0.0.1
cluster_addr = 127.0.0.1
ms_bind_msgr1 = false
osd_objectstore = %[3]s
memstore_device_bytes = 4294967296
bluestore_block_size = 4294967296
osd_pool_default_size = %[4]d
osd_pool_default_pg_autoscale_mode = off
osd_crush_chooseleaf_type = 0
mon_allow_pool_size_one = true
mon_data_avail_crit = 1
paxos_propose_interval = 0.05
run_dir = %[1]s
crash_dir = %[1]s
mon_data = %[1]s/mon
osd_data = %[1]s/osd$id
keyring = %[1]s/keyring
admin_socket =
log_file = %[1]s/$name.log
mon_cluster_log_file = %[1]s/cluster.log
[mon]
public_addr = v2:%[2]s
`

// Daemon is a monitor or an OSD.
type Daemon struct {
	cluster     *Cluster
	program, id string
	running     *exec.Cmd
}

// Start does not wait for the daemon to serve.
func (d *Daemon) Start() error {
	command := d.cluster.command(context.Background(), d.program, "-f", "-i", d.id)
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} // in case the test is killed
	if err := command.Start(); err != nil {
		return err
	}
	d.running = command
	return nil
}

// Signal can pause and resume a daemon that runs.
func (d *Daemon) Signal(s os.Signal) error { return d.running.Process.Signal(s) }

// Kill returns once the daemon is gone.
func (d *Daemon) Kill() {
	if d != nil && d.running != nil {
		_ = errors.Join(d.running.Process.Kill(), d.running.Wait()) // it reports the kill
		d.running = nil
	}
}

// FreeAddress returns a port on loopback that nobody listens on.
func FreeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

func (c *Cluster) start(osds int, store objectStore) error {
	address, err := FreeAddress()
	if err != nil {
		return err
	}
	if c.dir, err = os.MkdirTemp("", "ceph-"); err != nil {
		return err
	}
	c.Conf = filepath.Join(c.dir, "ceph.conf")
	if err := os.WriteFile(c.Conf, fmt.Appendf(nil, settings, c.dir, address, store, osds), 0o600); err != nil {
		return err
	}
	c.Monitor = &Daemon{cluster: c, program: "ceph-mon", id: "a"}
	for id := range osds {
		c.OSDs = append(c.OSDs, &Daemon{cluster: c, program: "ceph-osd", id: strconv.Itoa(id)})
	}
	if err := c.makeKeys(); err != nil {
		return err
	}
	if err := c.startMonitor(address); err != nil {
		return err
	}
	if err := c.startOSDs(); err != nil {
		return err
	}
	if err := c.AddPool(Pool, "8"); err != nil {
		return err
	}
	return c.Script(
		"rados -p "+Pool+" create ready", // returns once an OSD serves
		"rados -p "+Pool+" ls",           // and this once all of the pool does
	)
}

func (c *Cluster) keyring() string { return filepath.Join(c.dir, "keyring") }

// makeKeys fills the one keyring, which the monitor starts from.
func (c *Cluster) makeKeys() error {
	capabilities := map[string][]string{
		"mon.":           {"--cap", "mon", "allow *"},
		"client.admin":   {"--cap", "mon", "allow *", "--cap", "osd", "allow *"},
		"client." + User: {"--cap", "mon", "profile rbd"},
	}
	for _, osd := range c.OSDs {
		capabilities["osd."+osd.id] = []string{"--cap", "mon", "allow profile osd", "--cap", "osd", "allow *"}
	}
	if err := os.WriteFile(c.keyring(), nil, 0o600); err != nil {
		return err
	}
	for name, flags := range capabilities {
		if _, err := c.Run("ceph-authtool", append([]string{c.keyring(), "--gen-key", "-n", name}, flags...)...); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cluster) startMonitor(address string) error {
	monmap := filepath.Join(c.dir, "monmap")
	if _, err := c.Run("monmaptool", "--create", "--fsid", fsid, "--addv", c.Monitor.id, "[v2:"+address+"]", monmap); err != nil {
		return err
	}
	if _, err := c.Run("ceph-mon", "--mkfs", "-i", c.Monitor.id, "--monmap", monmap, "--keyring", c.keyring()); err != nil {
		return err
	}
	return c.Monitor.Start()
}

func (c *Cluster) startOSDs() error {
	var starting errgroup.Group
	for _, osd := range c.OSDs {
		starting.Go(func() error {
			if err := os.Mkdir(filepath.Join(c.dir, "osd"+osd.id), 0o700); err != nil {
				return err
			}
			uuid := fmt.Sprintf("0d5d0d5d-0000-4000-8001-%012s", osd.id)
			if err := c.Script("ceph osd create "+uuid+" "+osd.id, "ceph-osd --mkfs --osd-uuid "+uuid+" -i "+osd.id); err != nil {
				return err
			}
			return osd.Start()
		})
	}
	return starting.Wait()
}

func (c *Cluster) stop() {
	for _, osd := range c.OSDs {
		osd.Kill()
	}
	c.Monitor.Kill()
	_ = os.RemoveAll(c.dir) // it is only scratch
}
