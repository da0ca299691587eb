package cli

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"osdtarget/client"
)

const nfc, nfd = "caf\u00e9", "cafe\u0301"

func (s *shell) plantAll(names ...string) {
	for _, name := range names {
		s.plant(client.AnyID, name)
	}
}

func TestFolderIsFoundInAnotherForm(t *testing.T) {
	s := newShell(t)
	stored := []string{nfc + "/" + nfd + "/a", nfc + "/" + nfd + "/b"}
	s.plantAll(stored...)
	const typed = nfc + "/" + nfc
	assert.Equal(t, stored, s.names("ls "+typed))
	assert.Equal(t, stored, s.names("query name^="+typed))
	assert.Equal(t, stored[:1], s.names("query name="+typed+"/a"))
	s.ok("get " + typed + " -o out")
	assert.Equal(t, map[string]string{nfd + "/a": "", nfd + "/b": ""}, s.files("out"))
	s.ok("collection create " + nfd)
	s.ok("collection add " + nfc + " " + typed)
	assert.Equal(t, stored, s.names("ls -c "+nfc))

	s.plantAll(nfd + "/" + nfd + "/c")
	s.fails("rm -r "+typed, "2 other Unicode forms")
	assert.Len(t, s.names("ls"), 3)
}

func TestFolderInBothFormsIsTakenAsGivenWithANote(t *testing.T) {
	s := newShell(t)
	s.plantAll(nfc+"/a", nfd+"/b", nfd+"/c", nfd)
	for _, line := range []string{"ls " + nfc, "query name^=" + nfc + "/", "update -w name^=" + nfc + "/ k=1", "rm -r " + nfc} {
		status, _, stderr := s.run(line)
		assert.Zero(t, status, line)
		assert.Equal(t, `Left out 2 objects under "cafe\u0301/", which is another Unicode form of "caf\u00e9/"`+"\n", stderr, line)
	}
	assert.Equal(t, []string{nfd + "/b", nfd + "/c", nfd}, s.names("ls"))
}

func TestNewNamesAreTakenExactly(t *testing.T) {
	s := newShell(t)
	s.plantAll("copy/"+nfd, "out/"+nfd, "renamed/"+nfd)
	s.ok("cp copy/" + nfc + " copy/" + nfc)
	s.ok("fn run sha256 copy/" + nfc + " -o out/" + nfc)
	s.ok("attr set renamed/" + nfc + " name=renamed/" + nfc)
	assert.ElementsMatch(t, []string{"copy/" + nfd, "copy/" + nfc, "out/" + nfd, "out/" + nfc, "renamed/" + nfc}, s.names("ls"))
	s.ok("query name^=copy --save " + nfd)
	s.ok("query name^=renamed --save " + nfc)
	assert.Len(t, s.names("ls -c "+nfd), 2)
}

func TestFinalSlashMeansTheWholeFolder(t *testing.T) {
	s := newShell(t)
	s.plantAll("t", "t/", "t/a", "t/empty/")
	assert.Equal(t, []string{"t/", "t/a", "t/empty/"}, s.names("ls t/"))
	s.fails("rm t/a t/", "add -r")
	s.fails("fn run sha256 t/empty/", "only folders")
	s.ok("fn run sha256 t/ --length 1") // which takes one input
	s.ok("rm t/empty/")
	s.ok("rm -r t/a t/")
	assert.Equal(t, []string{"t"}, s.names("ls"))
}
