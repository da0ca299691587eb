package describe

import (
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

var fieldNames = map[wire.Field]string{
	wire.FieldCDBLength: "CDB length", wire.FieldAction: "service action", wire.FieldIsolation: "isolation",
	wire.FieldOptions: "options", wire.FieldTimestamps: "timestamps control", wire.FieldPartition: "partition",
	wire.FieldObject: "object", wire.FieldLength: "length", wire.FieldAddress: "address",
	wire.FieldContinuation: "continuation length", wire.FieldAttrs: "attribute parameters", wire.FieldSecurity: "security method",
}

var stepNames = []struct {
	step wire.Steps
	name word
}{
	{wire.StepValidate, "validation"}, {wire.StepCapability, "capability"}, {wire.StepCommand, "command"},
	{wire.StepImplicitSet, "implicit-set"}, {wire.StepSet, "set"}, {wire.StepGet, "get"},
}

// Sense describes sense data, as far as it goes: hosts cut it short.
func Sense(data []byte) (Fields, error) {
	e, err := wire.ParseError(data)
	if err != nil {
		return nil, err
	}
	var f Fields
	f.addIf(e.Reason != "", "reason", word(e.Reason)) // printable already
	f.add("key", wordf("%v (%Xh)", e.Key, uint8(e.Key)))
	f.add("code", wordf("%v (%04Xh)", e.Code, uint16(e.Code)))
	// Only OSD errors name an object, and only their pointers are into an OSD CDB.
	isOSD := e.NotStarted|e.Completed != 0
	f.addIf(e.Field != 0, "cdb-byte", number(e.Field))
	f.addIf(isOSD && fieldNames[e.Field] != "", "cdb-field", word(fieldNames[e.Field]))
	f.addIf(len(e.Attrs) > 0, "attributes", listOf(e.Attrs, attrName))
	f.addIf(e.HasInfo, map[bool]string{true: "bytes-read", false: "information"}[e.Code == scsi.ReadPastEnd], number(e.Info))
	f.addIf(e.Partition != 0, "partition", identifier(e.Partition))
	f.addIf(e.Object != 0, "object", identifier(e.Object))
	f.addIf(e.Completed != 0, "completed", steps(e.Completed))
	f.addIf(e.NotStarted != 0, "not-started", steps(e.NotStarted))
	if len(data) >= 8 && len(data) < 8+int(data[7]) {
		f.add("bytes-missing", number(8+int(data[7])-len(data)))
	}
	return f, nil
}

func steps(set wire.Steps) (names word) {
	for _, s := range stepNames {
		if set&s.step == 0 {
			continue
		}
		if names != "" {
			names += ", "
		}
		names += s.name
	}
	return names
}
