package describe

import (
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

func (f *Fields) addInnerCDB(cdb []byte) {
	name := scsi.OperationName(cdb[0])
	f.addIf(name != "", "inner-command", word(name))
	f.add("inner", wordf("%x", cdb))
}

func (f *Fields) addTaskRequest(r wire.TaskRequest) {
	f.add("function", word(r.Function.String()))
	f.addIf(r.Tag != 0, "tag", wordf("%#x", r.Tag))
	f.addIf(r.Allocation != 0, "allocation", number(r.Allocation))
}

func taskOutcome(data []byte) (Fields, error) {
	outcome, err := wire.ParseTaskOutcome(data)
	f := Fields{{"response", word(outcome.Response.String())}}
	f.addIf(outcome.Attention != 0, "unit-attention", word(outcome.Attention.String()))
	return f, err
}
