//go:build rados

// Package cephtest runs real Ceph clusters for tests: on loopback, with cephx, and with their files in a scratch folder.
package cephtest

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"osdtarget/internal/testing/systemtest"
)

const (
	// Pool is in every cluster, with a replica on each OSD.
	Pool = "osd"
	// User has only the capabilities that docs/ceph.md names.
	User = "lab"

	runTimeout = 90 * time.Second
)

// Cluster is a running Ceph.
type Cluster struct {
	// Conf is the path of its ceph.conf.
	Conf    string
	Monitor *Daemon
	OSDs    []*Daemon
	dir     string

	granting sync.Mutex
	osdCaps  []string
}

var (
	shared      Cluster
	startShared = sync.OnceValue(func() error { return shared.start(1, inMemory) })
)

// Main runs a package's tests as [User], and then ends the shared cluster.
func Main(m *testing.M) {
	if err := os.Setenv("CEPH_ARGS", "--id "+User); err != nil {
		panic(err)
	}
	defer shared.stop()
	m.Run()
}

func requirePrograms(t testing.TB) {
	t.Helper()
	for program, debianPackage := range map[string]string{"ceph-mon": "ceph-mon", "ceph-osd": "ceph-osd", "monmaptool": "ceph-base", "ceph": "ceph-common"} {
		systemtest.Tool(t, program, debianPackage)
	}
}

// Shared returns the process's cluster of one OSD that keeps its data in memory, starting it if need be.
func Shared(t testing.TB) *Cluster {
	t.Helper()
	requirePrograms(t)
	if err := startShared(); err != nil {
		t.Fatal(err)
	}
	return &shared
}

// Start gives a test a cluster of its own. Its OSDs keep their data in files, so they can be killed and started again.
func Start(t testing.TB, osds int) *Cluster {
	t.Helper()
	requirePrograms(t)
	c := &Cluster{}
	t.Cleanup(c.stop)
	if err := c.start(osds, onDisk); err != nil {
		t.Fatal(err)
	}
	return c
}

// NewPool returns POOL/NAMESPACE for a store that does not exist yet.
func NewPool() string { return Pool + "/" + rand.Text() }

// Run runs one of Ceph's programs as the cluster's administrator, and returns its output.
func (c *Cluster) Run(program string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), runTimeout)
	defer cancel()
	output, err := c.command(ctx, program, args...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s %v: %w: %s", program, args, err, output)
	}
	return string(output), nil
}

func (c *Cluster) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, program, append([]string{"-c", c.Conf}, args...)...)
	command.Env = append(os.Environ(), "CEPH_ARGS=")
	return command
}

// Script runs command lines in turn, until one fails. Their words are split at spaces.
func (c *Cluster) Script(lines ...string) error {
	for _, line := range lines {
		words := strings.Fields(line)
		if _, err := c.Run(words[0], words[1:]...); err != nil {
			return err
		}
	}
	return nil
}

// AddPool makes a pool with the arguments of "ceph osd pool create". Connections that [User] makes from then on may use it.
func (c *Cluster) AddPool(name, arguments string) error {
	if err := c.Script("ceph osd pool create " + name + " " + arguments); err != nil {
		return err
	}
	c.granting.Lock()
	defer c.granting.Unlock()
	c.osdCaps = append(c.osdCaps, "allow rwx pool="+name)
	_, err := c.Run("ceph", "auth", "caps", "client."+User, "mon", "profile rbd", "osd", strings.Join(c.osdCaps, ", "))
	return err
}
