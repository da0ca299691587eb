package iscsi

import (
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/scsi/iscsi/internal/pdu"
)

func TestRemovedUserCannotFinishALogin(t *testing.T) {
	bob, err := NewCredential("bob", "bob-secret-one")
	require.NoError(t, err)
	carol, err := NewCredential("carol", "carol-secret-1")
	require.NoError(t, err)
	f := serveOn(t, listen(t), ServerConfig{Users: []Credential{bob}})
	require.ErrorContains(t, f.server.SetCredentials(nil, Credential{}), "would let anybody in")

	p := f.connect()
	p.authenticate("bob", "bob-secret-one")
	require.NoError(t, f.server.SetCredentials([]Credential{carol}, Credential{}))
	p.expectRefused(p.login(toFullFeature, ""), pdu.AuthenticationFailed)
}
