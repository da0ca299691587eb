package inject

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/tools/describe"
	"osdtarget/osdcmd/wire"
)

func TestRulesAreReadAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]string{
		"command=write,nth=2,sense=3/0c00":           "command=write,nth=2,sense=3/0c00",
		"sense=0Bh/0x4700, Command = WRITE":          "command=write,sense=b/4700",
		"command=CREATE AND WRITE,hang":              "command=create-and-write,hang",
		"command=test_unit_ready,status=BUSY":        "command=test-unit-ready,status=busy",
		"command=mode-sense,status=task-set-full":    "command=mode-sense,status=task-set-full",
		"command=0x8885,every=3,drop=after":          "command=read,every=3,drop=after",
		"command=12h,delay=1.5s,drop=before":         "command=inquiry,delay=1.5s,drop=before",
		"command=0x5a,hang":                          "command=0x5a,hang",
		"command=7f,object=0x10001,hang":             "command=0x7f,object=0x10001,hang",
		"partition=65536,chance=25%,seed=7,delay=1s": "partition=0x10000,chance=0.25,seed=7,delay=1s",
	} {
		rule, err := Parse(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, rule.String())
		again, err := Parse(want)
		require.NoError(t, err, want)
		assert.Equal(t, rule, again)
	}
	for _, action := range wire.Actions() {
		rule, err := Parse("hang,command=" + describe.Word(action.String()))
		require.NoError(t, err)
		assert.Equal(t, action, rule.Command)
	}
}

func TestAWrongRuleNamesTheWordAtFault(t *testing.T) {
	for _, word := range []string{
		"comand=write", "command=wirte", "command=", "command=0x8fff", "command=0x28", "object=0", "partition=photos",
		"nth=0", "nth=-1", "every=x", "chance=0", "chance=1.5", "chance=NaN", "seed=x", "seed=3", "sense=3", "sense=3/11",
		"sense=0/0000", "sense=10/0000", "status=good", "hang=no", "drop", "drop=soon",
	} {
		_, err := Parse(word + ",delay=1s")
		assert.ErrorContains(t, err, word)
	}
	for text, words := range map[string]string{
		"":                              "a rule's words are",
		"command=write":                 "no effect",
		"delay=5":                       "delay=5",
		"delay=-1s":                     "delay=-1s",
		"delay=2h":                      "up to 1h",
		"hang,delay=1s":                 "delay=1s and hang",
		"hang,nth=1,nth=2":              `"nth=2"`,
		"hang,nth=1,every=2":            "nth=1 and every=2",
		"status=busy,drop=after":        "status=busy and drop=after",
		"command=inquiry,object=9,hang": "names no partition or object",
	} {
		_, err := Parse(text)
		assert.ErrorContains(t, err, words)
	}
}
