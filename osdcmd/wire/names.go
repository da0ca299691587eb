package wire

import (
	"fmt"
	"unicode/utf8"
)

// ValueType is the type of a named attribute.
type ValueType uint8

// The types of named attributes. Integers and floats share one encoding, so an
// integer attribute can become a float one without touching its values.
const (
	Integer ValueType = 1
	Float   ValueType = 2
	String  ValueType = 3
	Time    ValueType = 4
	Bytes   ValueType = 5
)

func (t ValueType) String() string {
	if t < Integer || t > Bytes {
		return fmt.Sprintf("type %d", uint8(t))
	}
	return [...]string{"integer", "float", "string", "time", "bytes"}[t-Integer]
}

// MaxNameLen is the most bytes in the name of an attribute.
const MaxNameLen = 255

// Definition gives a name and a type to an attribute number. It is attribute N
// of a partition's [NamesPage], and describes attribute N of the
// [NamedValuesPage] of that partition's objects.
type Definition struct {
	Name string
	Type ValueType
}

// Value encodes d as an attribute value.
func (d Definition) Value() []byte { return append([]byte{byte(d.Type)}, d.Name...) }

// ParseDefinition decodes an attribute of the [NamesPage].
func ParseDefinition(value []byte) (Definition, error) {
	if len(value) < 2 || len(value) > 1+MaxNameLen || !utf8.Valid(value[1:]) ||
		ValueType(value[0]) < Integer || ValueType(value[0]) > Bytes {
		return Definition{}, fmt.Errorf("a definition is a type from 1 to 5, then 1 to %d bytes of UTF-8", MaxNameLen)
	}
	return Definition{Name: string(value[1:]), Type: ValueType(value[0])}, nil
}
