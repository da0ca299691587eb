package wire

import "strings"

// CreateIfMissing makes FIND BY NAME create what it does not find.
const CreateIfMissing Options = 0x01

// Limits of lockers and names.
const (
	MaxLockerUsersLen = 4096
	MaxFoundNameLen   = 4096
	// FoundLen is the length of the reply of FIND BY NAME.
	FoundLen = 16
)

// SetFind makes r a FIND BY NAME for a partition, collection or user object. Only a collection can be in a map.
func (r *Request) SetFind(kind Kind, name, inMap string) {
	if inMap != "" {
		name += "\x00" + inMap
	}
	r.Action, r.Address, r.Length, r.Data = FindByName, uint64(kind), uint64(len(name)), []byte(name)
}

// Find returns what a FIND BY NAME looks for.
func (r *Request) Find() (kind Kind, name, inMap string, err error) {
	kind = Kind(r.Address)
	if uint64(kind) != r.Address || kind != Partition && kind != Collection && kind != UserObject {
		return 0, "", "", BadField(FieldAddress, "%#x is not the type code of a partition, collection or user object", r.Address)
	}
	name, inMap, _ = strings.Cut(string(r.Data[:min(r.Length, uint64(len(r.Data)), 2*MaxFoundNameLen+2)]), "\x00")
	switch {
	case r.Length > uint64(len(r.Data)):
		err = BadField(FieldLength, "the name has %d bytes, and Data-Out only %d", r.Length, len(r.Data))
	case name == "" || len(name) > MaxFoundNameLen || len(inMap) > MaxFoundNameLen:
		err = BadList("a name has 1 to %d bytes", MaxFoundNameLen)
	case inMap != "" && kind != Collection:
		err = BadList("only a collection can be in a map")
	}
	return kind, name, inMap, err
}

// Found is the reply of FIND BY NAME.
type Found struct {
	// ID is 0 if nothing has the name.
	ID      ID
	Created bool
}

// Bytes encodes f.
func (f Found) Bytes() []byte {
	return append(AppendID(nil, f.ID), bit(f.Created), 0, 0, 0, 0, 0, 0, 0)
}

// ParseFound decodes the reply of FIND BY NAME.
func ParseFound(b []byte) (Found, error) {
	if len(b) < FoundLen {
		return Found{}, BadLength("the reply has %d bytes, not %d", len(b), FoundLen)
	}
	return Found{ID(be.Uint64(b)), b[8]&1 != 0}, nil
}

// DeadlineValue returns the value of [PartitionDeadline] that asks to move this
// many bytes by a time, in milliseconds since 1970.
func DeadlineValue(bytes, deadline uint64) []byte {
	return be.AppendUint64(be.AppendUint64(nil, bytes), deadline)
}
