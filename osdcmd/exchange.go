package osdcmd

import (
	"crypto/sha256"
	"math"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/wire"
)

// exchangeNames makes the definition at id and another trade names, if neither they nor their values have changed.
func exchangeNames(tx *store.Tx, partition *store.Object, id wire.AttrID, exchange wire.NameExchange) error {
	ids := [2]wire.AttrID{id, {Page: wire.NamesPage, Number: exchange.Other}}
	var definitions [2]wire.Definition
	for i, sum := range [2][sha256.Size]byte{exchange.Sum, exchange.OtherSum} {
		value, err := tx.Attr(partition, ids[i])
		if err != nil {
			return err
		}
		if definitions[i], err = wire.ParseDefinition(value); err != nil {
			return wire.BadAttr(id, "number %d has no name to exchange", ids[i].Number)
		}
		digest := wire.NewColumnDigest(definitions[i])
		column := wire.AttrID{Page: wire.NamedValuesPage, Number: ids[i].Number}
		err = tx.Column(partition.Partition, column, attrdb.Run{Last: math.MaxUint64}, func(object attrdb.ID, value []byte) {
			digest.Add(wire.ID(object), value)
		})
		if err != nil {
			return err
		}
		if digest.Sum() != sum {
			return wire.BadAttr(id, "the values of number %d have changed", ids[i].Number)
		}
	}
	definitions[0].Name, definitions[1].Name = definitions[1].Name, definitions[0].Name
	for i, d := range definitions {
		if err := tx.SetAttr(partition, wire.Attr{ID: ids[i], Value: d.Value()}); err != nil {
			return err
		}
	}
	return nil
}
