package client

import (
	"context"
	"math"
	"math/rand/v2"

	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
)

// WithKeys returns a client on the same connection that signs whatever the device wants signed, and so needs no grants.
// It gives the device and its partitions their keys when they first need them. It fails with [ErrNoMasterKey] or
// [ErrWrongKeys] unless the device proves that it has the master key.
func (c *Client) WithKeys(ctx context.Context, keys *Keyring) (*Client, error) {
	o := &owner{signer: signer{transport: c.transport}, keys: keys, policies: map[ID]policy{}}
	_, err := o.securityToken(ctx) // which only a device with a master key has
	if err != nil {
		return nil, err
	}
	if o.systemID, err = o.readSystemID(ctx); err != nil {
		return nil, err
	}
	if _, err := o.currentLadder(ctx); err != nil {
		return nil, err
	}
	signing := c.signingCopy()
	signing.owner = o
	return signing, nil
}

// signingCopy returns a client on the same connection, whose commands leave room for a signature.
func (c *Client) signingCopy() *Client {
	signing := New(c.transport)
	signing.exactNames = c.exactNames
	signing.maxDataOut -= security.Overhead
	return signing
}

func (c *Client) needKeys(doing string) error {
	if c.owner == nil {
		return fail(ErrPermission, "%s takes the device's keys", doing)
	}
	return nil
}

// Secure makes the device refuse every command on the partition that is not signed with this method or a stronger one.
// [wire.NoSecurity] opens it to all again. Its snapshots follow it, and its clones keep the method that they have.
func (p *Partition) Secure(ctx context.Context, method wire.Method) error {
	if err := p.client.needKeys("securing a partition"); err != nil {
		return err
	}
	defer p.client.owner.forget()
	err := p.makingDefault(ctx, func() error {
		// With a key from the start, owners on other machines never race to set one.
		if _, err := p.client.owner.policyOf(ctx, p.partition, true); err != nil {
			return err
		}
		return p.set(ctx, wire.Attr{ID: wire.PartitionSecurity, Value: []byte{byte(method)}})
	})
	if err != nil {
		return err
	}
	return p.Flush(ctx)
}

// Secure is [Partition.Secure] for the root, without which anybody may create partitions and read their names.
// The method is also that of new partitions. Those that exist keep theirs.
func (c *Client) Secure(ctx context.Context, method wire.Method) error {
	if err := c.needKeys("securing the device"); err != nil {
		return err
	}
	value := []byte{byte(method)}
	if err := c.set(ctx, wire.Attr{ID: wire.RootSecurity, Value: value}, wire.Attr{ID: wire.RootNewSecurity, Value: value}); err != nil {
		return err
	}
	return c.Flush(ctx)
}

// Method returns the weakest method that the partition accepts.
func (p *Partition) Method(ctx context.Context) (wire.Method, error) {
	values, err := p.get(ctx, wire.PartitionSecurity)
	if err != nil || len(values) == 0 {
		return wire.NoSecurity, err
	}
	return wire.Method(wire.Uint(values[0].Value)), nil
}

// Revoke takes back every grant of the object, by giving it another policy tag.
// In a snapshot that fails with [ErrReadOnly], and [Partition.RotateKey] is the way.
func (o *Object) Revoke(ctx context.Context) error {
	// A random tag, unlike the next one, does not come again after a restore.
	tag := 1 + rand.Uint32N(math.MaxInt32-1)
	if err := o.set(ctx, wire.Attr{ID: wire.UserPolicyTag, Value: be.AppendUint32(nil, tag)}); err != nil {
		return err
	}
	return o.Flush(ctx)
}

// RotateKey takes back every grant in the partition. Those in its snapshots and clones, which have keys of their own, stay.
func (p *Partition) RotateKey(ctx context.Context) error {
	return p.client.changeKeys(ctx, func(l *ladder) error {
		_, err := l.renewWorkingKey(ctx, p.partition)
		return err
	})
}

// RotateKeys takes back every grant on the device, in one step.
func (c *Client) RotateKeys(ctx context.Context) error {
	// This erases all keys below the root's, and no partition gets the same working key again.
	return c.changeKeys(ctx, func(l *ladder) error { return l.setKey(ctx, wire.RootKey, 0, fixedKeyID) })
}

// RotateMasterKey is [Client.RotateKeys] that also makes every other copy of the keys useless. The new
// master key is in the [Keyring], and in their file, before the device gets it, so a crash locks nobody out.
func (c *Client) RotateMasterKey(ctx context.Context) error {
	return c.changeKeys(ctx, func(l *ladder) error { return l.replaceMaster(ctx, c.owner.keys.add) })
}

func (c *Client) changeKeys(ctx context.Context, change func(*ladder) error) error {
	if err := c.needKeys("rotating a key"); err != nil {
		return err
	}
	c.owner.forget()
	defer c.owner.forget()
	ladder, err := c.owner.currentLadder(ctx)
	if err != nil {
		return err
	}
	c.owner.changing.Lock()
	defer c.owner.changing.Unlock()
	return change(ladder)
}
