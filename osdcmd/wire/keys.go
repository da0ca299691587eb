package wire

// KeyLevel says which key a SET KEY sets.
type KeyLevel uint8

// The levels of keys. Each is derived from the one before it. SET MASTER KEY sets the first.
const (
	MasterKey KeyLevel = iota
	RootKey
	PartitionKey
	WorkingKey
)

// Sizes of the key commands.
const (
	// WorkingKeys is how many a partition has.
	WorkingKeys = 16
	// ExchangeGroup is the one Diffie-Hellman group of SET MASTER KEY, and ExchangeValueLen the length of its values.
	ExchangeGroup    = 14
	ExchangeValueLen = 256

	keyOptions Options = 0x03
)

// KeyID is a label that the setter of a key gives it. Anybody who may read a policy page sees it.
type KeyID [7]byte

// NewKey is the fields of SET KEY, but for the partition.
type NewKey struct {
	Level KeyLevel
	// Version says which working key it is.
	Version    uint8
	Identifier KeyID
	Seed       [20]byte
}

// SetNewKey makes r a SET KEY.
func (r *Request) SetNewKey(k NewKey) {
	r.Action, r.Options = SetKey, Options(k.Level)
	r.Object = ID(k.Version)<<56 | ID(Uint(k.Identifier[:]))
	r.Length, r.Address, r.ListID = be.Uint64(k.Seed[:]), be.Uint64(k.Seed[8:]), be.Uint32(k.Seed[16:])
}

// NewKey returns the fields of a SET KEY.
func (c *CDB) NewKey() NewKey {
	seed := be.AppendUint32(be.AppendUint64(be.AppendUint64(nil, c.Length), c.Address), c.ListID)
	return NewKey{Level: KeyLevel(c.Options & keyOptions), Version: uint8(c.Object>>56) & 0x0F, Identifier: c.keyID(), Seed: [20]byte(seed)}
}

func (c *CDB) keyID() KeyID { return KeyID(UintValue(uint64(c.Object), len(KeyID{}))) }

// MasterKeyStep is a SET MASTER KEY. Step 0 exchanges the two public values, and step 1 changes the key.
type MasterKeyStep struct {
	Step       uint8
	Identifier KeyID
	// DeviceValue is for step 1.
	ClientValue, DeviceValue []byte
}

// ExchangeReplyLen is the length of the reply to step 0: a length, and the device's value.
const ExchangeReplyLen = 4 + ExchangeValueLen

// SetMasterKeyStep makes r a SET MASTER KEY.
func (r *Request) SetMasterKeyStep(s MasterKeyStep) {
	r.Action, r.Options, r.Object = SetMasterKey, Options(s.Step), ExchangeGroup<<56|ID(Uint(s.Identifier[:]))
	r.Data, r.Length = s.ClientValue, ExchangeReplyLen
	if s.Step != 0 {
		r.Data, r.Length = append(ExchangeReply(s.ClientValue), ExchangeReply(s.DeviceValue)...), 0
	}
	r.Length |= uint64(len(r.Data)) << 32
}

// ChangesMasterKey reports whether c is step 1 of SET MASTER KEY.
func (c *CDB) ChangesMasterKey() bool { return c.Action == SetMasterKey && c.Options&keyOptions == 1 }

// MasterKeyStep returns the fields of a SET MASTER KEY, and its allocation length.
func (r *Request) MasterKeyStep() (s MasterKeyStep, allocation uint64, err error) {
	s = MasterKeyStep{Step: uint8(r.Options & keyOptions), Identifier: r.keyID()}
	length := r.Length >> 32
	if group := r.Object >> 56; s.Step == 0 && group != ExchangeGroup {
		return s, 0, BadField(FieldObject, "Diffie-Hellman group %d is not supported; only %d is", uint8(group), ExchangeGroup)
	}
	if length > uint64(len(r.Data)) {
		return s, 0, BadLength("the parameters have %d bytes, and Data-Out only %d", length, len(r.Data))
	}
	s.ClientValue = r.Data[:length]
	if s.Step != 0 {
		d := decoder{rest: r.Data[:length]}
		s.ClientValue, s.DeviceValue = d.bytes(int(d.uint32())), d.bytes(int(d.uint32()))
		if d.overrun {
			return s, 0, BadList("the parameters end within a value")
		}
	}
	return s, uint64(uint32(r.Length)), nil
}

// ExchangeReply puts its length before a public value.
func ExchangeReply(value []byte) []byte {
	return append(be.AppendUint32(nil, uint32(len(value))), value...)
}

// ParseExchangeReply returns the device's public value.
func ParseExchangeReply(b []byte) ([]byte, error) {
	d := decoder{rest: b}
	value := d.bytes(int(d.uint32()))
	if d.overrun {
		return nil, BadLength("the reply ends within the device's value")
	}
	return value, nil
}
