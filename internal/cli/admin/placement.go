package admin

import (
	"github.com/spf13/cobra"

	"osdtarget/client"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
)

// placementFlags choose where a new partition keeps its data. Each has the name of the attribute that it sets.
func placementFlags(command *cobra.Command, p *client.Placement) {
	flags := command.Flags()
	flags.IntVar(&p.Replicas, "replicas", 0, "keep the data in a Ceph pool that makes `N` copies")
	flags.StringVar(&p.Pool, "pool", "", "keep the data in this Ceph `POOL`; 'osdtarget info' lists those on offer")
	flags.Var((*syntax.SizeFlag)(&p.StripeUnit), "stripe-unit", "deal the data out over RADOS objects so many bytes at a time")
	flags.IntVar(&p.StripeCount, "stripe-count", 0, "deal the data out over `N` RADOS objects in turn")
}

// addPlacement adds to attrs what the flags ask for.
func addPlacement(command *cobra.Command, p client.Placement, attrs client.Attrs) error {
	asked := p.Attrs()
	for _, name := range []string{"replicas", "pool", "stripe-unit", "stripe-count"} {
		if !command.Flags().Changed(name) {
			continue
		}
		if asked[name].IsZero() {
			return usage.Errorf("--%s cannot be 0 or empty; leave it out to let the device choose", name)
		}
		if _, isSet := attrs[name]; isSet {
			return usage.Errorf("give --%s or --attr %[1]s, not both", name)
		}
		attrs[name] = asked[name]
	}
	return nil
}
