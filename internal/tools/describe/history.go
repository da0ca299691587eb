package describe

import (
	"slices"
	"time"

	"osdtarget/osdcmd/wire"
)

var (
	recordOpWords  = []string{wire.WriteRecords: "write", wire.ReadRecords: "read", wire.ResetRecords: "reset", wire.ProbeRecords: "probe", wire.CheckRecords: "check"}
	conditionWords = map[wire.RecordCondition]string{wire.Unconditional: "version", wire.IfAllOlder: "if-below", wire.UntilNotOlder: "while-below"}
)

// RecordOpCode returns the operation that a word names, or 0.
func RecordOpCode(name string) wire.RecordOpCode {
	return wire.RecordOpCode(max(0, slices.Index(recordOpWords, name)))
}

func recordOpName(code wire.RecordOpCode) Value {
	if code == 0 || int(code) >= len(recordOpWords) {
		return number(code)
	}
	return word(recordOpWords[code])
}

func recordOp(op wire.RecordOp) Value {
	f := Fields{{"op", recordOpName(op.Code)}, {"first", number(op.First)}}
	f.addIf(op.Count != 0, "count", number(op.Count))
	f.addIf(op.Level != 0, "level", number(op.Level))
	f.addIf(op.Object != 0, "object", identifier(op.Object))
	f.addIf(op.Fork != 0, "fork", number(op.Fork))
	if name, ok := conditionWords[op.Condition]; ok {
		f.addIf(op.Version != 0 || op.Condition != wire.Unconditional || op.Code == wire.WriteRecords, name, number(op.Version))
	} else if op.Condition != wire.NextVersion {
		f.add("condition", number(op.Condition))
	}
	f.addIf(len(op.Data) > 0, "data-length", number(len(op.Data)))
	return f
}

// RecordResults describes the outcome of a RECORDS command.
func RecordResults(results []wire.RecordResult) Fields {
	return Fields{{"results", listOf(results, func(r wire.RecordResult) Value {
		f := Fields{{"op", recordOpName(r.Code)}, {"count", number(r.Count)}, {"version", number(r.Version)}}
		f.addIf(r.Stopped, "stopped-at", number(r.Next))
		f.addIf(r.Cut, "cut-at", number(r.Next))
		f.addIf(r.Entries != nil, "entries", listOf(r.Entries, func(e wire.RecordEntry) Value {
			f := Fields{{"first", number(e.First)}, {"count", number(e.Count)}, {"version", number(e.Version)}, {"length", number(e.Length)}}
			f.addIf(r.Code == wire.ReadRecords, "data", binary(e.Data))
			return f
		}))
		return f
	})}}
}

func recordResults(r *wire.Request, data []byte) (Fields, error) {
	results, err := wire.ParseRecordResults(data, len(r.Records))
	return RecordResults(results), err
}

func versions(data []byte) (Fields, error) {
	all, total, err := wire.ParseVersions(data)
	return Fields{{"total", number(total)}, {"versions", listOf(all, func(v wire.Version) Value {
		when := word(time.UnixMilli(int64(v.Time)).UTC().Format(time.RFC3339Nano))
		return Fields{{"version", number(v.Number)}, {"length", number(v.Length)}, {"time", when}}
	})}}, err
}
