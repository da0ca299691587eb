package rados

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestOnlyTheDatabaseGoesPastAFullPool(t *testing.T) {
	for object, want := range map[string]bool{
		"lease": true, "folder:data/0": true, "stripe:attrs.db:3": true, "stripe:attrs.db-wal:0": true,
		"room": false, "stripe:data/0/1:0": false, "pool1:stripe:data/0/1:0": false, "stripe:aside/attrs.db:0": false,
	} {
		assert.Equal(t, want, isForced(object), object)
	}
}
