//go:build !rados

package cli

import (
	"testing"
)

func TestTheDefaultBuildSaysHowToGetRADOS(t *testing.T) {
	s := newShell(t)
	for _, line := range []string{"serve --listen 127.0.0.1:0 --rados-pool osd", "check --rados-pool osd", "migrate rados:osd copy"} {
		s.fails(line, "go install -tags rados")
	}
}
