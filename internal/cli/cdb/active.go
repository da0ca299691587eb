package cdb

import (
	"slices"

	"github.com/spf13/pflag"

	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/osdcmd/wire"
)

// activeFlags are fields F1 to F5 of an active storage command. The data of a CREATE is its code.
type activeFlags struct {
	function             string
	inputs, args, ranges []string
}

func canBeActive(action wire.Action) bool {
	for control := range wire.ActiveControl + 1 {
		if cdb := (wire.CDB{Action: action, Options: control}); cdb.IsActive() {
			return true
		}
	}
	return false
}

func (f *activeFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.function, "function", "", "the function's `ID`, where --options has an active storage control")
	flags.StringSliceVar(&f.inputs, "input", nil, "the function's `INPUTS`, each [PARTITION/]OBJECT")
	flags.StringArrayVar(&f.args, "arg", nil, "pass this `ARGUMENT` to the function")
	flags.StringSliceVar(&f.ranges, "range", nil, "the `RANGES` of the inputs, each OFFSET+LENGTH")
}

func (f *activeFlags) addTo(r *wire.Request) (err error) {
	if !r.IsActive() {
		if f.function != "" || len(slices.Concat(f.inputs, f.args, f.ranges)) > 0 {
			return usage.Errorf("--function, --input, --arg and --range need an active storage control in --options")
		}
		return nil
	}
	id, err := syntax.Uint(f.function)
	if err != nil && f.function != "" {
		return usage.Errorf("--function needs an ID here, not %q", f.function)
	}
	r.Active = &wire.Active{Function: wire.ID(id), Args: f.args}
	if r.Active.Ranges, err = syntax.Each(f.ranges, parseRange); err != nil {
		return err
	}
	if r.Action == wire.Create {
		r.Active.Code, r.Data = r.Data, nil
	} else if r.Data != nil && f.ranges == nil {
		r.Active.Ranges = []wire.Range{{Length: uint64(len(r.Data))}}
	}
	r.Active.Inputs, err = syntax.Each(f.inputs, func(text string) (wire.Input, error) {
		s, err := parseCopySource(text, wire.CopySource{Partition: r.Partition})
		if err != nil {
			err = usage.Errorf("%q is not [PARTITION/]OBJECT", text)
		}
		return wire.Input{Partition: s.Partition, ID: s.Object}, err
	})
	return err
}
