package session

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTargetComesFromFlagThenEnvironment(t *testing.T) {
	t.Setenv(TargetEnv, "")
	assert.Equal(t, "iscsi://127.0.0.1:3260", (&Session{}).URL())
	t.Setenv(TargetEnv, "from the environment")
	assert.Equal(t, "from the environment", (&Session{}).URL())
	assert.Equal(t, "from the flag", (&Session{Target: "from the flag"}).URL())
}

func TestDigestFlag(t *testing.T) {
	for value, want := range map[string][2]bool{"none": {}, "header": {true, false}, "data": {false, true}, "both": {true, true}} {
		config, err := (&LoginFlags{digest: value}).dialConfig(DefaultTarget)
		require.NoError(t, err)
		require.Equal(t, want, [2]bool{config.HeaderDigest, config.DataDigest})
	}
}
