package admin

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/server/daemon"
)

func TestAnExposedTargetSaysWhatToAdd(t *testing.T) {
	require.ErrorContains(t, adviseOnStart(fmt.Errorf(":3260 %w", daemon.ErrExposed), ":3260"), "add --chap-file FILE, or --allow-unauthenticated")
}
