package cdb

import (
	"errors"

	"github.com/spf13/pflag"

	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/describe"
	"osdtarget/osdcmd/wire"
)

// findFlags are those of FIND BY NAME, whose data is the name.
type findFlags struct {
	kind   wire.Kind
	inMap  string
	create bool
}

func (f *findFlags) register(flags *pflag.FlagSet) {
	flags.Func("kind", "the `KIND` that --text names: partition, collection or object (default object, or without --partition partition)", func(text string) error {
		f.kind = describe.Kind(text)
		if f.kind == 0 || f.kind == wire.Root {
			return errors.New("it is partition, collection or object")
		}
		return nil
	})
	flags.StringVar(&f.inMap, "map", "", "find a collection of this `MAP`")
	flags.BoolVar(&f.create, "create", false, "create it if it is missing")
}

func (f *findFlags) addTo(r *wire.Request) error {
	switch {
	case r.Action != wire.FindByName:
		return nil
	case r.Data == nil:
		return usage.Errorf("%v needs the name in --text", r.Action)
	case f.kind != 0:
	case r.Address != 0:
		f.kind = wire.Kind(r.Address)
	case r.Partition == 0:
		f.kind = wire.Partition
	default:
		f.kind = wire.UserObject
	}
	length := r.Length
	r.SetFind(f.kind, string(r.Data), f.inMap)
	if length != 0 {
		r.Length = length // --length has the last word
	}
	if f.create {
		r.Options |= wire.CreateIfMissing
	}
	return nil
}
