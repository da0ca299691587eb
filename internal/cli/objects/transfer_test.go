package objects

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"osdtarget/client"
	"osdtarget/internal/cli/save"
)

func TestGroupsAreBoundedInBytes(t *testing.T) {
	plan, downloads := &putPlan{}, make([]*save.Item, 1000)
	for i := range downloads {
		plan.add(plannedFile{size: smallLen})
		downloads[i] = &save.Item{Entry: client.Entry{Attrs: client.Attrs{"length": client.Int(smallLen)}}}
	}
	assert.Len(t, plan.groups[0], groupBytes/smallLen)
	assert.Len(t, groupDownloads(downloads)[0], fetchBytes/smallLen)
}
