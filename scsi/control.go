package scsi

// naca is the bit of a CDB's CONTROL byte that asks for auto contingent allegiance,
// which the target lacks. Such a command must not run (SAM-4, clause 5.2).
const naca = 0x04

// controlOffsetByGroup places the CONTROL byte by the top three bits of the operation code (SPC-4, clause 4.2.5.1).
// The groups that are left out have no fixed length.
var controlOffsetByGroup = [8]uint16{0: 5, 1: 9, 2: 9, 4: 15, 5: 11}

// controlOffset returns where a command has its CONTROL byte, or 0 if only the unit knows.
// The length of the CDB does not tell, since transports pad it.
func controlOffset(code uint8) uint16 {
	if code == variableLengthCDB {
		return 1
	}
	if primary := primaryByCode[code]; primary != nil {
		return uint16(primary.CDBLen - 1)
	}
	return controlOffsetByGroup[code>>5]
}

// asksForACA reports whether cdb is a command of this target with the NACA bit set.
func (t *Target) asksForACA(cdb []byte) bool {
	code := cdb[0]
	offset := int(controlOffset(code))
	supported := t.unitCodes[code] || primaryByCode[code] != nil
	hasControl := 0 < offset && offset < len(cdb)
	return supported && hasControl && cdb[offset]&naca != 0
}

func refuseACA(cdb []byte) Result {
	return badField(controlOffset(cdb[0]), "the NACA bit is set, and ACA is not supported")
}
