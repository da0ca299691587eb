package scsi

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"slices"
)

const (
	maintenanceIn       = 0xA3
	reportOperations    = 0x0C
	variableLengthCDB   = 0x7F
	timeoutsPresent     = 0x80
	timeoutsDescription = "\x00\x0a\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00" // none is promised
)

// listOperations lists, in order, what the target and its unit dispatch.
func listOperations(unit LogicalUnit) []Operation {
	ops := slices.Clone(unit.Operations())
	for _, c := range primaryByCode {
		if c != nil {
			ops = append(ops, c.Operation)
		}
	}
	slices.SortFunc(ops, func(a, b Operation) int {
		return cmp.Or(cmp.Compare(a.Code, b.Code), cmp.Compare(a.ServiceAction, b.ServiceAction))
	})
	return ops
}

// reportSupportedOperations is REPORT SUPPORTED OPERATION CODES.
func reportSupportedOperations(_ context.Context, n *Nexus, cmd *Command) Result {
	const all, byCode, byServiceAction, byEither = 0, 1, 2, 3
	if action := cmd.CDB[1] & 0x1F; action != reportOperations {
		return badField(1, "service action %02Xh of MAINTENANCE IN is not supported", action)
	}
	option, withTimeouts := cmd.CDB[2]&7, cmd.CDB[2]&timeoutsPresent != 0
	allocation := int(binary.BigEndian.Uint32(cmd.CDB[6:]))
	if option == all {
		return cmd.Reply(describeAll(n.target.operations, withTimeouts), allocation)
	}
	if option > byEither {
		return badField(2, "reporting option %d is not supported", option)
	}
	code, action := cmd.CDB[3], binary.BigEndian.Uint16(cmd.CDB[4:])
	for _, op := range n.target.operations {
		switch hasActions := op.ServiceAction != 0; {
		case op.Code != code:
		case option == byCode && hasActions:
			return badField(2, "operation code %02Xh needs a service action", code)
		case option == byServiceAction && !hasActions:
			return badField(2, "operation code %02Xh has no service actions", code)
		case option == byCode || op.ServiceAction == action:
			return cmd.Reply(describeOne(op, withTimeouts), allocation)
		}
	}
	const notSupported = 1
	return cmd.Reply([]byte{0, notSupported, 0, 0}, allocation)
}

func describeAll(ops []Operation, withTimeouts bool) []byte {
	const hasServiceAction, hasTimeouts = 0x01, 0x02
	b := make([]byte, 4)
	for _, op := range ops {
		var flags byte
		if op.ServiceAction != 0 {
			flags = hasServiceAction
		}
		timeouts := ""
		if withTimeouts {
			flags, timeouts = flags|hasTimeouts, timeoutsDescription
		}
		b = append(binary.BigEndian.AppendUint16(append(b, op.Code, 0), op.ServiceAction), 0, flags)
		b = append(binary.BigEndian.AppendUint16(b, uint16(op.CDBLen)), timeouts...)
	}
	binary.BigEndian.PutUint32(b, uint32(len(b)-4))
	return b
}

// describeOne marks the whole CDB as used, apart from its control byte.
func describeOne(op Operation, withTimeouts bool) []byte {
	const standard, vendorSpecific, firstVendorCode = 3, 5, 0xC0
	usage := bytes.Repeat([]byte{0xFF}, op.CDBLen)
	usage[0] = op.Code
	if op.Code == variableLengthCDB {
		clear(usage[1:7])
		binary.BigEndian.PutUint16(usage[8:], op.ServiceAction)
	} else {
		usage[len(usage)-1] = 0 // the CONTROL byte
		if op.ServiceAction != 0 {
			usage[1] = byte(op.ServiceAction)
		}
	}
	b := append(binary.BigEndian.AppendUint16([]byte{0, standard}, uint16(op.CDBLen)), usage...)
	if op.Code >= firstVendorCode {
		b[1] = vendorSpecific
	}
	if withTimeouts {
		b[1] |= timeoutsPresent
		b = append(b, timeoutsDescription...)
	}
	return b
}
