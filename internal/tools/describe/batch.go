package describe

import (
	"slices"

	"osdtarget/osdcmd/wire"
)

var batchConditionWords = []string{wire.OrRefuse: "refuse", wire.OrSkip: "skip", wire.OrCreate: "create", wire.MustBeMissing: "missing"}

// BatchCondition returns the condition that a word names, and whether there is one.
func BatchCondition(name string) (wire.BatchCondition, bool) {
	i := slices.Index(batchConditionWords, name)
	return wire.BatchCondition(i), i >= 0
}

func batchOp(op wire.BatchOp) Value {
	var f Fields
	f.add("op", word(op.Code.String()))
	f.addIf(op.By > wire.ByResult, "by", number(op.By))
	f.addIf(op.Object != 0, "id", identifier(op.Object))
	f.addIf(op.Name != "", "name", text(op.Name))
	f.addIf(op.By == wire.ByResult, "result", number(op.Result))
	if int(op.Condition) < len(batchConditionWords) {
		f.addIf(op.Condition != wire.OrRefuse, "or", word(batchConditionWords[op.Condition]))
	} else {
		f.add("or", number(op.Condition))
	}
	f.addIf(op.Offset != 0, "offset", number(op.Offset))
	f.addIf(op.Length != 0, "length", number(op.Length))
	f.addIf(op.Source != 0, "source", identifier(op.Source))
	f.addIf(len(op.Data) > 0, "data-length", number(len(op.Data)))
	f.addIf(len(op.Set) > 0, "set", attrFields(op.Set))
	f.addIf(len(op.Get) > 0, "get", listOf(op.Get, attrName))
	return f
}

func batchResults(r *wire.Request, data []byte) (Fields, error) {
	results, err := wire.ParseBatchResults(data, len(r.Batch))
	var f Fields
	f.add("results", listOf(results, batchResult))
	return f, err
}

func batchResult(r wire.BatchResult) Value {
	var f Fields
	f.add("status", word(r.Status.String()))
	f.addIf(r.Object != 0, "id", identifier(r.Object))
	f.addIf(r.Object != 0, "length", number(r.Length))
	f.addIf(r.Versioned, "versioned", flag(true))
	f.addIf(r.Ambiguous, "ambiguous", flag(true))
	f.addIf(r.Attrs != nil, "attributes", attrFields(r.Attrs))
	f.addIf(r.Data != nil, "data", binary(r.Data))
	return f
}
