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
	before := column(t, "attrs-accessed", p.Objects(ctx, "attrs-accessed"))
	time.Sleep(5 * time.Millisecond)
	for range 2 {
		assert.Equal(t, before, column(t, "attrs-accessed", p.Query(ctx, client.Query{}, "attrs-accessed")))
	}
	must(object.Get(ctx, "name"))
	assert.NotEqual(t, before, column(t, "attrs-accessed", p.Query(ctx, client.Query{}, "attrs-accessed")))
}
