package wire

import (
	"fmt"

	"osdtarget/scsi"
)

// Error is a refusal as sense data carries it.
type Error struct {
	Key    scsi.SenseKey
	Code   scsi.SenseCode
	Reason string
	// Field is the CDB field at fault, or 0.
	Field Field
	// Attrs are the attributes at fault.
	Attrs []AttrID
	// Info is a command-specific count, valid with HasInfo.
	Info    uint64
	HasInfo bool

	// The object that the command addressed, and how far the command got.
	Partition, Object     ID
	NotStarted, Completed Steps
}

// Steps is a set of the parts of a command.
type Steps uint32

// The parts of a command, in the usual order.
const (
	StepValidate    Steps = 0x80000000
	StepCapability  Steps = 0x20000000
	StepCommand     Steps = 0x10000000
	StepImplicitSet Steps = 0x00100000
	StepSet         Steps = 0x00001000
	StepGet         Steps = 0x00000010
)

const (
	typeIdentification = 0x06
	typeAttributes     = 0x08
)

// Refuse returns an error with this sense key and code.
func Refuse(key scsi.SenseKey, code scsi.SenseCode, format string, args ...any) *Error {
	return &Error{Key: key, Code: code, Reason: fmt.Sprintf(format, args...)}
}

// BadField returns the error for a CDB field that is wrong.
func BadField(field Field, format string, args ...any) *Error {
	e := Refuse(scsi.IllegalRequest, scsi.InvalidFieldInCDB, format, args...)
	e.Field = field
	return e
}

// BadAttr returns the error for a list entry that is wrong.
func BadAttr(id AttrID, format string, args ...any) *Error {
	e := BadList(format, args...)
	e.Attrs = []AttrID{id}
	return e
}

// BadList returns the error for Data-Out content that is wrong.
func BadList(format string, args ...any) *Error {
	return Refuse(scsi.IllegalRequest, scsi.InvalidFieldInList, format, args...)
}

// BadLength returns the error for a list or segment that does not fit its buffer.
func BadLength(format string, args ...any) *Error {
	return Refuse(scsi.IllegalRequest, scsi.ParameterListLength, format, args...)
}

// At returns a copy of e that is about the operation with this index.
func (e *Error) At(index int) *Error {
	at := *e
	at.Info, at.HasInfo = uint64(index), true
	return &at
}

func (e *Error) Error() string { return e.Sense().String() }

// Sense returns e as sense data.
func (e *Error) Sense() scsi.Sense {
	who := be.AppendUint32(be.AppendUint32(make([]byte, 6, 30), uint32(e.NotStarted)), uint32(e.Completed))
	who = be.AppendUint64(be.AppendUint64(who, uint64(e.Partition)), uint64(e.Object))
	descriptors := []scsi.Descriptor{{Type: typeIdentification, Body: who}}
	if e.HasInfo {
		descriptors = append(descriptors, scsi.CommandInfo(e.Info))
	}
	if e.Field != 0 {
		descriptors = append(descriptors, scsi.FieldPointer(uint16(e.Field)))
	}
	if len(e.Attrs) > 0 {
		body := make([]byte, 6)
		for _, id := range e.Attrs {
			body = appendAttrID(body, id)
		}
		descriptors = append(descriptors, scsi.Descriptor{Type: typeAttributes, Body: body})
	}
	if e.Reason != "" {
		descriptors = append(descriptors, scsi.Reason(e.Reason))
	}
	return scsi.Sense{Key: e.Key, Code: e.Code, Descriptors: descriptors}
}

// ParseError decodes sense data. Descriptors that are missing leave their fields zero.
func ParseError(senseData []byte) (*Error, error) {
	sense, err := scsi.ParseSense(senseData)
	if err != nil {
		return nil, err
	}
	e := &Error{Key: sense.Key, Code: sense.Code, Reason: sense.Reason()}
	e.Info, e.HasInfo = sense.CommandInfo()
	if field, ok := sense.FieldPointer(); ok {
		e.Field = Field(field)
	}
	who := decoder{rest: sense.Find(typeIdentification)}
	who.bytes(6)
	e.NotStarted, e.Completed = Steps(who.uint32()), Steps(who.uint32())
	e.Partition, e.Object = who.id(), who.id()
	attrs := decoder{rest: sense.Find(typeAttributes)}
	for attrs.bytes(6); len(attrs.rest) >= 8; {
		e.Attrs = append(e.Attrs, attrs.attrID())
	}
	return e, nil
}
