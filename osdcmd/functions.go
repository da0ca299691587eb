package osdcmd

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"osdtarget/active"
	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

var builtins = active.Builtins()

func computePlatform() {
	var lines strings.Builder
	for _, b := range builtins {
		fmt.Fprintf(&lines, "%d %s\n", b.ID, b.Usage)
	}
	text(active.Runtime, wire.RootRuntime)
	text(lines.String(), wire.RootBuiltins)
	limit := func(get func(active.Limits) int64, id wire.AttrID) {
		number(func(v view) uint64 { return uint64(get(v.device.engine.Limits())) }, id)
	}
	limit(func(l active.Limits) int64 { return l.Time.Milliseconds() }, wire.RootFunctionTime)
	limit(func(l active.Limits) int64 { return l.Memory }, wire.RootFunctionMemory)
	limit(func(l active.Limits) int64 { return l.Output }, wire.RootFunctionOutput)
	limit(func(l active.Limits) int64 { return l.Code }, wire.RootFunctionCode)
	limit(func(l active.Limits) int64 { return int64(l.Runs) }, wire.RootFunctionRuns)
}

func (t *task) registerFunction() error {
	code, args := t.Active.Code, t.Active.Args
	switch limit := t.device.engine.Limits().Code; {
	case t.Object != 0 && t.Object < wire.FirstID:
		return wire.BadField(wire.FieldObject, "function IDs below %v are for built-ins", wire.FirstID)
	case int64(len(code)) > limit:
		return wire.BadField(wire.FieldCodeLength, "the code has %d bytes and the limit is %d", len(code), limit)
	case len(args) > 1 || len(args) == 1 && (len(args[0]) > wire.MaxNameLen || !utf8.ValidString(args[0])):
		return wire.BadList("a function's name is one argument of up to %d bytes of UTF-8", wire.MaxNameLen)
	}
	info := wire.FunctionInfo{ID: t.Object, CodeLen: uint64(len(code)), Digest: sha256.Sum256(code), Name: strings.Join(args, "")}
	if err := t.store.View(t.find); err != nil {
		return err
	}
	if err := t.compile(active.Function{Digest: info.Digest, Code: func() ([]byte, error) { return code, nil }}); err != nil {
		return err
	}
	if err := t.lock(t.claim(wire.LockToAdd)); err != nil {
		return err
	}
	return t.change(func(tx *store.Tx) (err error) {
		if err := t.find(tx); err != nil {
			return err
		}
		t.newFunction, err = tx.AddFunction(t.subject, info, code)
		return err
	})
}

func (t *task) compile(f active.Function) error {
	slot, err := t.device.engine.Reserve(t.ctx)
	if err != nil {
		return err
	}
	defer slot.Release()
	err = slot.Compile(t.ctx, f)
	if failure, ok := errors.AsType[*active.Failure](err); ok {
		return wire.BadList("%v", failure)
	}
	return err
}

func (t *task) cancelFunction() error {
	return t.change(func(tx *store.Tx) error {
		if err := t.find(tx); err != nil {
			return err
		}
		if isBuiltin(t.Active.Function) {
			return wire.BadList("function %v is built in, and cannot be cancelled", t.Active.Function)
		}
		return tx.RemoveFunction(t.subject, t.Active.Function)
	})
}

func isBuiltin(id wire.ID) bool { return id >= 1 && id <= wire.ID(len(builtins)) }

func bindingOf(o *store.Object) wire.AttrID {
	if o.Kind == attrdb.UserObject {
		return wire.UserFunction
	}
	return wire.CollectionFunction
}

// bind sets the subject's default function for CREATE, and unsets it for REMOVE.
func (t *task) bind() error {
	return t.change(func(tx *store.Tx) error {
		if err := t.find(tx); err != nil {
			return err
		}
		binding := wire.Attr{ID: bindingOf(t.subject)}
		if t.Action == wire.Create {
			if _, err := t.function(tx, t.key.Partition, t.Active.Function); err != nil {
				return err
			}
			binding.Value = wire.UintValue(uint64(t.Active.Function), 8)
		}
		return tx.SetAttr(t.subject, binding)
	})
}

// function finds a built-in, or one of a partition's functions.
func (t *task) function(tx *store.Tx, partitionID attrdb.ID, id wire.ID) (active.Function, error) {
	if isBuiltin(id) {
		return active.Function{Builtin: uint16(id)}, nil
	}
	partition, err := tx.Object(store.Key{Partition: partitionID})
	if err != nil {
		return active.Function{}, err
	}
	info, err := tx.Function(partition, id)
	return active.Function{Digest: info.Digest, Code: func() (code []byte, err error) {
		err = t.store.View(func(tx *store.Tx) error {
			partition, err := tx.Object(store.Key{Partition: partitionID})
			if err == nil {
				code, err = tx.FunctionCode(partition, info)
			}
			return err
		})
		return code, err
	}}, err
}

// defaultFunction finds the function that is bound to an object or collection.
func (t *task) defaultFunction(tx *store.Tx, o *store.Object) (active.Function, error) {
	value, err := tx.Attr(o, bindingOf(o))
	if err == nil && value == nil {
		err = wire.BadList("the command names no function, and %v %v has no default one", kindOf(o), wire.ID(o.ID))
	}
	if err != nil {
		return active.Function{}, err
	}
	return t.function(tx, o.Partition, wire.ID(wire.Uint(value)))
}
