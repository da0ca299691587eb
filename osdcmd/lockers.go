package osdcmd

import (
	"math"
	"slices"
	"strings"
	"time"

	"osdtarget/attrdb"
	"osdtarget/internal/schedule/qos"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// A locker's list of users is checked when a command starts, and again wherever
// it has just looked something up, since a locker may have appeared in between.

func (t *task) isAdministrator() bool {
	return t.user != "" && slices.Contains(t.device.administrators, t.user)
}

// isHidden reports whether a partition does not exist for the command's user.
func (t *task) isHidden(partition attrdb.ID) bool {
	users, hasOwners := t.store.Lockers().Users[partition]
	return hasOwners && !slices.Contains(users, t.user) && !t.isAdministrator()
}

// checkVisible fails just as a missing partition does.
func (t *task) checkVisible(partition attrdb.ID) error {
	if t.isHidden(partition) {
		return store.NoPartition(partition)
	}
	return nil
}

func (t *task) hiddenPartitions() (count uint64) {
	for partition := range t.store.Lockers().Users {
		if t.isHidden(partition) {
			count++
		}
	}
	return count
}

// checkAccess judges a command by the CDB's object.
func (t *task) checkAccess() error {
	scope := t.traits.Scope
	if scope == wire.NewPartition {
		return nil // a taken ID is refused, whoever has it
	}
	isOnRoot := t.key == (store.Key{}) && t.traits.Addresses&wire.Root != 0
	reachesAll := isOnRoot && (scope == wire.AllWithin || scope == wire.OneObject && len(t.Set) > 0)
	hasOwners := len(t.store.Lockers().Users) > 0
	if reachesAll && hasOwners && !t.isAdministrator() {
		return wire.Refuse(scsi.IllegalRequest, scsi.AccessDenied, "lockers have owners, so only an administrator may change or check the whole device")
	}
	return t.checkVisible(t.key.Partition)
}

// setLocker sets an attribute of a partition's locker page.
func (t *task) setLocker(tx *store.Tx, partition *store.Object, a wire.Attr) error {
	if a.ID == wire.PartitionUsers {
		users := strings.Fields(string(a.Value))
		switch {
		case len(a.Value) > wire.MaxLockerUsersLen:
			return wire.BadAttr(a.ID, "a list of users takes up to %d bytes", wire.MaxLockerUsersLen)
		case slices.Contains(a.Value, ','):
			return wire.BadAttr(a.ID, "the names of users are separated by spaces, not commas")
		case len(a.Value) > 0 && t.user == "":
			return wire.BadAttr(a.ID, "a locker's users are CHAP users, so log in as one to set them")
		case len(a.Value) > 0 && !slices.Contains(users, t.user) && !t.isAdministrator():
			return wire.BadAttr(a.ID, "a list of users that leaves you out would lock you out")
		}
		return tx.SetAttr(partition, a)
	}
	// A locker has one reservation. A deadline is kept beside the share that it comes to.
	percent, deadline := wire.Uint(a.Value), wire.Attr{ID: wire.PartitionDeadline}
	if a.ID == wire.PartitionDeadline && len(a.Value) > 0 {
		seconds := float64(int64(min(wire.Uint(a.Value[8:]), 1<<48))-int64(tx.Now)) / 1000
		if seconds <= 0 || wire.Uint(a.Value[8:]) >= 1<<48 {
			return wire.BadAttr(a.ID, "the deadline is not a time in the future")
		}
		rate := float64(wire.Uint(a.Value[:8])) / seconds
		percent, deadline = uint64(min(1e6, max(1, math.Ceil(100*rate/float64(t.device.rate))))), a
	}
	free, err := freeShare(tx, partition)
	if err != nil {
		return err
	}
	if percent > free {
		e := wire.Refuse(scsi.IllegalRequest, scsi.InsufficientResources, "the reservation needs %d%% of the device, and %d%% is free", percent, free)
		e.Attrs, e.Info, e.HasInfo = []wire.AttrID{a.ID}, free, true
		return e
	}
	share := wire.Attr{ID: wire.PartitionShare}
	if percent > 0 {
		share.Value = wire.UintValue(percent, 1)
	}
	if err := tx.SetAttr(partition, share); err != nil {
		return err
	}
	return tx.SetAttr(partition, deadline)
}

// freeShare returns the percentage of the device that no other locker has reserved.
func freeShare(tx *store.Tx, partition *store.Object) (uint64, error) {
	lockers, err := tx.Lockers()
	free := 100
	for class, r := range lockers.Reservations {
		if class != qos.Class(partition.Partition) {
			free -= r.InForce(time.UnixMilli(int64(tx.Now)))
		}
	}
	return uint64(max(0, free)), err
}
