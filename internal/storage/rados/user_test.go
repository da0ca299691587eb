package rados

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheUserIsNamedAsForCephsPrograms(t *testing.T) {
	for args, want := range map[string]string{
		"":                            "admin",
		"--keyring /etc/lab":          "admin",
		"--id lab":                    "lab",
		"--keyring=k --id=lab":        "lab",
		"--user lab --keyring k":      "lab",
		"-n client.lab":               "lab",
		"--id a  --name=client.b.c  ": "b.c",
	} {
		t.Setenv("CEPH_ARGS", args)
		assert.Equal(t, want, user(), args)
	}
}
