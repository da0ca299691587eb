package cli

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// cdbReply builds a command, runs its buffer on the target and returns the decoded reply.
// The printed lines themselves run in the guest of internal/testing/interop.
func (s *shell) cdbReply(line string) string {
	s.Helper()
	var built struct {
		ReplyLength int `json:"reply-length"`
	}
	require.NoError(s, json.Unmarshal([]byte(s.ok("cdb "+line+" --json")), &built))
	buffer, err := os.ReadFile("osd.submit")
	require.NoError(s, err)
	request := &wire.Request{}
	require.NoError(s, wire.ParseRequest(request, buffer, buffer[scsi.SubmitHeaderLen:]))
	in := make([]byte, built.ReplyLength)
	n, err := s.target.Client.Do(s.Context(), request, in)
	require.NoError(s, err, line)
	require.NoError(s, os.WriteFile("osd.reply", in[:n], 0o666))
	return strings.Join(strings.Fields(s.ok("cdb decode reply --binary osd.submit osd.reply")), " ")
}

func TestCDBCommandsWorkOnATarget(t *testing.T) {
	s := newShell(t)
	const o = " -p default --object 0x10000"
	for _, step := range [][2]string{
		{"create-partition --set name=lab --set max-objects=unlimited", "attributes: command-partition: 0x10000"},
		{"list --get name", `objects: id=0x10000 partition.name="lab"`},
		{"create-and-write -p default --text abcdef --scatter 4+2,0+4", "command-object: 0x10000"},
		{"read --length 6 --get length" + o, `data: "cdefab" attributes: length: 6`},
		{"read --scatter 5+1,0+2" + o, `data: "bcd"`},
		{"append --text ! --get append-address,length" + o, "append-address: 6 length: 7"},
		{"create -p default --count 3 --set 0x10000:1:time=2026-03-01", "command-object: 0x10003"},
		{"copy-user-objects -p default --source 0x10000/0x10000,4+2@1 --get id,length", "id: 0x10004 length: 3"},
		{"read -p default --object 0x10004 --length 3", "data: 0x006162"},
		{"query -p default --where 'length>=3' --where 'length<=6'", "total: 1 matches: 0x10004"},
		{"query -p default --any --where length=7 --where 0x10000:1 --allocation 20", "total: 4 matches: 0x10000"},
		{"list -p default --address 0x10003 --allocation 32", "objects: id=0x10003 next: 0x10004 allocation-needed: 40"},
		{"fetch-and-add --operands -1" + o, "previous: 0"},
		{"fetch-and-add --operands 1" + o, "previous: 18446744073709551615"},
		{"compare-and-swap --operands 0,9 --get swap-value" + o, "previous: 0 attributes: swap-value: 9"},
		{"read-map --map-type 1" + o, "total: 1 extents: offset=0 length=7 content=written"},
		{"get-attributes --get-page 2 --set max-length=1K" + o, "max-length:"},
		{"get-attributes --get max-length,0x10000:*,name" + o, "max-length: 1024 name: -"},
		{"get-attributes --get vendor,partitions --attr-allocation 32", `root.vendor: "OSDTGT" attr-allocation-needed: 56`},
		{"create-user-tracking-collection -p default --set name=hot --get id,name", `collection.id: 0x10005 collection.name: "hot"`},
		{"query -p default --where length=7 --address 0x10005", ""},
		{"get-member-attributes -p default --object 0x10005 --get length", "members: id=0x10000 length=7"},
		{
			"batch -p default --op 'replace name=a or=create text=one two' --op 'read result=0 offset=4 get=name' --op 'remove name=b or=skip'",
			`status=created id=0x10006 length=7 status=done id=0x10006 length=7 attributes={name="a"} data="two" status=skipped`,
		},
		{"batch -p default --op 'move id=0x10004 source=0x10006 set=name=b' --op 'find name=a or=missing'", "status=done id=0x10004 length=7 status=skipped"},
	} {
		assert.Contains(t, s.cdbReply(step[0]), step[1], step[0])
	}
}

func TestCDBBuildsEveryCommand(t *testing.T) {
	s := newShell(t)
	for _, action := range wire.Actions() {
		s.ok("cdb " + strings.ToLower(strings.ReplaceAll(action.String(), " ", "-")) + " -p 0x10000 --length 1 --text 0123456789abcdef")
		assert.Contains(t, s.ok("cdb decode command osd.submit"), fmt.Sprintf("command: %v\npartition: 0x10000\n", action))
	}
}

func TestCDBActiveStorage(t *testing.T) {
	s := newShell(t)
	for line, want := range map[string]string{
		"read --options 3 --function 2 --input 0x10001,0x20000/0x10002 --arg 'a b'": `{"command":"READ","partition":"0x10000",` +
			`"length":65536,"options":"0x03","function":"0x2","inputs":["0x10000/0x10001","0x20000/0x10002"],"args":["a b"]}`,
		"write --options 1 --text abc": `{"command":"WRITE","partition":"0x10000","options":"0x01","ranges":["0+3"]}`,
		"create --options 1 --text abc": `{"command":"CREATE","partition":"0x10000","options":"0x01","code-length":3,` +
			`"get":["command-object"],"retrieved":"0+65536"}`,
	} {
		s.ok("cdb " + line + " -p default")
		s.prints("cdb decode command osd.submit --json", want)
	}
	s.fails("cdb read --length 1 --arg x", "need an active storage control")
}

func TestCDBBufferAndLines(t *testing.T) {
	s := newShell(t)
	s.stdin = "hi"
	script := s.ok("cdb write -t '/dev/a b' -p 0x10000 --object 0x10002 --address 1K --fua --data - --files 'x;y'")
	assert.Contains(t, script, "\ndev='/dev/a b'\n")
	assert.Regexp(t, `\nsg_raw -t 600 -s 242 -i 'x;y.submit' "\$dev" d0 00( ..){4} 00 00 00 00 00 00 00 f2 00 00 2>`, script)
	buffer := s.files(".")["x;y.submit"]
	assert.Equal(t, "7f000000000000e4"+"8886083000000000"+"0000000000010000"+"0000000000010002"+"0000000000000002"+"0000000000000400",
		hex.EncodeToString([]byte(buffer[:48])))
	assert.Equal(t, "\x00\x00\x00\x00hi", buffer[236:])
	s.prints(fmt.Sprintf("cdb decode command %x '68 69' --json", buffer[:236]),
		`{"command":"WRITE","partition":"0x10000","object":"0x10002","length":2,"address":1024,"fua":true,"data-length":2,"data":"0x6869"}`)
	s.fails(fmt.Sprintf("cdb decode command %x", buffer[:16]), "an OSD-2 CDB has 236 bytes")
}

func TestCDBRefusesWhatItCannotBuild(t *testing.T) {
	s := newShell(t)
	for line, words := range map[string]string{
		"read":                             "needs --length",
		"read --length 65M":                "at most 64 MiB",
		"read --scatter 5":                 "OFFSET+LENGTH",
		"list --scatter 0+1":               "unknown flag",
		"list -p lab":                      "needs an ID",
		"list -t iscsi://127.0.0.1":        "needs a device",
		"list --options 0x10":              "attribute format",
		"create --count 65536":             "from 0 to 65535",
		"create --set temperature=3":       "only a target knows",
		"create --set 0x10000:1=xyz":       "bytes in hex",
		"create --set policy-tag=5G":       "from 0 to 4294967295",
		"create --get name --get-page 2":   "has no lists",
		"query --where length>3":           "inclusive",
		"compare-and-swap --operands 1":    "2 numbers",
		"copy-user-objects --source 1,2+3": "OFFSET+LENGTH@TO",
		"write --data - --text a":          "not both",
		"decode sense 0011":                "neither descriptor nor fixed",
		"decode sense no-such-file":        "no such file",
	} {
		s.fails("cdb "+line, words)
	}
	s.stdin = strings.Repeat("x", 1<<20-239)
	s.fails("cdb write --data -", "sg_raw sends at most 1.0 MiB")
	assert.Empty(t, s.files("."))
	s.stdin = s.stdin[1:]
	s.ok("cdb write --data -")
}
