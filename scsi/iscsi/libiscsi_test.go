package iscsi

import (
	"bytes"
	"context"
	"net"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/testing/systemtest"
	"osdtarget/scsi"
	"osdtarget/scsi/iscsi/internal/pdu"
)

// libiscsi runs one of libiscsi's tools with nothing but env for an environment.
func libiscsi(t *testing.T, env []string, tool string, args ...string) (string, error) {
	systemtest.Tool(t, tool, "libiscsi-bin")
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	command := exec.CommandContext(ctx, tool, args...)
	command.Env = append([]string{}, env...)
	out, err := command.CombinedOutput()
	return string(out), err
}

func transportSuite(t *testing.T, tests string) (string, error) {
	addr := serveUnit(t, new(blockUnit), listen(t), ServerConfig{}).addr
	out, err := libiscsi(t, nil, "iscsi-test-cu", "--dataloss", "--Verbose-scsi", "--test="+tests, addr.String())
	require.NotContains(t, strings.ToUpper(out), "SKIP")
	return out, err
}

// The tool counts a test that skips itself as passed, and may not say so. One that runs logs what it sends.
var passedInSilence = regexp.MustCompile(`Test: (\w+) \.\.\.passed`)

func TestLibiscsiTransportSuitePasses(t *testing.T) {
	t.Parallel()
	out, err := transportSuite(t, "iSCSI")
	require.NoError(t, err, out)
	require.Regexp(t, `tests +15 +15 +15 +0 +0\n`, out)
	for _, silent := range passedInSilence.FindAllStringSubmatch(out, -1) {
		require.Equal(t, "LUNResetSimpleAsync", silent[1], "it skipped itself")
		// In libiscsi 1.19 no target can pass that test. After the one before it, it
		// has no connection and skips. Alone, it checks a flag that only the target's
		// reply sets, before it has read any. TestUnitResetBehindAWrite stands in.
		if out, err := transportSuite(t, "iSCSI.iSCSITMF."+silent[1]); err != nil {
			require.Regexp(t, `1\. \S+ +- CU_ASSERT_EQUAL\(reconnect_succeeded,1\)`, out)
			t.Log("14 tests ran and passed; this libiscsi cannot run LUNResetSimpleAsync")
		}
	}
}

// A LOGICAL UNIT RESET ends the write ahead of it, which sends no status.
func TestUnitResetBehindAWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newPipeListener()
		f := serveUnit(t, new(blockUnit), l, ServerConfig{})
		f.cfg.dial = l.dial
		p, data := f.session(""), pattern(8*blockLen)
		p.send(p.command([]byte{0: 0x2A, 8: 8}, pdu.Final|pdu.Write, len(data)), data)
		synctest.Wait()
		p.manage(pdu.UnitReset, pdu.NoTag)
		p.expectOutcome(pdu.TaskResponse, 0)
		read := []byte{0: 0x28, 8: 8}
		p.send(p.command(read, pdu.Final|pdu.Read, len(data)), nil)
		p.expectSense(scsi.UnitAttention, scsi.UnitWasReset)
		p.send(p.command(read, pdu.Final|pdu.Read, len(data)), nil)
		require.Equal(t, make([]byte, len(data)), p.expect(pdu.DataIn).data)
	})
}

// tap keeps what a listener's connections have sent.
type tap struct {
	net.Listener
	// preferDigest reorders the offer of iscsi-inq, which puts None first whatever its URL says.
	preferDigest bool
	mu           sync.Mutex
	sent         strings.Builder
}

type tappedConn struct {
	net.Conn
	tap *tap
}

func (c tappedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.tap.preferDigest {
		copy(p, bytes.Replace(p[:n], []byte("HeaderDigest=None,CRC32C"), []byte("HeaderDigest=CRC32C,None"), 1))
	}
	return n, err
}

func (c tappedConn) Write(p []byte) (int, error) {
	_, _ = c.tap.Write(p)
	return c.Conn.Write(p)
}

func (l *tap) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	return tappedConn{c, l}, err
}

func (l *tap) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.sent.Write(p)
}

func (l *tap) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.sent.String()
}

func TestLibiscsiFindsAndInquires(t *testing.T) {
	user := []string{"LIBISCSI_CHAP_USERNAME=alice", "LIBISCSI_CHAP_PASSWORD=" + aliceSecret}
	mutual := append([]string{"LIBISCSI_CHAP_TARGET_USERNAME=lab", "LIBISCSI_CHAP_TARGET_PASSWORD=" + labSecret}, user...)
	for name, c := range map[string]struct {
		cfg ServerConfig
		env []string
	}{"open": {}, "CHAP": {guarded, user}, "mutual CHAP": {guarded, mutual}} {
		for query, digest := range map[string]string{"": "None", "?header_digest=crc32c": "CRC32C"} {
			t.Run(name+"/"+digest, func(t *testing.T) {
				for tool, want := range map[string]string{"iscsi-ls": "Target:" + DefaultIQN + " Portal:", "iscsi-inq": "Product:FAKE UNIT"} {
					wire := &tap{Listener: listen(t), preferDigest: tool == "iscsi-inq" && query != ""}
					addr := serveOn(t, wire, c.cfg).addr
					if tool == "iscsi-ls" {
						addr.IQN, want = "", want+addr.Host+",1"
					}
					out, err := libiscsi(t, c.env, tool, addr.String()+query)
					require.NoError(t, err, out)
					require.Contains(t, out, want)
					require.Contains(t, wire.String(), "HeaderDigest="+digest, tool)
					require.Equal(t, name == "mutual CHAP", strings.Contains(wire.String(), "CHAP_N=lab"), tool)
				}
			})
		}
	}
}

func TestLibiscsiIsRefusedWithoutTheSecret(t *testing.T) {
	addr := serveOn(t, listen(t), guarded).addr
	for _, env := range [][]string{nil, {"LIBISCSI_CHAP_USERNAME=alice", "LIBISCSI_CHAP_PASSWORD=" + bobSecret}} {
		for tool, url := range map[string]Address{"iscsi-ls": {Host: addr.Host}, "iscsi-inq": addr} {
			out, err := libiscsi(t, env, tool, url.String())
			require.Error(t, err)
			require.Contains(t, out, "Authentication failure")
		}
	}
}
