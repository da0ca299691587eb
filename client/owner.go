package client

import (
	"context"
	"errors"
	"sync"

	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
)

// maxKeyChanges is how often one command catches up with others' changes to keys and methods.
const maxKeyChanges = 8

// owner signs for a holder of the master key, who issues a capability to itself for each thing that a command needs.
type owner struct {
	signer
	keys     *Keyring
	systemID security.SystemID

	// changing is held while keys are learned or set.
	changing sync.Mutex

	mu sync.Mutex
	// ladder is nil while it is in doubt which master key the device has.
	ladder   *ladder
	policies map[ID]policy
}

// policy is what is known of a partition's security.
type policy struct {
	method wire.Method
	// key signs for its objects and collections, and is nil while the partition has none.
	key *workingKey
}

func (o *owner) do(ctx context.Context, request *wire.Request, in []byte) (n int, err error) {
	for changes, triesOtherKind := 0, false; ; changes++ {
		var needs []wire.Need
		if needs, err = o.needs(ctx, request); err != nil {
			return 0, err
		}
		if triesOtherKind {
			needs[0].Kind = eitherKind &^ needs[0].Capability().Kind
		}
		var credentials []security.Credential
		if credentials, err = o.credentials(ctx, needs); err == nil {
			n, err = o.send(ctx, request, in, credentials)
		}
		switch {
		case err == nil, changes == maxKeyChanges:
			return n, err
		case !triesOtherKind && takesEitherKind(request) && refusedAt(err, wire.FieldCapability):
			triesOtherKind = true
		case refusedAt(err, wire.FieldSecurity, wire.FieldKeyVersion, wire.FieldRequestValue):
			o.forget()
		default:
			return n, err
		}
	}
}

const eitherKind = wire.UserObject | wire.Collection

// takesEitherKind reports whether the CDB leaves it open if its object is a collection.
func takesEitherKind(request *wire.Request) bool {
	return request.Object != 0 && request.Traits().Addresses&eitherKind == eitherKind
}

// needs asks for the partition's source where the command touches that too.
func (o *owner) needs(ctx context.Context, request *wire.Request) ([]wire.Need, error) {
	if request.Action != wire.RefreshSnapshot && request.Action != wire.RestorePartition {
		return request.Needs(0), nil
	}
	ladder, err := o.currentLadder(ctx)
	if err != nil {
		return nil, err
	}
	values, err := ladder.get(ctx, request.Partition, wire.PartitionSource)
	if err != nil {
		return nil, err
	}
	return request.Needs(ID(wire.Uint(values[0]))), nil
}

// credentials returns one for each need, under the strongest method that any of them calls for, or none if that is NOSEC.
func (o *owner) credentials(ctx context.Context, needs []wire.Need) ([]security.Credential, error) {
	method := wire.NoSecurity
	for _, need := range needs {
		needed, err := o.methodFor(ctx, need)
		if err != nil {
			return nil, err
		}
		method = max(method, needed)
	}
	if method == wire.NoSecurity {
		return nil, nil
	}
	credentials := make([]security.Credential, len(needs))
	for i, need := range needs {
		key, err := o.keyFor(ctx, need)
		if err != nil {
			return nil, err
		}
		credentials[i] = key.credential(need, method)
	}
	return credentials, nil
}

func isInPartition(need wire.Need) bool { return need.Kind&eitherKind != 0 }

// methodFor takes the strongest method for the root, since its commands reach into every partition, and for partitions to come.
func (o *owner) methodFor(ctx context.Context, need wire.Need) (wire.Method, error) {
	if need.Partition == 0 {
		return wire.AllData, nil
	}
	known, err := o.policyOf(ctx, need.Partition, false)
	if errors.Is(err, ErrNotExist) && !isInPartition(need) {
		return wire.AllData, nil
	}
	return known.method, err
}

func (o *owner) keyFor(ctx context.Context, need wire.Need) (*workingKey, error) {
	if isInPartition(need) && need.Partition != 0 {
		known, err := o.policyOf(ctx, need.Partition, true)
		return known.key, err
	}
	ladder, err := o.currentLadder(ctx)
	if err != nil {
		return nil, err
	}
	return ladder.top, nil
}

// policyOf asks the device only the first time. With wantsKey, it gives a key to a partition that has none.
func (o *owner) policyOf(ctx context.Context, partition ID, wantsKey bool) (policy, error) {
	remembered := func() (policy, bool) {
		o.mu.Lock()
		defer o.mu.Unlock()
		known, ok := o.policies[partition]
		return known, ok && (known.key != nil || !wantsKey)
	}
	if known, ok := remembered(); ok {
		return known, nil
	}
	ladder, err := o.currentLadder(ctx)
	if err != nil {
		return policy{}, err
	}
	o.changing.Lock()
	defer o.changing.Unlock()
	if known, ok := remembered(); ok {
		return known, nil
	}
	known, err := ladder.readPolicy(ctx, partition)
	if err == nil && known.key == nil && wantsKey {
		known.key, err = ladder.renewWorkingKey(ctx, partition)
	}
	if err != nil {
		return policy{}, err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.policies[partition] = known
	return known, nil
}

// currentLadder finds which of the master keys the device has, unless that is known.
func (o *owner) currentLadder(ctx context.Context) (*ladder, error) {
	remembered := func() *ladder {
		o.mu.Lock()
		defer o.mu.Unlock()
		return o.ladder
	}
	if known := remembered(); known != nil {
		return known, nil
	}
	o.changing.Lock()
	defer o.changing.Unlock()
	if known := remembered(); known != nil {
		return known, nil
	}
	for _, master := range o.keys.newestFirst() {
		candidate := newLadder(&o.signer, o.systemID, master)
		err := candidate.establish(ctx)
		if refusedAt(err, wire.FieldRequestValue) {
			continue
		} else if err != nil {
			return nil, err
		}
		o.mu.Lock()
		o.ladder = candidate
		o.mu.Unlock()
		return candidate, nil
	}
	return nil, &failure{
		text:    "the target's master key is not in the key file; if it has been rotated elsewhere, copy the key file from there",
		matches: []error{ErrWrongKeys, ErrPermission},
	}
}

// forget drops all that was learned from the device.
func (o *owner) forget() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.ladder = nil
	clear(o.policies)
}
