// A module of somebody else's, which uses only the supported packages.
package outside

import (
	"strings"
	"testing"

	"osdtarget/client"
	"osdtarget/osdtest"
)

func TestPutAndQuery(t *testing.T) {
	partition := osdtest.New(t).Client.Partition(client.DefaultPartition)
	object, err := partition.Put(t.Context(), "run", strings.NewReader("data"), client.Attrs{"kelvin": client.Float(372.5)})
	if err != nil {
		t.Fatal(err)
	}
	var found []client.ID
	for entry, err := range partition.Query(t.Context(), client.Query{Where: []client.Condition{client.Above("kelvin", client.Int(300))}}) {
		if err != nil {
			t.Fatal(err)
		}
		found = append(found, entry.ID)
	}
	if len(found) != 1 || found[0] != object.ID() {
		t.Fatalf("found %v, want %v", found, object.ID())
	}
}
