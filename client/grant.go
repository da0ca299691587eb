package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
)

// Access is a set of things that a [Grant] allows.
type Access uint8

// The kinds of access. All but AllowAppend also show the object's attributes.
const (
	// AllowRead is for reading the data.
	AllowRead Access = 1 << iota
	// AllowAppend is for adding to the end.
	AllowAppend
	// AllowWrite is for changing the data in place, as [Object.Overwrite] does, and for adding to it.
	AllowWrite
	// AllowSetAttrs is for setting attributes, the name and limits among them, but for defining no new names.
	AllowSetAttrs
	// AllowRemove is for removing the object.
	AllowRemove
)

// accesses has a row for each kind. Whatever changes an object may flush it too.
var accesses = []struct {
	access      Access
	word        string
	permissions wire.Permissions
}{
	{access: AllowRead, word: "read", permissions: wire.MayRead | wire.MayGetAttrs},
	{access: AllowAppend, word: "append", permissions: wire.MayAppend | wire.MayManageObject},
	{access: AllowWrite, word: "write", permissions: wire.MayWrite | wire.MayAppend | wire.MayGetAttrs | wire.MayManageObject},
	{access: AllowSetAttrs, word: "set-attrs", permissions: wire.MaySetAttrs | wire.MayGetAttrs | wire.MayManageObject},
	{access: AllowRemove, word: "remove", permissions: wire.MayRemove | wire.MayGetAttrs},
}

// ParseAccess reads a list such as "read,append".
func ParseAccess(list string) (Access, error) {
	var all Access
	for word := range strings.SplitSeq(list, ",") {
		var one Access
		for _, row := range accesses {
			if strings.EqualFold(row.word, strings.TrimSpace(word)) {
				one = row.access
			}
		}
		if one == 0 {
			return 0, fmt.Errorf("%.40q is not one of %v", word, ^Access(0))
		}
		all |= one
	}
	return all, nil
}

func (a Access) String() string {
	var words []string
	for _, row := range accesses {
		if a&row.access != 0 {
			words = append(words, row.word)
		}
	}
	return strings.Join(words, ",")
}

func (a Access) permissions() (all wire.Permissions) {
	for _, row := range accesses {
		if a&row.access != 0 {
			all |= row.permissions
		}
	}
	return all
}

// Grant is a credential for one object. Its holder may not look anything up,
// so it also carries the names that were in use when it was made. It prints without its key.
type Grant struct {
	credential                security.Credential
	objectName, partitionName string
	// names is the part of the partition's names page that the holder needs.
	names map[uint32][]byte
}

// Grant returns what lets somebody else use the object for so long, by the device's clock. It takes a client from
// [Client.WithKeys]. It keeps nobody from anything unless the partition is secured: see [Partition.Secure].
func (o *Object) Grant(ctx context.Context, access Access, lifetime time.Duration) (*Grant, error) {
	if err := o.client.needKeys("making a grant"); err != nil {
		return nil, err
	}
	if access.permissions() == 0 || lifetime < time.Millisecond {
		return nil, errors.New("a grant must allow something, and for some time")
	}
	owner := o.client.owner
	owner.forget() // a key that has been rotated elsewhere would make a grant that never works
	known, err := owner.policyOf(ctx, o.partition, true)
	if err != nil {
		return nil, err
	}
	object, objectErr := o.Get(ctx, nameKey, "created", "policy-tag")
	partition, partitionErr := o.parent().Get(ctx, nameKey)
	root, rootErr := o.client.Get(ctx, "clock")
	names, namesErr := o.namesToGrant(ctx, access)
	if err := cmp.Or(objectErr, partitionErr, rootErr, namesErr); err != nil {
		return nil, err
	}
	if known.method == wire.NoSecurity {
		known.method = wire.AllData // which suits the partition however it is secured later
	}
	capability := capabilityFor(wire.Need{Kind: wire.UserObject, Partition: o.partition, Object: o.object, Permissions: access.permissions()}, known.method)
	capability.Expiry = uint64(root["clock"].Time().Add(lifetime).UnixMilli())
	capability.Created = uint64(object["created"].Time().UnixMilli())
	capability.Tag = uint32(object["policy-tag"].Uint())
	if capability.Tag == 0 {
		return nil, errors.New("the object's policy tag is 0, so a grant could not be taken back; revoke the object first")
	}
	return &Grant{
		credential: security.Issue(known.key.secret, capability, owner.systemID),
		objectName: object[nameKey].String(), partitionName: partition[nameKey].String(), names: names,
	}, nil
}

// namesToGrant gives away the names of other objects' attributes only to somebody who may set them.
func (o *Object) namesToGrant(ctx context.Context, access Access) (map[uint32][]byte, error) {
	if access.permissions()&wire.MayGetAttrs == 0 {
		return map[uint32][]byte{}, nil
	}
	names, err := o.parent().page(ctx, wire.NamesPage)
	if err != nil || access&AllowSetAttrs != 0 {
		return names, err
	}
	values, err := o.page(ctx, wire.NamedValuesPage)
	maps.DeleteFunc(names, func(number uint32, _ []byte) bool { return values[number] == nil })
	return names, err
}

// Partition returns the ID of the object's partition.
func (g *Grant) Partition() ID { return g.credential.Capability.Partition }

// Object returns the object's ID.
func (g *Grant) Object() ID { return g.credential.Capability.Object }

// Name returns the name that the object had when the grant was made, or "".
func (g *Grant) Name() string { return g.objectName }

// Expires returns when the grant ends, by the device's clock.
func (g *Grant) Expires() time.Time {
	return time.UnixMilli(int64(g.credential.Capability.Expiry)).UTC()
}

// Access returns what the grant allows.
func (g *Grant) Access() (all Access) {
	for _, row := range accesses {
		if g.credential.Capability.Permissions&row.permissions == row.permissions {
			all |= row.access
		}
	}
	return all
}

// Format implements [fmt.Formatter].
func (g Grant) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "%v on %s until %s", g.Access(), printable(cmp.Or(g.objectName, g.Object().String())), g.Expires().Format(time.RFC3339))
}
