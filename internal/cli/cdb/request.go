package cdb

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/spf13/pflag"

	"osdtarget/client"
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/session"
	"osdtarget/internal/cli/syntax"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/tools/attrkey"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// defaultAllocation is the room for a reply, and again for its attributes.
const defaultAllocation = 64 << 10

// draft is a request, with the flags that are yet to be worked into it.
type draft struct {
	wire.Request
	active                     activeFlags
	find                       findFlags
	compared                   string
	allocation, attrAllocation uint64
	dataFile                   string
	get, set, where            []string
	scatter, sources, operands []string
	ops, batch                 []string
	matchAny, copyAttrs        bool
}

func (d *draft) addFlags(flags *pflag.FlagSet) {
	flags.SortFlags = false
	number := func(name string, most uint64, usage string, set func(uint64)) {
		flags.Func(name, usage, func(text string) error {
			n, err := syntax.Number(text, most)
			set(n)
			return err
		})
	}
	const most = math.MaxUint64
	number("object", most, "the `ID` of the object or collection (bytes 24-31)", func(n uint64) { d.Object = wire.ID(n) })
	number("length", most, "bytes 32-39, if not the `SIZE` of the data or the allocation", func(n uint64) { d.Length = n })
	number("address", most, "bytes 40-47: an `OFFSET`, a version, the first ID to list, or a second collection", func(n uint64) { d.Address = n })
	flags.StringVar(&d.dataFile, "data", "", "send this `FILE` as the data; - is standard input")
	flags.Func("text", "send this `TEXT` as the data", func(text string) error { d.Data = []byte(text); return nil })
	flags.StringSliceVar(&d.get, "get", nil, "get the attributes with these `KEYS`")
	flags.StringArrayVar(&d.set, "set", nil, "set an attribute, as `KEY=VALUE`; no VALUE undefines it")
	number("get-page", math.MaxUint32, "get this `PAGE` in page format", func(n uint64) { d.GetPage, d.Format = wire.Page(n), wire.FormatPage })
	switch d.Action {
	case wire.Create:
		number("count", math.MaxUint16, "create `N` objects", func(n uint64) { d.SetCreateCount(uint16(n)) })
	case wire.List, wire.ListCollection:
		number("list-id", math.MaxUint32, "continue the list with this `NUMBER`", func(n uint64) { d.ListID = uint32(n) })
	case wire.FindByName:
		d.find.register(flags)
	case wire.Read:
		number("version", most, "read this `VERSION` of a versioned object", func(n uint64) { d.Version = &n })
	case wire.Records:
		flags.StringArrayVar(&d.ops, "op", nil, "an `OPERATION` as for 'record apply', which here also takes object=ID and level=0..3")
	case wire.Batch:
		flags.StringArrayVar(&d.batch, "op", nil, batchOpUsage)
	case wire.ReadMapsAndCompare:
		flags.StringVar(&d.compared, "with", "", "compare with this `OBJECT`: [PARTITION/]OBJECT")
	case wire.PerformSCSICommand:
		flags.Func("inner", "the CDB to run, in `HEX` (default TEST UNIT READY)", d.setInnerCDB)
	case wire.PerformTaskFunction:
		flags.Func("function", "the `FUNCTION`, as a number or a name such as abort-task or query-task-set", d.setTaskFunction)
		number("tag", most, "the iSCSI task `TAG` to abort or query", func(n uint64) { d.Address = n })
	case wire.ReadMap:
		number("map-type", math.MaxUint16, "`TYPE` 0 maps everything, 1 what is written, 2 the holes", func(n uint64) { d.SetMapType(wire.ExtentType(n)) })
	}
	traits := d.Action.Traits()
	if traits.Operands > 0 {
		flags.StringSliceVar(&d.operands, "operands", nil, "the `NUMBERS`: one to add, or the expected and the new value")
	}
	if traits.Descriptors.Has(wire.ScatterDescriptor) {
		flags.StringSliceVar(&d.scatter, "scatter", nil, "the data's `RANGES`, each OFFSET+LENGTH from the address")
	}
	if traits.Descriptors.Has(wire.QueryDescriptor) {
		d.Query = &wire.QueryList{}
		flags.StringArrayVar(&d.where, "where", nil, "a `CRITERION`: KEY, KEY=VALUE, KEY=LOW..HIGH, KEY>=LOW or KEY<=HIGH")
		flags.BoolVar(&d.matchAny, "any", false, "match any criterion, and not all")
	}
	if traits.Descriptors.Has(wire.SourceDescriptor) {
		flags.StringArrayVar(&d.sources, "source", nil, "copy this `SOURCE`: [PARTITION/]OBJECT[,OFFSET+LENGTH@TO]...")
		flags.BoolVar(&d.copyAttrs, "with-attrs", false, "copy the sources' attributes too")
	}
	if canBeActive(d.Action) {
		d.active.register(flags)
	}
	d.attrAllocation = defaultAllocation
	number("allocation", wire.MaxDataLen, "the `SIZE` of the command's own reply (default 64K for lists)", func(n uint64) { d.allocation = n })
	number("attr-allocation", wire.MaxDataLen, "the `SIZE` of the room for attributes (default 64K)", func(n uint64) { d.attrAllocation = n })
	number("options", math.MaxUint8, "the command's own `BITS` of byte 11, such as a scope", func(n uint64) { d.Options = wire.Options(n) })
	number("isolation", 7, "the isolation `METHOD`", func(n uint64) { d.Isolation = uint8(n) })
	flags.BoolVar(&d.FUA, "fua", false, "force unit access: finish on the disk")
	flags.BoolVar(&d.DPO, "dpo", false, "disable page out")
	flags.BoolVar(&d.KeepTimestamps, "keep-timestamps", false, "leave the timestamps as they are")
}

// build completes the request, and returns it as a command with room for its reply.
func (d *draft) build(partition string, flags *pflag.FlagSet) (*scsi.Command, error) {
	if flags.Changed("data") && flags.Changed("text") {
		return nil, usage.Errorf("give --data or --text, not both")
	}
	if d.Options&0x30 != 0 {
		return nil, usage.Errorf("bits 0x30 of --options are the attribute format, which --get-page chooses")
	}
	if partition == session.DefaultPartitionName {
		d.Partition = client.DefaultPartition
	} else if id, err := syntax.Uint(partition); err == nil {
		d.Partition = wire.ID(id)
	} else if partition != "" {
		return nil, usage.Errorf("--partition needs an ID here, because only a target knows the name %q", partition)
	}
	if err := errors.Join(d.addOperands(), d.find.addTo(&d.Request), d.addContinuation(), d.addCompared(), d.active.addTo(&d.Request), d.addAttrs()); err != nil {
		return nil, err
	}
	inLen, err := d.settleLengths(flags)
	if err != nil {
		return nil, err
	}
	cdb, out, err := d.Encode()
	if refusal, ok := errors.AsType[*wire.Error](err); ok {
		err = usage.Errorf("%s", refusal.Reason)
	}
	return &scsi.Command{CDB: cdb, DataOut: out, DataIn: make([]byte, inLen)}, err
}

func (d *draft) addOperands() error {
	if want := d.Action.Traits().Operands; d.Data == nil && len(d.operands) != want {
		return usage.Errorf("%v needs --operands with %s", d.Action, output.Count(want, "number"))
	}
	for _, text := range d.operands {
		v, err := client.ParseValue(wire.Integer, text)
		if err != nil {
			return usage.Wrap(err)
		}
		d.Data = append(d.Data, wire.UintValue(v.Uint()|uint64(v.Int()), 8)...) // a negative one wraps around
	}
	return nil
}

func (d *draft) addContinuation() (err error) {
	if d.Scatter, err = syntax.Each(d.scatter, parseRange); err != nil {
		return err
	}
	if d.Records, err = syntax.Each(d.ops, func(text string) (wire.RecordOp, error) { return syntax.RecordOp(text, true) }); err != nil {
		return err
	}
	if d.Batch, err = syntax.Each(d.batch, parseBatchOp); err != nil {
		return err
	}
	if d.Query != nil {
		d.Query.All = !d.matchAny
		if d.Query.Criteria, err = syntax.Each(d.where, parseCriterion); err != nil {
			return err
		}
	}
	d.Sources, err = syntax.Each(d.sources, func(text string) (wire.CopySource, error) {
		return parseCopySource(text, wire.CopySource{Partition: d.Partition, WithAttrs: d.copyAttrs})
	})
	return err
}

// kinds returns whose attribute a bare name means, the likeliest first.
func (d *draft) kinds() []wire.Kind {
	traits := d.Action.Traits()
	switch {
	case d.Action == wire.FindByName:
		return []wire.Kind{d.find.kind}
	case d.Action == wire.List && d.Partition == 0:
		return []wire.Kind{wire.Partition, wire.Root}
	case d.Action == wire.ListCollection && d.Object == 0:
		return []wire.Kind{wire.Collection, wire.Partition}
	case traits.Reports == wire.CurrentPartition:
		return []wire.Kind{wire.Partition}
	case d.Action == wire.List:
		return []wire.Kind{wire.UserObject, wire.Partition}
	case traits.Reply == wire.InnerReply, traits.Reply == wire.TaskReply:
		return []wire.Kind{wire.Root}
	case traits.OnMembers:
		return []wire.Kind{wire.UserObject, wire.Collection}
	case traits.Addresses == wire.Collection, d.Action == wire.Query && d.Object != 0:
		return []wire.Kind{wire.Collection}
	case d.Object != 0, traits.Reports == wire.CurrentObject:
		return []wire.Kind{wire.UserObject, wire.Collection}
	case d.Partition != 0:
		return []wire.Kind{wire.Partition}
	}
	return []wire.Kind{wire.Root}
}

func (d *draft) addAttrs() (err error) {
	kinds := d.kinds()
	if d.Get, err = syntax.Each(d.get, func(key string) (wire.AttrID, error) { return parseAttrID(key, kinds...) }); err != nil {
		return err
	}
	traits := d.Action.Traits()
	getsNothing := d.Get == nil && d.Format != wire.FormatPage
	if getsNothing && traits.Reports != (wire.AttrID{}) {
		d.Get = []wire.AttrID{traits.Reports}
	}
	ofListed := func(id wire.AttrID) bool { return attrkey.Belongs(id, kinds[0]) }
	if traits.Reply == wire.ListReply && slices.ContainsFunc(d.Get, ofListed) {
		d.Options |= wire.ListAttr
	}
	d.Set, err = syntax.Each(d.set, func(text string) (wire.Attr, error) { return parseAttr(text, kinds...) })
	return err
}

// settleLengths fills in the lengths that no flag gave, and returns that of Data-In.
func (d *draft) settleLengths(flags *pflag.FlagSet) (int, error) {
	traits := d.Action.Traits()
	length, reply := max(uint64(len(d.Data)), d.allocation), d.allocation
	switch {
	case d.Active != nil && d.Scatter != nil:
		return 0, usage.Errorf("an active storage command takes --range, not --scatter")
	case d.Active != nil && d.Action == wire.Read:
		length = cmp.Or(d.allocation, defaultAllocation)
	case d.Active != nil:
		length = 0 // no bound on the output
	case d.Scatter != nil:
		length = 0
		for _, r := range d.Scatter {
			length += r.Length
		}
	case traits.Reply == wire.FoundReply:
		reply = cmp.Or(d.allocation, wire.FoundLen)
	case traits.Reply == wire.InnerReply:
		length, reply = 0, cmp.Or(d.allocation, defaultAllocation)
	case traits.Reply == wire.TaskReply:
		length, reply = 0, min(cmp.Or(d.allocation, wire.TaskOutcomeLen), math.MaxUint16)
		request := d.TaskRequest()
		request.Allocation = uint16(reply)
		d.SetTaskRequest(request)
	case traits.Reply == wire.NumberReply:
		length = 8
	case d.Action == wire.Query && d.Address != 0: // the matches go to a collection
	case traits.HasAllocation() && !flags.Changed("allocation"):
		length = defaultAllocation
	case d.Action == wire.Read && length == 0 && !flags.Changed("length"):
		return 0, usage.Errorf("READ needs --length or --scatter")
	}
	if !flags.Changed("length") && d.Length == 0 {
		d.Length = length
	}
	lengthIsOfReply := !slices.Contains([]wire.Reply{wire.NoReply, wire.FoundReply, wire.InnerReply, wire.TaskReply}, traits.Reply)
	if lengthIsOfReply && !flags.Changed("allocation") {
		reply = d.Length
	}
	if reply > wire.MaxDataLen {
		return 0, usage.Errorf("one command returns at most %s, not %d bytes", output.Size(wire.MaxDataLen), reply)
	}
	retrievesNothing := len(d.Get) == 0 && d.GetPage == 0 && !d.Action.IsConditionalSet()
	if retrievesNothing {
		return int(reply), nil
	}
	if reply+d.attrAllocation > scsi.MaxTransfer {
		return 0, usage.Errorf("the reply and its attributes together may take %s", output.Size(scsi.MaxTransfer))
	}
	return d.RetrieveAfter(int(reply), int(d.attrAllocation)), nil
}
