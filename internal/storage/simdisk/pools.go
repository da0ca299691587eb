package simdisk

import (
	"slices"

	"osdtarget/internal/storage/disk"
)

// Offer gives the disk pools, of which the first holds the store. A file's pool is only a label.
func (d *Disk) Offer(pools ...disk.Pool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.pools = pools
}

// Pools implements [disk.FS].
func (d *Disk) Pools() ([]disk.Pool, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.pools), nil
}

// Placement returns what a file was created with.
func (d *Disk) Placement(name string) disk.Placement {
	d.mu.Lock()
	defer d.mu.Unlock()
	if file := d.names[name]; file != nil {
		return file.placement
	}
	return disk.Placement{}
}

// Locate implements [disk.FS].
func (d *Disk) Locate(name string, r disk.Range) ([]disk.Location, error) {
	pool := d.Placement(name).Pool
	if pools, _ := d.Pools(); pool == "" && len(pools) > 0 {
		pool = pools[0].Name
	}
	return []disk.Location{{Range: r, Pool: pool, Object: name, ObjectOffset: r.Offset}}, nil
}
