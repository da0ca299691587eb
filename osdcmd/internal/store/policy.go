package store

import (
	"bytes"
	"errors"
	"time"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/wire"
)

// DefaultNonceWindow is how far a nonce's time may at first be from the clock, either way.
const DefaultNonceWindow = 5 * time.Minute

// Policy is what every command needs of the keys and the policy pages. It never changes once it is published.
type Policy struct {
	keys map[KeyName]StoredKey
	// partitions has every partition, and partition 0, unless nothing is secured and there are no keys.
	partitions map[attrdb.ID]PartitionPolicy
	// Root is the default method of the root, ForNew that of new partitions, and Strongest the highest in force.
	Root, ForNew, Strongest wire.Method
	BootEpoch               uint16
	clockOffset             time.Duration
}

// PartitionPolicy is a partition's policy page.
type PartitionPolicy struct {
	Method                   wire.Method
	OldestNonce, NewestNonce attrdb.Millis
	// newTag is nil for the usual one.
	newTag []byte
}

var usualPolicy = PartitionPolicy{OldestNonce: attrdb.Millis(DefaultNonceWindow.Milliseconds()), NewestNonce: attrdb.Millis(DefaultNonceWindow.Milliseconds())}

// Policy returns that of the last transaction, at no cost.
func (s *Store) Policy() *Policy { return s.policy.Load() }

// Of returns the policy of a partition. Partition 0, and one that does not exist, have the root's method.
func (p *Policy) Of(partition attrdb.ID) PartitionPolicy {
	own, exists := p.partitions[partition]
	if !exists {
		own = usualPolicy
	}
	if !exists || partition == 0 {
		own.Method = p.Root
	}
	return own
}

// Policy returns the policy with the transaction's own changes.
func (tx *Tx) Policy() (*Policy, error) {
	db, p := tx.s.db, &Policy{partitions: map[attrdb.ID]PartitionPolicy{}}
	set := func(partition attrdb.ID, number uint32, value []byte) {
		own := p.partitions[partition]
		own.set(number, value)
		p.partitions[partition], p.Strongest = own, max(p.Strongest, own.Method)
	}
	keysErr := tx.loadKeys(p)
	record, recordErr := db.Security()
	p.BootEpoch, p.clockOffset = record.BootEpoch, time.Duration(record.ClockOffset)*time.Millisecond
	if record == (attrdb.Security{}) && !p.HasKeys() {
		return p, errors.Join(keysErr, recordErr)
	}
	ids, err := db.PartitionIDs()
	for _, id := range append(ids, 0) {
		p.partitions[id] = usualPolicy
	}
	err = errors.Join(keysErr, recordErr, err, db.PartitionPage(uint32(wire.PartitionPolicyPage), set))
	err = errors.Join(err, db.Attrs(Key{}, uint32(wire.PartitionPolicyPage), uint32(wire.RootPolicyPage), func(id attrdb.AttrID, value []byte) error {
		switch {
		case id.Page == uint32(wire.PartitionPolicyPage):
			set(0, id.Number, value)
		case id == dbAttr(wire.RootSecurity):
			p.Root = wire.Method(wire.Uint(value))
		case id == dbAttr(wire.RootNewSecurity):
			p.ForNew = wire.Method(wire.Uint(value))
		}
		return nil
	}))
	p.Root = max(p.Root, p.partitions[0].Method)
	p.Strongest = max(p.Strongest, p.Root)
	return p, err
}

func (p *PartitionPolicy) set(number uint32, value []byte) {
	switch number {
	case wire.PartitionSecurity.Number:
		p.Method = wire.Method(wire.Uint(value))
	case wire.PartitionOldestNonce.Number:
		p.OldestNonce = attrdb.Millis(wire.Uint(value))
	case wire.PartitionNewestNonce.Number:
		p.NewestNonce = attrdb.Millis(wire.Uint(value))
	case wire.PartitionNewTag.Number:
		p.newTag = bytes.Clone(value)
	}
}

// inheritPolicy gives a new object its first tag, and a new partition its method.
func (tx *Tx) inheritPolicy(o, parent *Object) error {
	p := tx.s.Policy()
	if !p.HasKeys() {
		return nil
	}
	if o.Kind == attrdb.Partition {
		if err := tx.setMethod(o.Key, p.ForNew); err != nil {
			return err
		}
	}
	if tag := p.Of(parent.Partition).newTag; tag != nil {
		return tx.SetDeviceAttr(o.Key, wire.Attr{ID: tagAttr(o), Value: tag})
	}
	return nil
}

func (tx *Tx) setMethod(partition Key, method wire.Method) error {
	tx.policyChanged = true
	attr := wire.Attr{ID: wire.PartitionSecurity}
	if method != wire.NoSecurity {
		attr.Value = []byte{byte(method)}
	}
	return tx.SetDeviceAttr(partition, attr)
}

// ownPolicy is what a partition in a store with keys keeps when it is filled from another.
var ownPolicy = []wire.AttrID{
	wire.PartitionSecurity, wire.PartitionOldestNonce, wire.PartitionNewestNonce, wire.PartitionPolicyTag, wire.PartitionNewTag,
}

// rootPolicy returns the root's attributes that a store with keys keeps when it is formatted.
func (tx *Tx) rootPolicy() (kept []wire.Attr, err error) {
	if !tx.s.Policy().HasKeys() {
		return nil, nil
	}
	err = tx.Attrs(&Object{}, wire.AllPages, func(a wire.Attr) error {
		if a.ID.Page.IsPolicy() {
			kept = append(kept, wire.Attr{ID: a.ID, Value: bytes.Clone(a.Value)})
		}
		return nil
	})
	return kept, err
}

// SetClock makes the device's clock show this time now.
func (tx *Tx) SetClock(now attrdb.Millis) error {
	tx.policyChanged = true
	return tx.changeSecurity(func(s *attrdb.Security) { s.ClockOffset += now - tx.Now })
}

// HostTime returns what the clock would show had it never been set.
func (s *Store) HostTime() time.Time {
	if s.options.Clock == nil {
		return time.Now()
	}
	return s.options.Clock()
}

// Time returns the time by the device's clock.
func (s *Store) Time() time.Time { return s.HostTime().Add(s.Policy().clockOffset) }

// Now is Time as timestamps hold it.
func (s *Store) Now() attrdb.Millis { return attrdb.Millis(s.Time().UnixMilli()) }

func (tx *Tx) changeSecurity(change func(*attrdb.Security)) error {
	record, err := tx.s.db.Security()
	if err != nil {
		return err
	}
	change(&record)
	return tx.s.db.SetSecurity(record)
}

// NextBootEpoch starts one, and returns the bound on the nonces of those before it.
func (tx *Tx) NextBootEpoch() (nonceBound attrdb.Millis, err error) {
	tx.policyChanged, tx.mustSync = true, true
	err = tx.changeSecurity(func(s *attrdb.Security) { s.BootEpoch, nonceBound = max(1, s.BootEpoch+1), s.NonceBound })
	return nonceBound, err
}

// SetNonceBound durably records a time that no accepted nonce is after.
func (s *Store) SetNonceBound(bound attrdb.Millis) error {
	err := s.Reclaim(func(tx *Tx) error {
		return tx.changeSecurity(func(s *attrdb.Security) { s.NonceBound = bound })
	})
	if err != nil {
		return err
	}
	return s.SyncChanges()
}
