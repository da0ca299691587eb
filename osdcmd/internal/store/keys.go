package store

import (
	"errors"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
)

// KeyName names one key of the hierarchy. The master and the root key are in partition 0, and only working keys have versions.
type KeyName struct {
	Level     wire.KeyLevel
	Partition attrdb.ID
	Version   uint8
}

func (n KeyName) slot() int { return int(n.Level) + int(n.Version) }

// StoredKey is a key, and the identifier that its setter gave it.
type StoredKey struct {
	security.KeyPair
	Identifier wire.KeyID
}

// Key returns one, and whether it is set.
func (p *Policy) Key(name KeyName) (StoredKey, bool) {
	key, isSet := p.keys[name]
	return key, isSet
}

// HasKeys reports whether the store has a master key.
func (p *Policy) HasKeys() bool {
	_, has := p.keys[KeyName{Level: wire.MasterKey}]
	return has
}

func (tx *Tx) loadKeys(p *Policy) error {
	secrets, err := tx.s.db.Secrets()
	p.keys = make(map[KeyName]StoredKey, len(secrets))
	for _, s := range secrets {
		level := min(s.Slot, int(wire.WorkingKey))
		key := StoredKey{KeyPair: security.KeyPair{Authentication: s.Authentication, Generation: s.Generation}}
		copy(key.Identifier[:], s.Identifier)
		p.keys[KeyName{Level: wire.KeyLevel(level), Partition: s.Partition, Version: uint8(s.Slot - level)}] = key
	}
	return err
}

// SetKey stores a key, and erases all that are below it.
func (tx *Tx) SetKey(name KeyName, key StoredKey) (err error) {
	db := tx.s.db
	tx.policyChanged = true
	if name.Level < wire.PartitionKey {
		err = db.DeletePartitionSecrets()
	}
	if name.Level < wire.WorkingKey {
		err = errors.Join(err, db.DeleteSecrets(name.Partition, name.slot()))
	}
	return errors.Join(err, db.SetSecret(attrdb.Secret{
		Partition: name.Partition, Slot: name.slot(),
		Identifier: key.Identifier[:], Authentication: key.Authentication, Generation: key.Generation,
	}))
}
