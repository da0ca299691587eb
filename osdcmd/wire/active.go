package wire

import (
	"bytes"
	"strings"
)

// The active storage control (ASC) field is the low four option bits of CREATE,
// REMOVE, READ and WRITE. 0 is the standard command.
const (
	ActiveControl Options = 0x0F

	OnFunction          Options = 1 // CREATE registers a function, and REMOVE cancels it
	OnObjectBinding     Options = 3 // CREATE sets a user object's default function, and REMOVE unsets it
	OnCollectionBinding Options = 4 // the same for a collection

	NetworkToDisk    Options = 1 // WRITE
	NetworkToNetwork Options = 2 // READ
	DiskToNetwork    Options = 3 // READ
	DiskToDisk       Options = 4 // WRITE

	// EndAtOutput makes a WRITE with a function also cut the object off where the output ends.
	EndAtOutput Options = 0x40
)

// MaxArgsLen is the most bytes in a function's arguments, with a NUL after each.
const MaxArgsLen = 64 << 10

// Active is the start of the Data-Out of an active storage command: fields F1 to F5.
type Active struct {
	// Function is 0 for the default function.
	Function ID
	Inputs   []Input
	// Code is what CREATE registers. Its one argument, if it has one, is the function's name.
	Code []byte
	Args []string
	// Ranges is empty, or has one range for each input. Network input has one, whose length is that of the data.
	Ranges []Range
}

// Input is a user object or a collection that a function reads.
type Input struct {
	Partition, ID ID
}

// IsActive reports whether c is one of the active storage commands.
func (c *CDB) IsActive() bool {
	control := c.Options & ActiveControl
	return control != 0 && activeCommands[activeCode{c.Action, control}].Addresses != 0
}

// FieldCodeLength is where the CREATE that registers a function has the length of its code.
const FieldCodeLength Field = 34

func (c *CDB) registers() bool { return c.Action == Create && c.Options&ActiveControl == OnFunction }

func (a *Active) encode(c *CDB, cdb []byte) ([]byte, error) {
	var args []byte
	for _, arg := range a.Args {
		if strings.Contains(arg, "\x00") {
			return nil, BadList("an argument cannot contain a NUL")
		}
		args = append(append(args, arg...), 0)
	}
	if len(a.Inputs) > 0xFFFF || len(a.Ranges) > 0xFFFF {
		return nil, BadList("a command names up to 65535 inputs; put more in a collection")
	}
	b := be.AppendUint16(be.AppendUint16(nil, uint16(len(a.Inputs))), uint16(len(a.Ranges)))
	b = AppendID(be.AppendUint32(b, uint32(len(args))), a.Function)
	for _, input := range a.Inputs {
		b = AppendID(AppendID(b, input.Partition), input.ID)
	}
	if c.registers() {
		be.PutUint64(cdb[FieldCodeLength:], uint64(len(a.Code)))
		b = pad(append(b, a.Code...))
	}
	b = pad(append(b, args...))
	for _, r := range a.Ranges {
		b = appendRange(b, r)
	}
	return b, nil
}

// parseActive takes F1 to F5 from the start of r.Data.
func (r *Request) parseActive(cdb []byte) error {
	if be.Uint32(cdb[FieldContinuation:]) != 0 {
		return BadField(FieldContinuation, "an active storage command has no continuation segment")
	}
	a, d := &Active{}, decoder{rest: r.Data}
	inputs, ranges, argsLen := int(d.uint16()), int(d.uint16()), int(d.uint32())
	a.Function = d.id()
	if argsLen > MaxArgsLen {
		return BadList("the arguments take %d bytes and the limit is %d", argsLen, MaxArgsLen)
	}
	for list := (decoder{rest: d.bytes(16 * inputs)}); list.more(); {
		a.Inputs = append(a.Inputs, Input{list.id(), list.id()})
	}
	if r.registers() {
		a.Code = d.bytes(int(be.Uint64(cdb[FieldCodeLength:])))
		d.skipPadding(len(a.Code))
	}
	args := d.bytes(argsLen)
	d.skipPadding(argsLen)
	for list := (decoder{rest: d.bytes(16 * ranges)}); list.more(); {
		a.Ranges = append(a.Ranges, list.byteRange())
	}
	if d.overrun {
		return BadLength("fields F1 to F5 do not fit the %d bytes of Data-Out", len(r.Data))
	}
	for len(args) > 0 {
		arg, rest, ended := bytes.Cut(args, []byte{0})
		if !ended {
			return BadList("the last argument does not end with a NUL")
		}
		a.Args, args = append(a.Args, string(arg)), rest
	}
	r.Active, r.Data = a, d.rest
	return nil
}

// FunctionInfo describes a registered function. Each is an attribute of its partition's [FunctionsPage].
type FunctionInfo struct {
	ID      ID
	CodeLen uint64
	Digest  [32]byte // SHA-256
	Name    string
}

// Value encodes f as an attribute value.
func (f FunctionInfo) Value() []byte {
	return append(append(be.AppendUint64(AppendID(nil, f.ID), f.CodeLen), f.Digest[:]...), f.Name...)
}

// ParseFunctionInfo decodes an attribute of the [FunctionsPage].
func ParseFunctionInfo(value []byte) (FunctionInfo, error) {
	d := decoder{rest: value}
	f := FunctionInfo{ID: d.id(), CodeLen: d.uint64()}
	copy(f.Digest[:], d.bytes(len(f.Digest)))
	f.Name = string(d.rest)
	if d.overrun {
		return f, BadLength("%d bytes are too few to describe a function", len(value))
	}
	return f, nil
}
