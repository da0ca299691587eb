package wire

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// CapabilityLen is the length of a capability, in the CDB and in a continuation segment.
const CapabilityLen = 104

// The security fields that a field pointer names, besides [FieldSecurity].
const (
	FieldCapability   Field = 80
	FieldKeyVersion   Field = 81
	FieldExpiry       Field = 84
	FieldCreated      Field = 122
	FieldPermissions  Field = 129
	FieldPolicyTag    Field = 140
	FieldBootEpoch    Field = 144
	FieldRequestValue Field = 184
	FieldNonce        Field = 216
	FieldDataInBlock  Field = 228
	FieldDataOutBlock Field = 232
)

// Method is a security method. Each protects all that the one before it does.
type Method uint8

// The security methods.
const (
	NoSecurity      Method = iota // NOSEC
	CapKey                        // the capability is signed
	CommandResponse               // CMDRSP: so are the CDB, the continuation segment and the status
	AllData                       // and the data in both directions
)

var methodNames = []string{"nosec", "capkey", "cmdrsp", "alldata"}

func (m Method) String() string {
	if int(m) < len(methodNames) {
		return methodNames[m]
	}
	return fmt.Sprintf("method %d", uint8(m))
}

// ParseMethod reads the name of a method, in any case.
func ParseMethod(name string) (Method, error) {
	i := slices.Index(methodNames, strings.ToLower(name))
	if i < 0 {
		return 0, fmt.Errorf("%.80q is not a security method; they are %s", name, strings.Join(methodNames, ", "))
	}
	return Method(i), nil
}

// Algorithm is an index into the root's list of algorithms, which has HMAC-SHA1 at 1 too.
type Algorithm uint8

// The algorithms.
const (
	HMACSHA1   Algorithm = 0
	HMACSHA256 Algorithm = 2
)

// Permissions is a set of what a capability allows.
type Permissions uint16

// The permissions, with their names in the standard where those differ.
const (
	MayRead Permissions = 0x8000 >> iota
	MayWrite
	MayGetAttrs
	MaySetAttrs
	MayCreate
	MayRemove
	MayManageObject // OBJ_MGMT
	MayAppend
	MayManageDevice // DEV_MGMT
	MayGlobal
	MaySetPolicy // POL/SEC
	MayMembers   // M_OBJECT
	MayQuery
	MayRemoveAll // GBL_REM
)

var permissionNames = []string{
	"READ", "WRITE", "GET_ATTR", "SET_ATTR", "CREATE", "REMOVE", "OBJ_MGMT", "APPEND", "DEV_MGMT", "GLOBAL", "POL/SEC", "M_OBJECT", "QUERY", "GBL_REM",
}

func (p Permissions) String() string {
	var names []string
	for i, name := range permissionNames {
		if p&(MayRead>>i) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, " ")
}

// A policy access tag is a version, and a bit that the device sets on finding damage.
const (
	FirstTag uint32 = 0x7FFFFFFF
	Fence    uint32 = 0x80000000
)

// NoEnd is the length of an allowed range that has no end.
const NoEnd = math.MaxUint64

// Capability says what its holder may do with one object. Where Expiry, Created, AllowedAttrs, Tag or BootEpoch is 0, it is not checked.
type Capability struct {
	KeyVersion uint8
	Algorithm  Algorithm
	Method     Method
	// Expiry and Created are in milliseconds since 1970. The latter is the object's.
	Expiry        uint64
	Audit         [20]byte
	Discriminator [12]byte
	Created       uint64
	Kind          Kind
	Permissions   Permissions
	// AllowedAttrs is the number of an attribute on the partition's [AccessPage].
	AllowedAttrs      uint32
	Tag               uint32
	BootEpoch         uint16
	Partition, Object ID
	// Range is the bytes of a user object that it covers.
	Range Range
}

const capabilityFormat = 2

// descriptorType returns the layout of a capability's last 48 bytes, or 0 for no kind.
func (k Kind) descriptorType() byte {
	switch k {
	case UserObject:
		return 1
	case Root, Partition:
		return 2
	case Collection:
		return 3
	}
	return 0
}

// Bytes encodes c.
func (c *Capability) Bytes() []byte {
	b := make([]byte, 0, CapabilityLen)
	b = append(b, capabilityFormat, c.KeyVersion<<4|byte(c.Algorithm&0x0F), byte(c.Method), 0)
	b = append(append(append(b, UintValue(c.Expiry, 6)...), c.Audit[:]...), c.Discriminator[:]...)
	b = be.AppendUint16(append(append(b, UintValue(c.Created, 6)...), byte(c.Kind)), uint16(c.Permissions))
	b = append(b, 0, 0, 0, 0, c.Kind.descriptorType()<<4)
	b = be.AppendUint16(be.AppendUint32(be.AppendUint32(b, c.AllowedAttrs), c.Tag), c.BootEpoch)
	b = AppendID(AppendID(append(b, zeros[:6]...), c.Partition), c.Object)
	return be.AppendUint64(be.AppendUint64(b, c.Range.Length), c.Range.Offset)
}

// ParseCapability decodes a capability. With an error it still returns what it could read, so that the signature can be checked first.
func ParseCapability(b []byte) (c Capability, err error) {
	d := decoder{rest: b}
	format, key := d.uint8()&0x0F, d.uint8()
	c.KeyVersion, c.Algorithm, c.Method = key>>4, Algorithm(key&0x0F), Method(d.uint8()&0x0F)
	d.bytes(1)
	c.Expiry = d.uint(6)
	copy(c.Audit[:], d.bytes(len(c.Audit)))
	copy(c.Discriminator[:], d.bytes(len(c.Discriminator)))
	c.Created, c.Kind, c.Permissions = d.uint(6), Kind(d.uint8()), Permissions(d.uint16())
	d.bytes(4)
	descriptorType := d.uint8() >> 4
	c.AllowedAttrs, c.Tag, c.BootEpoch = d.uint32(), d.uint32(), d.uint16()
	d.bytes(6)
	c.Partition, c.Object = d.id(), d.id()
	c.Range.Length, c.Range.Offset = d.uint64(), d.uint64()
	if c.Kind == Root || c.Kind == Partition {
		c.Object = 0 // the bytes are reserved
	}
	switch {
	case d.overrun || d.more():
		err = BadField(FieldCapability, "a capability has %d bytes, not %d", CapabilityLen, len(b))
	case format != capabilityFormat:
		err = BadField(FieldCapability, "capability format %d is not supported; it must be %d", format, capabilityFormat)
	case descriptorType == 0 || descriptorType != c.Kind.descriptorType():
		err = BadField(FieldCapability, "a capability of object type %02Xh and descriptor type %d allows nothing", uint8(c.Kind), descriptorType)
	}
	return c, err
}

// Check says why c does not meet a need, or returns nil. It leaves to the device what depends on the time or on the object.
func (c *Capability) Check(n Need) error {
	if c.Kind&n.Kind == 0 || c.Partition != n.Partition || c.Object != n.Object {
		return BadField(FieldCapability, "the capability is for %v, and the command needs one for %v",
			Need{Kind: c.Kind, Partition: c.Partition, Object: c.Object}, n)
	}
	if missing := n.Permissions &^ c.Permissions; missing != 0 {
		return BadField(FieldPermissions, "the capability for %v lacks the permission %v", n, missing)
	}
	if n.Reach == AllBytes {
		return c.CheckRange(Range{Length: NoEnd})
	}
	if n.Reach == SomeBytes || n.Reach == BytesToEnd {
		return c.CheckRange(n.Range)
	}
	return nil
}

// CheckRange fails if c is for a user object, and r is not within its range.
func (c *Capability) CheckRange(r Range) error {
	isWithin := r.Offset >= c.Range.Offset && r.end() <= c.Range.end()
	if c.Kind != UserObject || isWithin {
		return nil
	}
	if c.Range.Length == NoEnd {
		return BadField(FieldPermissions, "the capability covers only the bytes from %d on", c.Range.Offset)
	}
	return BadField(FieldPermissions, "the capability covers only %d bytes at %d", c.Range.Length, c.Range.Offset)
}

// end stops at the highest address.
func (r Range) end() uint64 { return r.Offset + min(r.Length, math.MaxUint64-r.Offset) }

// hull returns the least range that has both r and other in it.
func (r Range) hull(other Range) Range {
	start := min(r.Offset, other.Offset)
	return Range{Offset: start, Length: max(r.end(), other.end()) - start}
}
