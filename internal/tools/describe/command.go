package describe

import (
	"cmp"

	"osdtarget/osdcmd/wire"
)

// previewLen is how much object data a description shows.
const previewLen = 256

// Line returns a command on one line. Long lists and values are cut, and object data is only counted.
func Line(r *wire.Request) string {
	f := parameters(r)
	if len(f) == 0 {
		return r.Action.String()
	}
	return r.Action.String() + " " + f.pairs(len(f), brief)
}

// Command describes a command. Fields that are zero are left out.
func Command(r *wire.Request) Fields {
	f := append(Fields{{"command", word(r.Action.String())}}, parameters(r)...)
	f.addIf(r.Retrieved.Length > 0, "retrieved", byteRange(r.Retrieved))
	// After parsing, Data runs on into the attribute lists.
	switch traits := r.Traits(); {
	case traits.WritesData:
		f.addData(r.Data[:min(uint64(len(r.Data)), r.Length)])
	case traits.Operands > 0:
		f.add("operands", operands(r.Data, traits.Operands))
	}
	return f
}

func (f *Fields) addData(data []byte) {
	f.add("data-length", number(len(data)))
	if len(data) > previewLen {
		f.add("data-start", binary(data[:previewLen]))
	} else {
		f.add("data", binary(data))
	}
}

func operands(data []byte, count int) list {
	l := list{}
	for ; len(l) < count && len(data) >= 8; data = data[8:] {
		l = append(l, number(wire.Uint(data[:8])))
	}
	return l
}

func parameters(r *wire.Request) Fields {
	var f Fields
	f.addIf(r.Partition != 0, "partition", identifier(r.Partition))
	if r.Action == wire.SetKey || r.Action == wire.SetMasterKey {
		f.addKeyFields(r)
	} else {
		f.addOwnFields(r)
	}
	f.addIf(r.Method != wire.NoSecurity, "security", word(r.Method.String()))
	f.addIf(r.Isolation != 0, "isolation", number(r.Isolation))
	f.addIf(r.FUA, "fua", flag(true))
	f.addIf(r.DPO, "dpo", flag(true))
	f.addIf(r.KeepTimestamps, "keep-timestamps", flag(true))
	if r.Active != nil {
		f.addActive(r.Active)
	}
	f.addIf(r.Scatter != nil, "scatter", listOf(r.Scatter, byteRange))
	if r.Version != nil {
		f.add("version", number(*r.Version))
	}
	f.addIf(len(r.Records) > 0, "operations", listOf(r.Records, recordOp))
	f.addIf(len(r.Batch) > 0, "operations", listOf(r.Batch, batchOp))
	if q := r.Query; q != nil {
		f.add("match", map[bool]word{true: "all", false: "any"}[q.All])
		f.add("where", listOf(q.Criteria, criterion))
	}
	f.addIf(r.Sources != nil, "sources", listOf(r.Sources, copySource))
	if r.Compared != nil {
		f.add("with", wordf("%v/%v", r.Compared.Partition, r.Compared.ID))
	}
	set := r.Set
	if r.Action.IsConditionalSet() && len(set) > 0 {
		f.add("if", attrFields(set[:1]))
		set = set[1:]
	}
	f.addIf(len(set) > 0, "set", attrFields(set))
	f.addIf(len(r.Get) > 0, "get", listOf(r.Get, attrName))
	f.addIf(r.GetPage != 0, "get-page", wordf("%#x", uint32(r.GetPage)))
	return f
}

// addOwnFields adds those whose meaning depends on the command.
func (f *Fields) addOwnFields(r *wire.Request) {
	f.addIf(r.Object != 0, "object", identifier(r.Object))
	switch {
	case r.Action == wire.FindByName:
		f.addFind(r)
	case r.Action == wire.PerformSCSICommand:
		f.addInnerCDB(r.InnerCDB())
	case r.Action == wire.PerformTaskFunction:
		f.addTaskRequest(r.TaskRequest())
	case r.Active == nil || r.Action != wire.Create: // which has the length of its code there
		f.addLengthAndAddress(r)
	}
	if r.Action == wire.ReadMap {
		f.addIf(r.MapType() != wire.AllExtents, "map-type", extentType(r.MapType()))
	} else {
		f.addIf(r.ListID != 0, "list-id", number(r.ListID))
	}
	f.addIf(r.Options != 0, "options", wordf("%#02x", uint8(r.Options)))
}

// addKeyFields leaves out all that a key is made from.
func (f *Fields) addKeyFields(r *wire.Request) {
	key := r.NewKey()
	if r.Action == wire.SetMasterKey {
		f.add("step", number(key.Level)) // they are the same bits
	} else {
		f.add("key", []word{"reserved", "root", "partition", "working"}[key.Level])
		f.addIf(key.Level == wire.WorkingKey, "version", number(key.Version))
	}
	f.addIf(key.Identifier != wire.KeyID{}, "identifier", wordf("%x", key.Identifier))
}

func (f *Fields) addLengthAndAddress(r *wire.Request) {
	traits := r.Traits()
	if r.Action == wire.Create && r.Length>>48 != 0 {
		f.add("count", number(r.CreateCount()))
	} else {
		f.addIf(r.Length != 0, cmp.Or(traits.Length, "length"), number(r.Length))
	}
	var address Value = number(r.Address)
	if traits.AddressIsID {
		address = identifier(wire.ID(r.Address))
	}
	f.addIf(r.Address != 0, cmp.Or(traits.Address, "address"), address)
}

func (f *Fields) addActive(a *wire.Active) {
	f.addIf(a.Function != 0, "function", identifier(a.Function))
	f.addIf(len(a.Code) > 0, "code-length", number(len(a.Code)))
	f.addIf(len(a.Inputs) > 0, "inputs", listOf(a.Inputs, func(in wire.Input) Value { return wordf("%v/%v", in.Partition, in.ID) }))
	f.addIf(len(a.Args) > 0, "args", listOf(a.Args, func(arg string) Value { return text(arg) }))
	f.addIf(len(a.Ranges) > 0, "ranges", listOf(a.Ranges, byteRange))
}

func byteRange(r wire.Range) Value { return wordf("%d+%d", r.Offset, r.Length) }

func criterion(c wire.Criterion) Value {
	f := Fields{}
	f.addIf(!c.Empty, "attribute", attrName(c.ID))
	f.addIf(len(c.Min) > 0, "min", attrValue(c.ID, c.Min))
	f.addIf(len(c.Max) > 0, "max", attrValue(c.ID, c.Max))
	f.addIf(c.Test == wire.Outside, "outside", flag(true))
	f.addIf(c.Test == wire.Absent, "absent", flag(true))
	f.addIf(c.Test == wire.Matching, "pattern", wordf("%q", c.Pattern))
	return f
}

func copySource(s wire.CopySource) Value {
	f := Fields{{"partition", identifier(s.Partition)}, {"object", identifier(s.Object)}}
	f.addIf(s.WithAttrs, "with-attrs", flag(true))
	f.addIf(len(s.Ranges) > 0, "ranges", listOf(s.Ranges, func(r wire.CopyRange) Value {
		return wordf("%d+%d@%d", r.From, r.Length, r.To)
	}))
	return f
}
