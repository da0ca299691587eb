package osdcmd

import (
	"errors"
	"math"
	"time"

	"osdtarget/attrdb"
	"osdtarget/objstore"
	"osdtarget/osdcmd/internal/signing"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// In a store without keys the policy pages have only tags, which mean nothing, and say that NOSEC is all there is.

const (
	// maxNonceWindow is the most that a partition's window of nonces may reach, either way.
	maxNonceWindow = time.Hour
	// clockSlack is how far behind the host's anybody who may set the clock can set it.
	clockSlack = 2 * time.Second
)

func isTag(id wire.AttrID) bool {
	return id == wire.UserPolicyTag || id == wire.CollectionPolicyTag || id == wire.PartitionPolicyTag
}

// storedPolicy is for an attribute that has a default once the store has keys.
func storedPolicy(unset uint64, ids ...wire.AttrID) {
	for _, id := range ids {
		info, _ := id.Info()
		compute(func(v view) ([]byte, error) {
			value, err := v.tx.Attr(v.o, id)
			if value == nil && (v.device.HasKeys() || id == wire.RootSecurity) {
				value = wire.UintValue(unset, info.Size)
			}
			return value, err
		}, id)
	}
}

// withKeys is for a number that is undefined until the store has keys.
func withKeys(get func(view) uint64, ids ...wire.AttrID) {
	for _, id := range ids {
		info, _ := id.Info()
		compute(func(v view) ([]byte, error) {
			if !v.device.HasKeys() {
				return nil, nil
			}
			return wire.UintValue(get(v), info.Size), nil
		}, id)
	}
}

func keyIdentifier(level wire.KeyLevel, version int, id wire.AttrID) {
	compute(func(v view) (_ []byte, err error) {
		policy := v.store.Policy()
		if v.setsKey() {
			policy, err = v.tx.Policy()
		}
		if key, isSet := policy.Key(store.KeyName{Level: level, Partition: v.o.Partition, Version: uint8(version)}); isSet {
			return key.Identifier[:], err
		}
		return nil, err
	}, id)
}

func computePolicy() {
	always := func(n uint64) func(view) uint64 { return func(view) uint64 { return n } }
	storedPolicy(uint64(wire.FirstTag), wire.UserPolicyTag, wire.CollectionPolicyTag, wire.PartitionPolicyTag, wire.PartitionNewTag)
	storedPolicy(uint64(wire.NoSecurity), wire.RootSecurity, wire.RootNewSecurity, wire.PartitionSecurity)
	storedPolicy(uint64(store.DefaultNonceWindow.Milliseconds()), wire.PartitionOldestNonce, wire.PartitionNewestNonce)
	withKeys(always(uint64(maxNonceWindow.Milliseconds())), wire.RootOldestNonce, wire.RootNewestNonce)
	withKeys(always(min(maxNonces, math.MaxUint16)), wire.PartitionNonceDepth)
	withKeys(always(0), wire.PartitionFrozenKeys)
	withKeys(always(wire.ExchangeGroup), wire.RootExchangeGroups[0])
	withKeys(func(v view) uint64 { return uint64(v.store.Policy().BootEpoch) }, wire.RootBootEpoch)
	withKeys(func(v view) uint64 { return uint64(v.store.Now()) }, wire.RootAdjustableClock)
	for i, code := range signing.Codes {
		withKeys(always(uint64(code)), wire.RootAlgorithms[i])
	}
	number(func(v view) uint64 {
		const onlyNoSecurity, allFour = 0x0100, 0x0F00
		if v.device.HasKeys() {
			return allFour
		}
		return onlyNoSecurity
	}, wire.RootSecurityMethods)
	keyIdentifier(wire.MasterKey, 0, wire.RootMasterKeyID)
	keyIdentifier(wire.RootKey, 0, wire.RootKeyID)
	keyIdentifier(wire.PartitionKey, 0, wire.PartitionKeyID)
	for version, id := range wire.PartitionWorkingKeyIDs {
		keyIdentifier(wire.WorkingKey, version, id)
	}
}

// setPolicy sets an attribute of a page that [wire.Page.IsPolicy].
func (t *task) setPolicy(tx *store.Tx, o *store.Object, a wire.Attr) error {
	n := wire.Uint(a.Value)
	isMethod := a.ID == wire.RootSecurity || a.ID == wire.RootNewSecurity || a.ID == wire.PartitionSecurity
	isWindow := a.ID == wire.PartitionOldestNonce || a.ID == wire.PartitionNewestNonce
	switch {
	case !t.device.HasKeys() && (isTag(a.ID) || isMethod && n == uint64(wire.NoSecurity)):
	case !t.device.HasKeys():
		return wire.BadAttr(a.ID, "the store has no master key, without which attribute %v cannot be set; see serve --master-key-file", a.ID)
	case isMethod && n > uint64(wire.AllData):
		return wire.BadAttr(a.ID, "security method %d is not supported", n)
	case isWindow && n > uint64(maxNonceWindow.Milliseconds()):
		return wire.BadAttr(a.ID, "a nonce may be at most %d milliseconds from the clock", maxNonceWindow.Milliseconds())
	case (isTag(a.ID) || a.ID == wire.PartitionNewTag) && uint32(n)&wire.Fence != 0:
		return wire.BadAttr(a.ID, "only the device sets bit 31 of a tag")
	case a.ID.Page == wire.AccessPage && len(a.Value)%8 != 0:
		return wire.BadAttr(a.ID, "a list of allowed attributes has 8 bytes for each")
	case a.ID == wire.RootAdjustableClock:
		return t.setClock(tx, a)
	}
	return tx.SetAttr(o, a)
}

func (t *task) setClock(tx *store.Tx, a wire.Attr) error {
	const latest = 1 << 43 // the year 2248
	now := attrdb.Millis(wire.Uint(a.Value))
	if len(a.Value) == 0 || now >= latest {
		return wire.BadAttr(a.ID, "the clock takes a time before the year 2248")
	}
	// Going back brings expired capabilities to life, and so touches every partition.
	if int64(now) < t.store.HostTime().Add(-clockSlack).UnixMilli() {
		if err := t.needMethod(t.store.Policy().Strongest); err != nil {
			return err
		}
	}
	return tx.SetClock(now)
}

// isVeiled reports whether a command that lists partitions may not see an attribute of one, because its method is too weak for that.
func (v view) isVeiled(id wire.AttrID) bool {
	isPublic := id == wire.PartitionName || id == wire.PartitionID || id.Page == wire.CurrentCommandPage
	return v.grants != nil && v.o.Kind == attrdb.Partition && !isPublic && v.policy.Of(v.o.Partition).Method > v.method()
}

// fenceIfDamaged follows a command that has failed, while its locks are still held.
func (t *task) fenceIfDamaged(err error) {
	isOwnData := t.traits.Addresses == wire.UserObject && t.traits.Locks != wire.LockInHandler && len(t.grants) <= 1
	if errors.Is(err, objstore.ErrDamaged) && isOwnData && t.device.HasKeys() {
		if err := t.store.Fence(t.key); err != nil {
			t.device.log.Error("cannot fence a damaged object", "partition", t.Partition, "object", t.Object, "err", err)
		}
	}
}
