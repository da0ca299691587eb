package syntax

import (
	"errors"
	"math"
	"strings"

	"github.com/spf13/pflag"

	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/describe"
	"osdtarget/osdcmd/wire"
)

const RecordOpHelp = `An operation is one argument: write, read, reset, probe or check, then KEYS, then
any of fork=N, version=N, if-below=N and while-below=N. A write ends with text=TEXT.`

// RecordKeys reads N, FIRST..LAST, FIRST.., ..LAST or "all".
func RecordKeys(op *wire.RecordOp, text string) error {
	if text == "all" {
		text = ".."
	}
	low, high, isRange := strings.Cut(text, "..")
	if !isRange {
		high = low
	}
	bound := func(text string, open uint64) (uint64, error) {
		if text == "" && isRange {
			return open, nil
		}
		return Uint(text)
	}
	first, lowErr := bound(low, 0)
	last, highErr := bound(high, math.MaxUint64)
	if lowErr != nil || highErr != nil || last < first {
		return usage.Errorf("%q is not a number, a range such as 5..9 or 5.., or all", text)
	}
	op.First, op.Count = first, last-first+1 // all keys come to 0, which means just that
	return nil
}

// NewRecordOp returns an operation, and adds the flags that fill it in.
func NewRecordOp(code wire.RecordOpCode, flags *pflag.FlagSet) *wire.RecordOp {
	op := &wire.RecordOp{Code: code}
	number := func(name, usage string, set func(uint64) error) {
		flags.Func(name, usage, func(text string) error {
			n, err := Uint(text)
			if err != nil {
				return errors.New("it is a whole number from 0 up")
			}
			return set(n)
		})
	}
	hasVersion := false
	version := func(name string, condition wire.RecordCondition, usage string) {
		number(name, usage, func(n uint64) error {
			if hasVersion {
				return errors.New("give only one of version, if-below and while-below")
			}
			op.Condition, op.Version, hasVersion = condition, n, true
			return nil
		})
	}
	number("fork", "the fork's `ID` (default 0)", func(n uint64) error { op.Fork = n; return nil })
	switch code {
	case wire.ProbeRecords:
		return op
	case wire.CheckRecords:
		version("version", wire.Unconditional, "the `VERSION` that every record must have")
		return op
	case wire.WriteRecords:
		op.Condition = wire.NextVersion
		flags.Func("text", "write this `TEXT`, and not a file", func(text string) error { op.Data = []byte(text); return nil })
		version("version", wire.Unconditional, "give the records this `VERSION`, and not their highest plus one")
	}
	gives := map[bool]string{true: ", and give them that"}[code == wire.WriteRecords]
	version("if-below", wire.IfAllOlder, "fail unless every record is below this `VERSION`"+gives)
	version("while-below", wire.UntilNotOlder, "go on only while the records are below this `VERSION`"+gives)
	return op
}

// RecordOp reads one operation. With raw, it also takes the fields that only 'cdb' has.
func RecordOp(text string, raw bool) (wire.RecordOp, error) {
	head, data, hasData := strings.Cut(text, " text=")
	words := strings.Fields(head)
	if hasData {
		words = append(words, "text="+data)
	}
	if len(words) < 2 || describe.RecordOpCode(words[0]) == 0 {
		return wire.RecordOp{}, usage.Errorf("%q does not start with write, read, reset, probe or check, and then keys", text)
	}
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	op := NewRecordOp(describe.RecordOpCode(words[0]), flags)
	if raw {
		flags.Uint64Var((*uint64)(&op.Object), "object", 0, "")
		flags.Uint8Var((*uint8)(&op.Level), "level", 0, "")
	}
	for _, word := range words[2:] {
		name, value, _ := strings.Cut(word, "=")
		flag := flags.Lookup(name)
		if flag == nil {
			return *op, usage.Errorf("a %s takes no %q", words[0], name)
		}
		if err := flag.Value.Set(value); err != nil {
			return *op, usage.Errorf("%q: %v", word, err)
		}
	}
	err := RecordKeys(op, words[1])
	return *op, err
}
