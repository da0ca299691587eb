package migrate

import (
	"fmt"
	"slices"

	"osdtarget/internal/storage/disk"
	"osdtarget/osdcmd"
)

// plan finds out where the lockers' data must go, and refuses a destination that lacks one of their pools.
// A folder takes everything: the database keeps the choices for the way back.
func (c *copier) plan() error {
	offered, err := c.to.Pools()
	if err != nil || len(offered) == 0 {
		return err
	}
	wanted, err := osdcmd.ReadPlacements(c.from)
	if err != nil {
		c.report(osdcmd.Fault{Text: fmt.Sprintf("cannot read which pools the lockers chose, so all data goes to %q: %v", offered[0].Name, err)})
		return nil
	}
	isOffered := func(name string) bool {
		return slices.ContainsFunc(offered, func(p disk.Pool) bool { return p.Name == name })
	}
	for _, pool := range wanted.Pools {
		if !isOffered(pool) {
			return fmt.Errorf("a locker keeps its data in the pool %q; offer that with --rados-data-pool", pool)
		}
	}
	for name, p := range wanted.Files {
		if p.Pool != "" && !isOffered(p.Pool) { // it is of a locker that was removed, and goes at the first start
			delete(wanted.Files, name)
		}
	}
	c.placements = wanted.Files
	return nil
}
