package client_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"osdtarget/client"
)

func TestQueryIsNoAccessToItsMatches(t *testing.T) {
	ctx, p := setup(t)
	object := must(p.Create(ctx, client.AnyID, client.Attrs{"name": client.String("a")}))
	created := column(t, "created", p.Objects(ctx, "created"))
	time.Sleep(5 * time.Millisecond)
	for range 2 {
		assert.Equal(t, created, column(t, "attrs-accessed", p.Query(ctx, client.Query{}, "attrs-accessed")))
	}
	must(object.Get(ctx, "name"))
	assert.NotEqual(t, created, column(t, "attrs-accessed", p.Query(ctx, client.Query{}, "attrs-accessed")))
}
