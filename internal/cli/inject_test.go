package cli

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestServeRefusesAWrongRuleBeforeItMakesAStore(t *testing.T) {
	s := newShell(t)
	assert.Equal(t, exitUsage, s.fails("serve --dir new --listen 127.0.0.1:0 --inject hang --inject command=wirte,hang", `"command=wirte"`))
	assert.NoDirExists(t, "new")
}

func TestServeInjectsFaults(t *testing.T) {
	s, dir := newShell(t), t.TempDir()
	server, url := serve(t, dir, "--inject", "command=batch,nth=1,sense=3/0c00", "--inject", "command=batch,nth=2,status=busy")
	s.write("a")
	s.fails("put a --target "+url, "BATCH met an injected fault: MEDIUM ERROR, write error")
	s.ok("put a --target " + url)
	stop(t, server, dir)
}
