package cli

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAttrSetIf(t *testing.T) {
	s := newShell(t)
	s.plant(0x20000, "job")
	s.ok("attr set job --if state= state=queued tries=1 zip:string=007 note:string=")
	assert.Equal(t, 1, s.fails("attr set job --if state= state=taken fresh=1", `state of job is "queued", so nothing was set`))
	assert.NotContains(t, s.ok("attr names"), "fresh")
	s.ok("attr set job --if tries=1.0 tries=2.5")
	s.ok("attr set job --if zip=007 state=running")
	s.ok("attr set job --if note:string= tries=3")
	s.ok("attr set job --if lock= tries=4")
	s.ok("attr set job --if lock= lock=7")
	s.ok("attr set job --if length=0 0x10000:1=ab")
	assert.Equal(t, 1, s.fails("attr set job --if zip=7 state=lost", "nothing was set"))
	assert.Equal(t, 1, s.fails("attr set job --if note= state=lost", "nothing was set"))
	assert.Equal(t, 1, s.fails("attr set job --if 0x10000:2=ab state=lost", "has no value"))
	s.fails("attr set job --if used=0 state=lost", "only the device sets used")
	s.fails("attr set job --if tries>=1 state=lost", "--if takes KEY=VALUE")
	s.fails("attr set job --if tries=4 --if lock=7 state=lost", "give --if once")
	s.fails("attr set partition:default --if name=a name=b", "works on objects")
	s.prints("attr get job state", "running")
	s.prints("attr get job tries", "4")
	s.ok("query lock>=7")
}
