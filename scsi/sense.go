package scsi

import (
	"encoding/binary"
	"fmt"
	"strings"
)

// SenseKey is the broad class of a failure.
type SenseKey uint8

// The sense keys that this module sends.
const (
	NoSense        SenseKey = 0x0
	RecoveredError SenseKey = 0x1
	NotReady       SenseKey = 0x2
	MediumError    SenseKey = 0x3
	HardwareError  SenseKey = 0x4
	IllegalRequest SenseKey = 0x5
	UnitAttention  SenseKey = 0x6
	DataProtect    SenseKey = 0x7
	AbortedCommand SenseKey = 0xB
	Miscompare     SenseKey = 0xE
)

var keyNames = map[SenseKey]string{
	NoSense: "NO SENSE", RecoveredError: "RECOVERED ERROR", NotReady: "NOT READY",
	MediumError: "MEDIUM ERROR", HardwareError: "HARDWARE ERROR", IllegalRequest: "ILLEGAL REQUEST",
	UnitAttention: "UNIT ATTENTION", DataProtect: "DATA PROTECT", AbortedCommand: "ABORTED COMMAND",
	Miscompare: "MISCOMPARE",
}

func (k SenseKey) String() string {
	if name, ok := keyNames[k]; ok {
		return name
	}
	return fmt.Sprintf("sense key %Xh", uint8(k))
}

// SenseCode is the additional sense code in the high byte and its qualifier in the low.
type SenseCode uint16

// The sense codes that this module sends.
const (
	NoAdditionalSense       SenseCode = 0x0000
	WriteError              SenseCode = 0x0C00
	UnrecoveredReadError    SenseCode = 0x1100
	ParameterListLength     SenseCode = 0x1A00
	MiscompareDuringVerify  SenseCode = 0x1D00
	InvalidOperationCode    SenseCode = 0x2000
	AccessDenied            SenseCode = 0x2002
	NonceNotUnique          SenseCode = 0x2406
	NonceOutOfRange         SenseCode = 0x2407
	InvalidDataOutValue     SenseCode = 0x260F
	InvalidFieldInCDB       SenseCode = 0x2400
	LogicalUnitNotSupported SenseCode = 0x2500
	InvalidFieldInList      SenseCode = 0x2600
	WriteProtected          SenseCode = 0x2700
	PowerOnOrReset          SenseCode = 0x2900
	UnitWasReset            SenseCode = 0x2903
	NexusWasLost            SenseCode = 0x2907
	CommandSequenceError    SenseCode = 0x2C00
	ContainsUserObjects     SenseCode = 0x2C0A
	FormatCorrupted         SenseCode = 0x3100
	SavingNotSupported      SenseCode = 0x3900
	ReadPastEnd             SenseCode = 0x3B17
	SelfTestFailed          SenseCode = 0x3E03
	InternalTargetFailure   SenseCode = 0x4400
	InsufficientResources   SenseCode = 0x5503
	QuotaError              SenseCode = 0x5507
)

var codeNames = map[SenseCode]string{
	NoAdditionalSense:       "no additional sense",
	WriteError:              "write error",
	UnrecoveredReadError:    "unrecovered read error",
	ParameterListLength:     "parameter list length error",
	MiscompareDuringVerify:  "miscompare during verify operation",
	InvalidOperationCode:    "invalid operation code",
	AccessDenied:            "access denied",
	NonceNotUnique:          "nonce not unique",
	NonceOutOfRange:         "nonce timestamp out of range",
	InvalidDataOutValue:     "invalid Data-Out buffer integrity check value",
	InvalidFieldInCDB:       "invalid field in CDB",
	LogicalUnitNotSupported: "logical unit not supported",
	InvalidFieldInList:      "invalid field in parameter list",
	WriteProtected:          "write protected",
	PowerOnOrReset:          "power on or reset occurred",
	UnitWasReset:            "logical unit was reset",
	NexusWasLost:            "I_T nexus loss occurred",
	CommandSequenceError:    "command sequence error",
	ContainsUserObjects:     "partition or collection contains user objects",
	ReadPastEnd:             "read past end of user object",
	FormatCorrupted:         "medium format corrupted",
	SavingNotSupported:      "saving parameters not supported",
	SelfTestFailed:          "logical unit failed self-test",
	InternalTargetFailure:   "internal target failure",
	InsufficientResources:   "insufficient resources",
	QuotaError:              "quota error",
}

func (c SenseCode) String() string {
	if name, ok := codeNames[c]; ok {
		return name
	}
	return fmt.Sprintf("sense code %04Xh", uint16(c))
}

// Sense says why a command ended with CHECK CONDITION.
type Sense struct {
	Key         SenseKey
	Code        SenseCode
	Descriptors []Descriptor
}

// Descriptor is one sense data descriptor. Body is what follows its type and length.
type Descriptor struct {
	Type uint8
	Body []byte
}

const (
	typeCommandInfo  = 0x01
	typeFieldPointer = 0x02
	typeReason       = 0x80

	senseHeaderLen = 8
	maxSenseLen    = 252
)

// CommandInfo returns the descriptor for a command-specific value.
func CommandInfo(value uint64) Descriptor {
	return Descriptor{typeCommandInfo, binary.BigEndian.AppendUint64([]byte{0, 0}, value)}
}

// FieldPointer returns the descriptor that blames the CDB field at this offset.
func FieldPointer(offset uint16) Descriptor {
	const validAndInCDB = 0xC0
	return Descriptor{typeFieldPointer, []byte{0, 0, validAndInCDB, byte(offset >> 8), byte(offset), 0}}
}

// Reason returns the descriptor that says in words what was wrong. It goes
// last, because it is the one that is cut where the sense data would be too long.
func Reason(text string) Descriptor {
	return Descriptor{typeReason, []byte(printable(text))}
}

// printable keeps a peer's text from steering a terminal or a log.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, text)
}

// Find returns the body of the first descriptor of this type, or nil.
func (s Sense) Find(descriptorType uint8) []byte {
	for _, d := range s.Descriptors {
		if d.Type == descriptorType {
			return d.Body
		}
	}
	return nil
}

// CommandInfo returns the command-specific value, if there is one.
func (s Sense) CommandInfo() (uint64, bool) {
	body := s.Find(typeCommandInfo)
	if len(body) < 10 {
		return 0, false
	}
	return binary.BigEndian.Uint64(body[2:]), true
}

// FieldPointer returns the offset of the CDB field at fault, if there is one.
func (s Sense) FieldPointer() (uint16, bool) {
	body := s.Find(typeFieldPointer)
	if len(body) < 5 || body[2]&0x80 == 0 {
		return 0, false
	}
	return binary.BigEndian.Uint16(body[3:]), true
}

// Reason returns the device's words as printable ASCII, or "".
func (s Sense) Reason() string {
	return printable(strings.TrimRight(string(s.Find(typeReason)), "\x00"))
}

func (s Sense) String() string {
	if reason := s.Reason(); reason != "" {
		return fmt.Sprintf("%s (%v, %v)", reason, s.Key, s.Code)
	}
	return fmt.Sprintf("%v, %v", s.Key, s.Code)
}

// Bytes encodes s in descriptor format.
func (s Sense) Bytes() []byte {
	b := []byte{0x72, byte(s.Key), byte(s.Code >> 8), byte(s.Code), 0, 0, 0, 0}
	for _, d := range s.Descriptors {
		room := maxSenseLen - len(b) - 2
		if room < 0 {
			break
		}
		body := d.Body[:min(len(d.Body), room)]
		b = append(append(b, d.Type, byte(len(body))), body...)
	}
	b[7] = byte(len(b) - senseHeaderLen)
	return b
}

// Result ends a command with CHECK CONDITION and this sense data.
func (s Sense) Result() Result {
	return Result{Status: CheckCondition, Sense: s.Bytes()}
}

// ParseSense decodes sense data in descriptor or fixed format. Hosts cut sense
// data short, so a descriptor that is only partly there is kept as far as it goes.
func ParseSense(b []byte) (Sense, error) {
	switch {
	case len(b) >= 4 && b[0]&0x7E == 0x72:
		s := Sense{Key: SenseKey(b[1] & 0x0F), Code: SenseCode(binary.BigEndian.Uint16(b[2:]))}
		if len(b) < senseHeaderLen {
			return s, nil
		}
		rest := b[senseHeaderLen:min(len(b), senseHeaderLen+int(b[7]))]
		for len(rest) >= 2 {
			end := min(len(rest), 2+int(rest[1]))
			s.Descriptors = append(s.Descriptors, Descriptor{rest[0], rest[2:end]})
			rest = rest[end:]
		}
		return s, nil
	case len(b) >= 14 && b[0]&0x7E == 0x70:
		return Sense{Key: SenseKey(b[2] & 0x0F), Code: SenseCode(binary.BigEndian.Uint16(b[12:]))}, nil
	}
	return Sense{}, fmt.Errorf("%d bytes that are sense data in neither descriptor nor fixed format", len(b))
}

func fail(key SenseKey, code SenseCode, format string, args ...any) Result {
	return Sense{key, code, []Descriptor{Reason(fmt.Sprintf(format, args...))}}.Result()
}

func badField(offset uint16, format string, args ...any) Result {
	reason := Reason(fmt.Sprintf(format, args...))
	return Sense{IllegalRequest, InvalidFieldInCDB, []Descriptor{FieldPointer(offset), reason}}.Result()
}
