package cdb

import (
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

// addCompared gives READ MAPS AND COMPARE its other object.
func (d *draft) addCompared() error {
	if d.compared == "" {
		return nil
	}
	other, err := parseCopySource(d.compared, wire.CopySource{Partition: d.Partition})
	if err != nil || other.Ranges != nil {
		return usage.Errorf("--with takes [PARTITION/]OBJECT as IDs, and not %q", d.compared)
	}
	d.Compared = &wire.Input{Partition: other.Partition, ID: other.Object}
	return nil
}
