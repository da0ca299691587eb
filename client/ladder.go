package client

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"

	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
)

const (
	algorithm = wire.HMACSHA256
	// maxCredentials is how many a working key keeps for the next command.
	maxCredentials = 4096
)

// fixedKeyID is that of the keys which never sign a grant, and so never need to change.
var fixedKeyID = wire.KeyID([]byte("derived"))

// ladder is the keys that follow from one master key on one device. Each seed follows from the key's place and identifier,
// so nothing but the master key has to be kept. Only a partition's working key signs grants, and its identifier is random.
type ladder struct {
	*signer
	systemID     security.SystemID
	master, root security.KeyPair
	// top is partition 0's working key, which signs for the root and for partitions.
	top *workingKey
}

func newLadder(s *signer, systemID security.SystemID, master security.KeyPair) *ladder {
	l := &ladder{signer: s, systemID: systemID, master: master}
	l.root = derive(master, l.newKey(wire.RootKey, 0, fixedKeyID))
	l.top = l.workingKey(0, fixedKeyID)
	return l
}

func (l *ladder) newKey(level wire.KeyLevel, partition ID, id wire.KeyID) wire.NewKey {
	sum := sha256.Sum256(slices.Concat(l.systemID[:], be.AppendUint64([]byte{byte(level)}, uint64(partition)), id[:]))
	key := wire.NewKey{Level: level, Identifier: id}
	copy(key.Seed[:], sum[:])
	return key
}

func derive(parent security.KeyPair, key wire.NewKey) security.KeyPair {
	return parent.Derive(algorithm, key.Seed[:])
}

func (l *ladder) partitionKey(partition ID) security.KeyPair {
	return derive(l.root, l.newKey(wire.PartitionKey, partition, fixedKeyID))
}

func (l *ladder) workingKey(partition ID, id wire.KeyID) *workingKey {
	pair := derive(l.partitionKey(partition), l.newKey(wire.WorkingKey, partition, id))
	return &workingKey{secret: pair.Authentication, systemID: l.systemID, issued: map[wire.Capability]security.Credential{}}
}

// establish makes sure that the device has the top key, and sets it if it has none.
func (l *ladder) establish(ctx context.Context) (err error) {
	for range maxKeyChanges {
		if _, err = l.get(ctx, 0, wire.RootClock); !refusedAt(err, wire.FieldKeyVersion) {
			return err
		}
		// Another owner who does the same can erase a key between these commands.
		if err = l.setKey(ctx, wire.WorkingKey, 0, fixedKeyID); err != nil && !refusedAt(err, wire.FieldKeyVersion) {
			return err
		}
	}
	return err
}

// setKey sets a key, and before it those above it that the device lacks.
func (l *ladder) setKey(ctx context.Context, level wire.KeyLevel, partition ID, id wire.KeyID) error {
	parent, setParent := l.master, func() error { return ErrNoMasterKey }
	switch level {
	case wire.PartitionKey:
		parent, setParent = l.root, func() error { return l.setKey(ctx, wire.RootKey, 0, fixedKeyID) }
	case wire.WorkingKey:
		parent, setParent = l.partitionKey(partition), func() error { return l.setKey(ctx, wire.PartitionKey, partition, fixedKeyID) }
	}
	request := &wire.Request{CDB: wire.CDB{Action: wire.SetKey, Partition: partition}}
	request.SetNewKey(l.newKey(level, partition, id))
	_, err := l.sendUnder(ctx, parent.Authentication, request, nil)
	if refusedAt(err, wire.FieldKeyVersion) {
		if err = setParent(); err == nil {
			_, err = l.sendUnder(ctx, parent.Authentication, request, nil)
		}
	}
	return err
}

// renewWorkingKey gives a partition a working key that it has never had.
func (l *ladder) renewWorkingKey(ctx context.Context, partition ID) (*workingKey, error) {
	id := randomKeyID()
	return l.workingKey(partition, id), l.setKey(ctx, wire.WorkingKey, partition, id)
}

// replaceMaster agrees on a new master key with the device, and changes to it once keep has it safe.
func (l *ladder) replaceMaster(ctx context.Context, keep func(security.KeyPair) error) error {
	exchange, request, in := security.NewExchange(), &wire.Request{}, make([]byte, wire.ExchangeReplyLen)
	step := wire.MasterKeyStep{Identifier: randomKeyID(), ClientValue: exchange.Public}
	request.SetMasterKeyStep(step)
	n, err := l.sendUnder(ctx, l.master.Authentication, request, in)
	if err != nil {
		return err
	}
	if step.DeviceValue, err = wire.ParseExchangeReply(in[:n]); err != nil {
		return err
	}
	seed, err := exchange.Seed(step.DeviceValue, l.systemID)
	if err != nil {
		return err
	}
	next := l.master.Derive(algorithm, seed)
	if err := keep(next); err != nil {
		return err
	}
	step.Step = 1
	request.SetMasterKeyStep(step)
	_, err = l.sendUnder(ctx, next.Authentication, request, nil)
	return err
}

func randomKeyID() (id wire.KeyID) {
	_, _ = rand.Read(id[:]) // it never fails
	return id
}

func (l *ladder) readPolicy(ctx context.Context, partition ID) (policy, error) {
	values, err := l.get(ctx, partition, wire.PartitionSecurity, wire.PartitionWorkingKeyIDs[0])
	if err != nil {
		return policy{}, err
	}
	known := policy{method: wire.Method(wire.Uint(values[0]))}
	if id := values[1]; len(id) == len(wire.KeyID{}) {
		known.key = l.workingKey(partition, wire.KeyID(id))
	}
	return known, nil
}

// get returns short attributes of a partition, or with 0 of the root.
func (l *ladder) get(ctx context.Context, partition ID, ids ...wire.AttrID) (values [][]byte, err error) {
	request := &wire.Request{CDB: wire.CDB{Action: wire.GetAttributes, Partition: partition}, Get: ids}
	in := make([]byte, request.RetrieveAfter(0, 256))
	n, err := l.sendUnder(ctx, l.top.secret, request, in)
	if err != nil {
		return nil, err
	}
	list, err := wire.ParseRetrieved(in[:n])
	if err == nil && len(list.Attrs) != len(ids) {
		err = fmt.Errorf("the device answered %d of %d attributes", len(list.Attrs), len(ids))
	}
	for _, attr := range list.Attrs {
		values = append(values, attr.Value)
	}
	return values, err
}

// sendUnder sends a command that needs one capability, with the strongest method.
func (l *ladder) sendUnder(ctx context.Context, secret security.Key, request *wire.Request, in []byte) (int, error) {
	credential := security.Issue(secret, capabilityFor(request.Needs(0)[0], wire.AllData), l.systemID)
	return l.send(ctx, request, in, []security.Credential{credential})
}

func capabilityFor(need wire.Need, method wire.Method) wire.Capability {
	capability := need.Capability()
	capability.Method, capability.Algorithm = method, algorithm
	return capability
}

// workingKey issues an owner's own credentials, and keeps them.
type workingKey struct {
	secret   security.Key
	systemID security.SystemID

	mu     sync.Mutex
	issued map[wire.Capability]security.Credential
}

func (k *workingKey) credential(need wire.Need, method wire.Method) security.Credential {
	capability := capabilityFor(need, method)
	k.mu.Lock()
	defer k.mu.Unlock()
	credential, ok := k.issued[capability]
	if !ok {
		if len(k.issued) == maxCredentials {
			clear(k.issued)
		}
		credential = security.Issue(k.secret, capability, k.systemID)
		k.issued[capability] = credential
	}
	return credential
}
