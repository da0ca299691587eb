package osdcmd

import (
	"bytes"
	"maps"
	"sync"
	"time"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// HasKeys reports whether the store has a master key. Without one, NOSEC is the only security method.
func (d *Device) HasKeys() bool { return d.store.Policy().HasKeys() }

// RootIsSecured reports whether commands on the root must be signed.
func (d *Device) RootIsSecured() bool { return d.store.Policy().Root != wire.NoSecurity }

// startSecurity gives a store that has no master key this one, if any, and starts a boot epoch in a store with keys.
func (d *Device) startSecurity(master security.Key) error {
	d.systemID = security.SystemIDOf(d.store.Serial())
	if !d.HasKeys() && len(master) == 0 {
		return nil
	}
	if d.HasKeys() && len(master) > 0 {
		d.log.Info("the store has a master key already, so the one that was given is ignored")
	}
	var nonceBound attrdb.Millis
	err := d.store.Reclaim(func(tx *store.Tx) (err error) {
		if !d.HasKeys() {
			first := store.StoredKey{KeyPair: security.KeyPair{Authentication: master, Generation: master}}
			if err := tx.SetKey(store.KeyName{Level: wire.MasterKey}, first); err != nil {
				return err
			}
		}
		nonceBound, err = tx.NextBootEpoch()
		return err
	})
	if err == nil {
		d.nonces.start(nonceBound, d.store.Now())
	}
	return err
}

func (t *task) keyToSet() store.KeyName {
	switch k := t.NewKey(); k.Level {
	case wire.WorkingKey:
		return store.KeyName{Level: k.Level, Partition: attrdb.ID(t.Partition), Version: k.Version}
	case wire.PartitionKey:
		return store.KeyName{Level: k.Level, Partition: attrdb.ID(t.Partition)}
	default:
		return store.KeyName{Level: k.Level}
	}
}

func parentKey(name store.KeyName) store.KeyName {
	switch name.Level {
	case wire.WorkingKey:
		return store.KeyName{Level: wire.PartitionKey, Partition: name.Partition}
	case wire.PartitionKey:
		return store.KeyName{Level: wire.RootKey}
	default:
		return store.KeyName{Level: wire.MasterKey}
	}
}

func (t *task) setKey() error {
	name, k := t.keyToSet(), t.NewKey()
	switch {
	case k.Level == wire.MasterKey:
		return wire.BadField(wire.FieldOptions, "the key to set is 1 (root), 2 (partition) or 3 (working)")
	case k.Level == wire.RootKey && t.Partition != 0:
		return wire.BadField(wire.FieldPartition, "the root key is in partition 0")
	}
	parent, _ := t.policy.Key(parentKey(name))
	pair := parent.Derive(t.signature.capabilities[0].Algorithm, k.Seed[:])
	return t.storeKey(name, store.StoredKey{KeyPair: pair, Identifier: k.Identifier})
}

// storeKey sets a key durably, unless the one that the command was verified with has been replaced since.
func (t *task) storeKey(name store.KeyName, key store.StoredKey) error {
	t.FUA = true
	return t.change(func(tx *store.Tx) error {
		verifiedWith, _ := t.policy.Key(parentKey(name))
		if now, _ := t.store.Policy().Key(parentKey(name)); !bytes.Equal(now.Generation, verifiedWith.Generation) {
			return wire.BadField(wire.FieldRequestValue, "the key that signed the command has just been replaced")
		}
		if err := t.find(tx); err != nil {
			return err
		}
		return tx.SetKey(name, key)
	})
}

// exchangeTime is how long step 1 of SET MASTER KEY may come after step 0.
const exchangeTime = 10 * time.Second

// exchange is a step 0 of SET MASTER KEY.
type exchange struct {
	clientValue, deviceValue []byte
	seed                     security.Key
	master                   security.KeyPair
	deadline                 time.Time
}

// exchangeTable has the latest exchange of each nexus, by its security token.
type exchangeTable struct {
	mu      sync.Mutex
	byToken map[string]exchange
}

func (x *exchangeTable) put(token []byte, e exchange, now time.Time) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.byToken == nil {
		x.byToken = map[string]exchange{}
	}
	maps.DeleteFunc(x.byToken, func(_ string, old exchange) bool { return now.After(old.deadline) })
	x.byToken[string(token)] = e
}

// pendingExchange returns the step 0 that a step 1 follows. One from before the master key last changed is void.
func (t *task) pendingExchange() (exchange, error) {
	x := &t.device.exchanges
	x.mu.Lock()
	defer x.mu.Unlock()
	e := x.byToken[string(t.token)]
	master, _ := t.policy.Key(store.KeyName{Level: wire.MasterKey})
	if t.store.HostTime().After(e.deadline) || !bytes.Equal(e.master.Generation, master.Generation) {
		return e, wire.Refuse(scsi.IllegalRequest, scsi.CommandSequenceError, "step 1 must come within %v of a step 0 of the same session", exchangeTime)
	}
	return e, nil
}

func (t *task) nextMasterKey(algorithm wire.Algorithm) (security.KeyPair, error) {
	e, err := t.pendingExchange()
	if err != nil {
		return security.KeyPair{}, err
	}
	return e.master.Derive(algorithm, e.seed), nil
}

func (t *task) setMasterKey() error {
	step, allocation, err := t.MasterKeyStep()
	if err != nil {
		return err
	}
	if step.Step == 0 {
		return t.exchangeSeed(step.ClientValue, allocation)
	}
	e, err := t.pendingExchange()
	if err != nil {
		return err
	}
	if !bytes.Equal(step.ClientValue, e.clientValue) || !bytes.Equal(step.DeviceValue, e.deviceValue) {
		return wire.BadList("step 1 must repeat both values of step 0")
	}
	pair := e.master.Derive(t.signature.capabilities[0].Algorithm, e.seed)
	return t.storeKey(store.KeyName{Level: wire.MasterKey}, store.StoredKey{KeyPair: pair, Identifier: step.Identifier})
}

func (t *task) exchangeSeed(clientValue []byte, allocation uint64) error {
	own := security.NewExchange()
	seed, err := own.Seed(clientValue, t.device.systemID)
	if err != nil {
		return wire.BadList("%v", err)
	}
	reply := t.reply(allocation)
	reply.write(wire.ExchangeReply(own.Public))
	t.send(reply, allocation)
	if err := t.observe(); err != nil {
		return err
	}
	master, _ := t.policy.Key(store.KeyName{Level: wire.MasterKey})
	now := t.store.HostTime()
	e := exchange{clientValue: bytes.Clone(clientValue), deviceValue: own.Public, seed: seed, master: master.KeyPair, deadline: now.Add(exchangeTime)}
	t.device.exchanges.put(t.token, e, now)
	return nil
}
