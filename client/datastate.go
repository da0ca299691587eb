package client

import (
	"context"
	"fmt"

	"osdtarget/osdcmd/wire"
)

// dataState tells one content of an object from another.
type dataState struct {
	length, used, maxLength, modified uint64
	// newest is nil for a direct object.
	newest *uint64
	// A device from before stamps has none.
	stamp    wire.DataStamp
	hasStamp bool
}

var dataStateAttrs = []wire.AttrID{
	wire.UserLength, wire.UserUsed, wire.UserMaxLength, wire.UserModified, wire.UserNewestVersion, wire.UserDataStamp,
}

func parseDataState(attrs []wire.Attr) (s dataState, err error) {
	if len(attrs) != len(dataStateAttrs) {
		return s, fmt.Errorf("the device answered %d of %d attributes", len(attrs), len(dataStateAttrs))
	}
	s.length, s.used, s.maxLength, s.modified = wire.Uint(attrs[0].Value), wire.Uint(attrs[1].Value), wire.Uint(attrs[2].Value), wire.Uint(attrs[3].Value)
	if len(attrs[4].Value) > 0 {
		s.newest = new(wire.Uint(attrs[4].Value))
	}
	s.stamp, s.hasStamp = wire.ParseDataStamp(attrs[5].Value)
	return s, nil
}

func (o *Object) dataState(ctx context.Context) (dataState, error) {
	attrs, err := o.get(ctx, dataStateAttrs...)
	if err != nil {
		return dataState{}, err
	}
	return parseDataState(attrs)
}

// keeps reports whether the object still has every byte that it had earlier.
func (s dataState) keeps(earlier dataState) bool {
	if s.hasStamp {
		return s.stamp == earlier.stamp
	}
	return s.modified == earlier.modified && s.length == earlier.length
}
