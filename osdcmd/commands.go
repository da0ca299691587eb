package osdcmd

import (
	"osdtarget/internal/qos"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// command is one row of the table that dispatch and REPORT SUPPORTED OPERATION CODES both read.
type command struct {
	run func(*task) error
	// addresses is the kinds of object that the CDB may name. The type codes are single bits.
	addresses wire.Kind
	locks     locking
	// options checks the low four bits of byte 11.
	options optionField
}

// locking says what a command locks.
type locking uint8

const (
	reads         locking = iota // its object, shared, unless it also sets attributes
	adds                         // the same, and it changes its partition
	writes                       // its object
	writesMembers                // its whole partition
	ownLocks                     // whatever the handler asks for
)

// optionField is a field in byte 11 and its highest valid value.
type optionField struct {
	name      string
	mask, max wire.Options
}

var (
	noOptions     = optionField{}
	activeControl = optionField{"active storage control", wire.ActiveControl, 0}
	sortOrder     = optionField{"sort order", 0x0F, 0}
	flushScope    = optionField{"flush scope", 0x03, 2}
	removeScope   = optionField{"remove scope", 0x07, 1}
)

const anyKind = wire.Root | wire.Partition | wire.Collection | wire.UserObject

var commands = map[wire.Action]command{
	wire.FormatOSD:            {(*task).format, wire.Root, writes, noOptions},
	wire.ObjectStructureCheck: {(*task).structureCheck, wire.Root | wire.Partition, ownLocks, noOptions},
	wire.CreatePartition:      {(*task).createPartition, wire.Partition, ownLocks, noOptions},
	wire.RemovePartition:      {(*task).removeContainer, wire.Partition, writes, removeScope},

	wire.Create:          {(*task).create, wire.UserObject, ownLocks, activeControl},
	wire.CreateAndWrite:  {(*task).createAndWrite, wire.UserObject, ownLocks, noOptions},
	wire.CopyUserObjects: {(*task).copyObjects, wire.UserObject, ownLocks, noOptions},
	wire.Remove:          {(*task).remove, wire.UserObject, writes, activeControl},
	wire.Read:            {(*task).read, wire.UserObject, reads, activeControl},
	wire.Write:           {(*task).write, wire.UserObject, writes, activeControl},
	wire.Append:          {(*task).append, wire.UserObject, writes, noOptions},
	wire.Clear:           {(*task).clear, wire.UserObject, writes, noOptions},
	wire.Punch:           {(*task).punch, wire.UserObject, writes, noOptions},
	wire.ReadMap:         {(*task).readMap, wire.UserObject, reads, noOptions},
	wire.CompareAndSwap:  {(*task).compareAndSwap, wire.UserObject, writes, noOptions},
	wire.FetchAndAdd:     {(*task).fetchAndAdd, wire.UserObject, writes, noOptions},

	wire.GetAttributes: {(*task).getAttributes, anyKind, ownLocks, noOptions},
	wire.FindByName:    {(*task).findByName, wire.Root | wire.Partition, ownLocks, noOptions},
	wire.SetAttributes: {(*task).observe, anyKind, reads, noOptions},

	wire.CreateCollection:         {(*task).createCollection, wire.Collection, ownLocks, noOptions},
	wire.CreateTrackingCollection: {(*task).createTrackingCollection, wire.Collection, ownLocks, noOptions},
	wire.RemoveCollection:         {(*task).removeContainer, wire.Collection, writes, noOptions},
	wire.List:                     {(*task).list, wire.Root | wire.Partition, reads, sortOrder},
	wire.ListCollection:           {(*task).list, wire.Partition | wire.Collection, reads, sortOrder},
	wire.Query:                    {(*task).query, wire.Partition | wire.Collection, ownLocks, noOptions},
	wire.GetMemberAttributes:      {(*task).memberAttributes, wire.Collection, writesMembers, noOptions},
	wire.SetMemberAttributes:      {(*task).memberAttributes, wire.Collection, writesMembers, noOptions},
	wire.RemoveMemberObjects:      {(*task).memberAttributes, wire.Collection, writesMembers, noOptions},

	wire.CreateSnapshot:   {(*task).derive, wire.Partition, ownLocks, noOptions},
	wire.CreateClone:      {(*task).derive, wire.Partition, ownLocks, noOptions},
	wire.DetachClone:      {(*task).detachClone, wire.Partition, writes, noOptions},
	wire.RefreshSnapshot:  {(*task).refill, wire.Partition, ownLocks, noOptions},
	wire.RestorePartition: {(*task).refill, wire.Partition, ownLocks, noOptions},
	wire.ListVersions:     {(*task).listVersions, wire.UserObject, reads, noOptions},
	wire.RollBack:         {(*task).rollBack, wire.UserObject, writes, noOptions},
	wire.CopyToVersion:    {(*task).copyToVersion, wire.UserObject, ownLocks, noOptions},
	wire.TrimVersions:     {(*task).trimVersions, wire.UserObject, writes, noOptions},
	wire.Records:          {(*task).records, wire.Root | wire.Partition | wire.UserObject, ownLocks, noOptions},
	wire.Batch:            {(*task).batch, wire.Partition, ownLocks, noOptions},

	wire.Flush:           {(*task).flushObject, wire.UserObject, reads, flushScope},
	wire.FlushCollection: {(*task).flushContainer, wire.Collection, reads, flushScope},
	wire.FlushPartition:  {(*task).flushContainer, wire.Root | wire.Partition, reads, flushScope},
	wire.FlushOSD:        {(*task).flushContainer, wire.Root, reads, flushScope},
}

type activeCode struct {
	action  wire.Action
	control wire.Options
}

// activeCommands has the commands that a nonzero active storage control field selects.
var activeCommands = map[activeCode]command{
	{wire.Create, wire.OnFunction}:          {(*task).registerFunction, wire.Partition, ownLocks, noOptions},
	{wire.Remove, wire.OnFunction}:          {(*task).cancelFunction, wire.Partition, adds, noOptions},
	{wire.Create, wire.OnObjectBinding}:     {(*task).bind, wire.UserObject, writes, noOptions},
	{wire.Remove, wire.OnObjectBinding}:     {(*task).bind, wire.UserObject, writes, noOptions},
	{wire.Create, wire.OnCollectionBinding}: {(*task).bind, wire.Collection, writes, noOptions},
	{wire.Remove, wire.OnCollectionBinding}: {(*task).bind, wire.Collection, writes, noOptions},
	{wire.Read, wire.NetworkToNetwork}:      {(*task).runToNetwork, anyKind, ownLocks, noOptions},
	{wire.Read, wire.DiskToNetwork}:         {(*task).runToNetwork, anyKind, ownLocks, noOptions},
	{wire.Write, wire.NetworkToDisk}:        {(*task).runToDisk, wire.UserObject, ownLocks, noOptions},
	{wire.Write, wire.DiskToDisk}:           {(*task).runToDisk, wire.UserObject, ownLocks, noOptions},
}

// dispatch checks what the table knows of a command, takes its locks and runs it.
func (t *task) dispatch() error {
	c, ok := commands[t.Action]
	if t.Active != nil {
		c, ok = activeCommands[activeCode{t.Action, t.Options & wire.ActiveControl}]
	}
	if !ok {
		return wire.BadField(wire.FieldAction, "%v is not supported", t.Action)
	}
	if value := t.Options & c.options.mask; value > c.options.max {
		return wire.BadField(wire.FieldOptions, "%s %d is not supported", c.options.name, value)
	}
	// Every method gets strict isolation. osc-osd's client puts a flush scope in these bits.
	const reservedMethods = 1<<3 | 1<<6 | 1<<7
	if reservedMethods>>t.Isolation&1 != 0 && c.options != flushScope {
		return wire.BadField(wire.FieldIsolation, "isolation method %d is reserved", t.Isolation)
	}
	// An ID that the command has no use for is a reserved field.
	t.addresses = c.addresses
	if t.addresses != wire.Root {
		t.key = key(t.Partition, 0)
	}
	if t.addresses&(wire.Collection|wire.UserObject) != 0 {
		t.key = key(t.Partition, t.Object)
	}
	t.step = wire.StepCommand
	if err := t.checkAccess(); err != nil {
		return err
	}
	var err error
	if t.turn, err = t.device.scheduler.Wait(t.ctx, t.store.Lockers().Reservations, qos.Class(t.key.Partition)); err != nil {
		return err
	}
	if c.locks != ownLocks {
		if err := t.lock(t.claim(c.locks)); err != nil {
			return err
		}
	}
	return c.run(t)
}

// claim returns the lock that goes with the addressed object.
func (t *task) claim(how locking) store.Claim {
	isContainer := t.key.ID == 0
	switch {
	case how == writesMembers && (t.Action != wire.GetMemberAttributes || len(t.Set) > 0):
		return store.Claim{Key: key(t.Partition, 0), Exclusive: !isContainer && t.Partition != 0, Changes: true}
	case how == writes:
		// A bad address must not lock the partition or root that it happens to name.
		return store.Claim{Key: t.key, Exclusive: !isContainer || t.addresses == kindAt(t.key), Changes: true, EvenUnfinished: t.Action == wire.RemovePartition}
	}
	// The attributes of the root and of partitions change in transactions alone.
	return store.Claim{Key: t.key, Exclusive: len(t.Set) > 0 && !isContainer, Changes: len(t.Set) > 0 || how == adds}
}

func (t *task) lock(claims ...store.Claim) error { return t.store.Lock(t.ctx, &t.locks, claims...) }
