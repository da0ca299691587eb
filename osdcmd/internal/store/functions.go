package store

import (
	"errors"
	"fmt"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/wire"
)

// MaxFunctions is the most functions in one partition.
const MaxFunctions = 1024

// ErrNoFunction means that a partition has no function with that ID.
var ErrNoFunction = errors.New("no such function")

func functionKey(partition *Object, id wire.ID) Key {
	return Key{Partition: partition.Partition, ID: attrdb.ID(id)}
}

func (tx *Tx) function(partition *Object, id wire.ID) (wire.AttrID, wire.FunctionInfo, error) {
	slot, err := tx.s.db.FunctionSlot(functionKey(partition, id))
	attr := wire.AttrID{Page: wire.FunctionsPage, Number: slot}
	if err == nil && slot == 0 {
		err = fmt.Errorf("%w: %v in partition %v", ErrNoFunction, id, wire.ID(partition.Partition))
	}
	if err != nil {
		return attr, wire.FunctionInfo{}, err
	}
	value, err := tx.Attr(partition, attr)
	if err != nil {
		return attr, wire.FunctionInfo{}, err
	}
	info, err := wire.ParseFunctionInfo(value)
	return attr, info, err
}

// Function describes one of a partition's functions.
func (tx *Tx) Function(partition *Object, id wire.ID) (wire.FunctionInfo, error) {
	_, info, err := tx.function(partition, id)
	return info, err
}

// FunctionCode returns the code of a function, unless it has been cancelled or replaced since it was described.
func (tx *Tx) FunctionCode(partition *Object, info wire.FunctionInfo) ([]byte, error) {
	now, err := tx.Function(partition, info.ID)
	if err == nil && now != info {
		err = fmt.Errorf("%w: %v was replaced", ErrNoFunction, info.ID)
	}
	if err != nil {
		return nil, err
	}
	return tx.s.db.FunctionCode(functionKey(partition, info.ID))
}

// AddFunction stores a function and returns its ID, which it chooses if info has 0.
func (tx *Tx) AddFunction(partition *Object, info wire.FunctionInfo, code []byte) (wire.ID, error) {
	for choose := info.ID == 0; ; {
		if choose {
			id, err := tx.chooseObjects(partition.Partition, 1)
			if err != nil {
				return 0, err
			}
			info.ID = wire.ID(id)
		}
		_, err := tx.Function(partition, info.ID)
		if errors.Is(err, ErrNoFunction) {
			break
		}
		if err == nil && !choose {
			err = fmt.Errorf("%w: function %v exists", ErrExists, info.ID)
		}
		if err != nil {
			return 0, err
		}
	}
	slot := uint32(1)
	err := tx.Attrs(partition, wire.FunctionsPage, func(a wire.Attr) error {
		if a.ID.Number == slot {
			slot++
		}
		return nil
	})
	if err == nil && slot > MaxFunctions {
		err = fmt.Errorf("%w: a partition may hold %d functions", ErrQuota, MaxFunctions)
	}
	if err != nil {
		return 0, err
	}
	if err := tx.charge(partition, int64(len(code))); err != nil {
		return 0, err
	}
	if err := tx.s.db.AddFunction(functionKey(partition, info.ID), slot, code); err != nil {
		return 0, err
	}
	return info.ID, tx.SetAttr(partition, wire.Attr{ID: wire.AttrID{Page: wire.FunctionsPage, Number: slot}, Value: info.Value()})
}

// RemoveFunction removes a function, and unbinds it wherever it is the default.
func (tx *Tx) RemoveFunction(partition *Object, id wire.ID) error {
	attr, info, err := tx.function(partition, id)
	if err != nil {
		return err
	}
	if err := tx.expect(partition.Members); err != nil {
		return err
	}
	for _, binding := range []wire.AttrID{wire.UserFunction, wire.CollectionFunction} {
		if err := tx.s.db.UndefineWhere(partition.Partition, dbAttr(binding), wire.UintValue(uint64(id), 8)); err != nil {
			return err
		}
	}
	if err := tx.s.db.DeleteFunction(functionKey(partition, id)); err != nil {
		return err
	}
	if err := tx.charge(partition, -int64(info.CodeLen)); err != nil {
		return err
	}
	return tx.SetAttr(partition, wire.Attr{ID: attr})
}
