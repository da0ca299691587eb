package cdb

import (
	"errors"
	"math"
	"strings"

	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/describe"
	"osdtarget/osdcmd/wire"
)

const batchOpUsage = "an `OPERATION`: find, create, write, replace, move, remove or read; then id=ID, name=NAME or result=INDEX; " +
	"then any of or=skip|create|missing, offset=N, length=N, source=ID, get=KEY, set=KEY=VALUE, and last text=DATA"

func parseBatchOp(text string) (wire.BatchOp, error) {
	head, data, _ := strings.Cut(text, " text=")
	code, rest, _ := strings.Cut(strings.TrimSpace(head), " ")
	op := wire.BatchOp{Code: wire.BatchFind, Data: []byte(data)}
	for op.Code.String() != code {
		if op.Code == wire.BatchRead {
			return op, usage.Errorf("%q does not start with find, create, write, replace, move, remove or read", text)
		}
		op.Code++
	}
	for word := range strings.FieldsSeq(rest) {
		if err := addBatchWord(&op, word); err != nil {
			return op, usage.Errorf("%q: %v", word, err)
		}
	}
	return op, nil
}

func addBatchWord(op *wire.BatchOp, word string) (err error) {
	var n uint64
	switch key, value, _ := strings.Cut(word, "="); key {
	case "id":
		n, err = syntax.Uint(value)
		op.By, op.Object = wire.ByID, wire.ID(n)
	case "name":
		op.By, op.Name = wire.ByName, value
	case "result":
		n, err = syntax.Number(value, wire.MaxBatchOps)
		op.By, op.Result = wire.ByResult, int(n)
	case "or":
		var known bool
		op.Condition, known = describe.BatchCondition(value)
		if !known {
			err = errors.New("the conditions are refuse, skip, create and missing")
		}
	case "offset":
		op.Offset, err = syntax.Number(value, math.MaxUint64)
	case "length":
		op.Length, err = syntax.Number(value, math.MaxUint64)
	case "source":
		n, err = syntax.Uint(value)
		op.Source = wire.ID(n)
	case "get":
		var id wire.AttrID
		id, err = parseAttrID(value, wire.UserObject)
		op.Get = append(op.Get, id)
	case "set":
		var a wire.Attr
		a, err = parseAttr(value, wire.UserObject)
		op.Set = append(op.Set, a)
	default:
		err = errors.New("an operation has no such part; --help lists them")
	}
	return err
}
