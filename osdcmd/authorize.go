package osdcmd

import (
	"cmp"
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// grant is a need of the command, and the capability that meets it. Under NOSEC there is none.
type grant struct {
	wire.Need
	capability *wire.Capability
}

// authorize judges what can be known of a command's capabilities without its objects.
func (t *task) authorize() error {
	s := t.signature
	if s == nil && t.policy.Strongest == wire.NoSecurity && !t.setsKey() {
		return nil
	}
	source, err := t.sourcePartition()
	if err != nil {
		return err
	}
	for _, need := range t.Needs(source) {
		t.grants = append(t.grants, grant{Need: need})
	}
	if s != nil && s.malformed != nil {
		return s.malformed
	}
	if err := t.checkMethod(); err != nil || s == nil {
		return err
	}
	for i := range s.capabilities {
		if err := t.checkValidity(&s.capabilities[i]); err != nil {
			return err
		}
	}
	for i := range t.grants {
		candidates := s.capabilities[:1]
		if i > 0 {
			candidates = s.capabilities
		}
		if t.grants[i].capability, err = meeting(t.grants[i].Need, candidates); err != nil {
			return err
		}
	}
	if err := t.checkInputs(); err != nil {
		return err
	}
	if err := t.checkCopiedAttrs(); err != nil {
		return err
	}
	return t.checkAllowedAttrs(&s.capabilities[0], t.namedAttrs)
}

func (t *task) setsKey() bool { return t.Action == wire.SetKey || t.Action == wire.SetMasterKey }

func (t *task) method() wire.Method {
	if t.signature == nil {
		return wire.NoSecurity
	}
	return t.signature.method
}

// sourcePartition returns the other partition of a REFRESH or RESTORE. The handler refuses one that has none.
func (t *task) sourcePartition() (source wire.ID, err error) {
	if t.Action != wire.RefreshSnapshot && t.Action != wire.RestorePartition {
		return 0, nil
	}
	err = t.store.View(func(tx *store.Tx) error {
		value, err := tx.AttrAt(t.key, wire.PartitionSource)
		source = wire.ID(wire.Uint(value))
		return err
	})
	return source, err
}

// checkSameSource refuses a REFRESH or RESTORE whose partition has got another source than the one that was authorized.
func (t *task) checkSameSource() error {
	source, err := t.sourcePartition()
	if source != 0 && (len(t.grants) < 2 || t.grants[1].Partition != source) {
		return wire.BadField(wire.FieldPartition, "partition %v was replaced while the command waited", t.Partition)
	}
	return err
}

// checkMethod refuses a method that is weaker than that of any partition which the command touches.
func (t *task) checkMethod() error {
	policy, needed := t.store.Policy(), wire.NoSecurity
	for _, g := range t.grants {
		partition := attrdb.ID(g.Partition)
		if g.IsNew && g.Kind == wire.Partition {
			partition = 0
		}
		needed = max(needed, policy.Of(partition).Method)
	}
	if t.Active != nil {
		for _, input := range t.Active.Inputs {
			needed = max(needed, policy.Of(attrdb.ID(input.Partition)).Method)
		}
	}
	probesAll := slices.ContainsFunc(t.Records, func(op wire.RecordOp) bool { return op.Level == wire.OfPartitions })
	if t.Action == wire.FormatOSD || probesAll {
		needed = policy.Strongest
	}
	if t.setsKey() {
		needed = max(needed, wire.CapKey)
	}
	return t.needMethod(needed)
}

func (t *task) needMethod(needed wire.Method) error {
	if t.method() < needed {
		return wire.BadField(wire.FieldSecurity, "the command needs a credential with the security method %v or a stronger one, and has %v", needed, t.method())
	}
	return nil
}

func (t *task) checkValidity(c *wire.Capability) error {
	switch {
	case c.Method > t.method():
		return wire.BadField(wire.FieldSecurity, "an extension capability asks for %v, and the command has %v", c.Method, t.method())
	case c.Expiry != 0 && c.Expiry < uint64(t.store.Now()):
		return wire.BadField(wire.FieldExpiry, "the capability has expired")
	case c.BootEpoch != 0 && c.BootEpoch != t.policy.BootEpoch:
		return wire.BadField(wire.FieldBootEpoch, "the capability is from before the device last started")
	}
	return nil
}

// meeting returns a capability that meets a need. Failing that, it says what is wrong with the one that comes closest.
func meeting(need wire.Need, candidates []wire.Capability) (*wire.Capability, error) {
	closest := &candidates[len(candidates)-1]
	for i := range candidates {
		c := &candidates[i]
		if c.Kind&need.Kind == 0 || c.Partition != need.Partition || c.Object != need.Object {
			continue
		}
		if c.Check(need) == nil {
			return c, nil
		}
		closest = c
	}
	return nil, closest.Check(need)
}

func (t *task) checkInputs() error {
	isElsewhere := func(input wire.Input) bool { return input.Partition != t.Partition }
	if t.Active != nil && slices.ContainsFunc(t.Active.Inputs, isElsewhere) {
		return wire.BadField(wire.FieldCapability, "the inputs of a signed command must be in its own partition")
	}
	return nil
}

// checkObjects judges the command by what its objects are now. It comes again whenever the command has waited for locks.
func (t *task) checkObjects() error {
	if t.grants == nil {
		return nil
	}
	if err := t.checkSameSource(); err != nil {
		return err
	}
	if err := t.checkMethod(); err != nil || t.signature == nil {
		return err
	}
	for i, g := range t.grants {
		if !g.dependsOnObject() {
			continue
		}
		isLocked := i == 0 && g.Kind == wire.UserObject && t.traits.Locks != wire.LockInHandler
		var err error
		if isLocked {
			err = g.checkLocked(t.store)
		} else {
			err = t.store.View(g.checkIn)
		}
		if err != nil && !isMissing(err) { // the handler has the right words for that
			return err
		}
	}
	return nil
}

func (g grant) dependsOnObject() bool {
	c := g.capability
	dependsOnLength := c.Range != wire.Range{Length: wire.NoEnd} && (g.Reach == wire.BytesToEnd || g.Reach == wire.BytesAtEnd)
	return c.Tag != 0 || c.Created != 0 || g.Kind != c.Kind || dependsOnLength
}

func (g grant) checkLocked(s *store.Store) error {
	o, err := s.Data(key(g.Partition, g.Object))
	if err != nil {
		return err
	}
	return g.check(o, s.Tag)
}

func (g grant) checkIn(tx *store.Tx) error {
	at := key(g.Partition, g.Object)
	if g.IsNew && g.Kind == wire.Partition {
		at = store.Key{}
	} else if g.IsNew {
		at.ID = 0
	}
	o, err := tx.Object(at)
	if err != nil {
		return err
	}
	return g.check(o, tx.Tag)
}

// check compares the capability with its object, or with the container of one that is to be created.
func (g grant) check(o *store.Object, tagOf func(*store.Object) (uint32, error)) error {
	c := g.capability
	if !g.IsNew && kindOf(o) != c.Kind {
		return wire.BadField(wire.FieldCapability, "the capability is for a %v, and %v is a %v", c.Kind, g.Object, kindOf(o))
	}
	if c.Created != 0 && c.Created != uint64(o.Created) {
		return wire.BadField(wire.FieldCreated, "the capability is for an earlier %v with the same ID", kindOf(o))
	}
	if c.Tag != 0 {
		switch tag, err := tagOf(o); {
		case err != nil:
			return err
		case tag&wire.Fence != 0:
			return wire.BadField(wire.FieldPolicyTag, "the %v has been fenced because it is damaged, and needs a new tag", kindOf(o))
		case tag != c.Tag:
			return wire.BadField(wire.FieldPolicyTag, "the capability has been revoked: the %v has another tag", kindOf(o))
		}
	}
	if g.Reach != wire.BytesToEnd && g.Reach != wire.BytesAtEnd {
		return nil
	}
	if g.IsNew {
		return c.CheckRange(g.RangeIn(0))
	}
	return c.CheckRange(g.RangeIn(o.Length))
}

// checkCopiedAttrs refuses to copy all of a source's attributes unless its capability and the command's allow them all.
func (t *task) checkCopiedAttrs() error {
	all := func() []wire.AttrID { return []wire.AttrID{{Page: wire.AllPages, Number: wire.AllNumbers}} }
	for i, source := range t.Sources {
		if !source.WithAttrs {
			continue
		}
		if err := cmp.Or(t.checkAllowedAttrs(t.grants[0].capability, all), t.checkAllowedAttrs(t.grants[1+i].capability, all)); err != nil {
			return err
		}
	}
	return nil
}

// checkAllowedAttrs refuses an attribute that a capability's list leaves out.
func (t *task) checkAllowedAttrs(c *wire.Capability, used func() []wire.AttrID) error {
	if c.AllowedAttrs == 0 {
		return nil
	}
	var list []byte
	err := t.store.View(func(tx *store.Tx) (err error) {
		list, err = tx.AttrAt(key(c.Partition, 0), wire.AttrID{Page: wire.AccessPage, Number: c.AllowedAttrs})
		return err
	})
	for _, id := range used() {
		if id.Page != wire.CurrentCommandPage && !listAllows(list, id) {
			return cmp.Or[error](err, wire.BadField(wire.FieldPermissions, "the capability does not allow attribute %v", id))
		}
	}
	return err
}

func listAllows(list []byte, id wire.AttrID) bool {
	for pair := range slices.Chunk(list, 8) {
		page, number := wire.Page(wire.Uint(pair[:4])), uint32(wire.Uint(pair[4:]))
		if (page == id.Page || page == wire.AllPages) && (number == id.Number || number == wire.AllNumbers) {
			return true
		}
	}
	return false
}

var atomicAttrs = map[wire.Action][]wire.AttrID{wire.CompareAndSwap: {wire.UserSwapValue}, wire.FetchAndAdd: {wire.UserCounter}}

// namedAttrs returns every attribute that the command gets, sets or searches by.
func (t *task) namedAttrs() []wire.AttrID {
	ids, sets := slices.Concat(t.Get, t.GetPage.Fields(), atomicAttrs[t.Action]), slices.Clip(t.Set)
	for i := range t.Batch {
		ids, sets = append(ids, t.Batch[i].Get...), append(sets, t.Batch[i].Set...)
	}
	for _, a := range sets {
		ids = append(ids, a.ID)
	}
	if t.Query != nil {
		for _, c := range t.Query.Criteria {
			if !c.Empty {
				ids = append(ids, c.ID)
			}
		}
	}
	return ids
}
