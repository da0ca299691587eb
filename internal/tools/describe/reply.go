package describe

import (
	"fmt"

	"osdtarget/osdcmd/wire"
)

// Reply describes the Data-In of a command, which alone says how it is laid out.
func Reply(r *wire.Request, in []byte) (Fields, error) {
	data, attrs := in, []byte(nil)
	if at := r.Retrieved.Offset; r.Retrieved.Length > 0 && at < uint64(len(in)) {
		data, attrs = in[:at], in[at:]
	}
	f, err := ownReply(r, data)
	if err != nil {
		return nil, notAReply(r, err)
	}
	switch {
	case len(attrs) == 0:
	case r.GetPage != 0:
		f.add("attributes", pageFields(r.GetPage, attrs))
	default:
		retrieved, err := wire.ParseRetrieved(attrs)
		if err != nil {
			return nil, notAReply(r, err)
		}
		f.addIf(retrieved.Attrs != nil, "attributes", attrFields(retrieved.Attrs))
		f.addIf(retrieved.Objects != nil, "members", listOf(retrieved.Objects, objectFields))
		f.addIf(retrieved.Len > len(attrs), "attr-allocation-needed", number(retrieved.Len))
	}
	return f, nil
}

// ownReply describes the part of Data-In before the attributes.
func ownReply(r *wire.Request, data []byte) (Fields, error) {
	f, layout := Fields{}, r.Traits().Reply
	if layout == wire.DataReply {
		f.addData(data[:min(uint64(len(data)), r.Length)])
		return f, nil
	}
	if len(data) == 0 || r.Action == wire.SetMasterKey { // whose reply goes into a key
		return f, nil
	}
	switch layout {
	case wire.ListReply:
		return listing(data)
	case wire.MatchesReply:
		return matches(data)
	case wire.MapReply:
		return extents(data)
	case wire.NumberReply:
		return previous(data)
	case wire.TaskReply:
		return taskOutcome(data)
	case wire.VersionsReply:
		return versions(data)
	case wire.LocationsReply:
		return locations(data)
	case wire.FoundReply:
		return found(data)
	case wire.RecordsReply:
		return recordResults(r, data)
	case wire.BatchReply:
		return batchResults(r, data)
	}
	f.addData(data)
	return f, nil
}

func notAReply(r *wire.Request, err error) error {
	return fmt.Errorf("this is not a reply to %v: %w", r.Action, err)
}

func pageFields(page wire.Page, b []byte) Fields {
	var attrs []wire.Attr
	for _, id := range page.Fields() {
		if info, _ := id.Info(); info.PageOffset+info.Size <= len(b) {
			attrs = append(attrs, wire.Attr{ID: id, Value: b[info.PageOffset:][:info.Size]})
		}
	}
	return attrFields(attrs)
}

func listing(data []byte) (Fields, error) {
	l, err := wire.ParseListing(data)
	f := Fields{{"kind", word(l.Kind.String())}, {"objects", listOf(l.Objects, objectFields)}}
	f.addIf(l.Next != 0, "next", identifier(l.Next))
	f.addIf(l.Next != 0, "allocation-needed", number(l.Len))
	f.addIf(l.ListID != 0, "list-id", number(l.ListID))
	f.addIf(l.Changed, "changed", flag(true))
	return f, err
}

func matches(data []byte) (Fields, error) {
	ids, total, err := wire.ParseMatches(data)
	return Fields{{"total", number(total)}, {"matches", listOf(ids, identifier)}}, err
}

func locations(data []byte) (Fields, error) {
	l, err := wire.ParseLocations(data)
	return Fields{{"more", flag(l.More)}, {"locations", listOf(l.Entries, func(e wire.Location) Value {
		return Fields{
			{"offset", number(e.Offset)}, {"length", number(e.Length)}, {"pool", text(e.Pool)},
			{"stored-in", text(e.Object)}, {"stored-at", number(e.ObjectOffset)},
			{"osds", listOf(e.OSDs, func(osd int) Value { return number(osd) })},
		}
	})}}, err
}

func extents(data []byte) (Fields, error) {
	all, total, err := wire.ParseMap(data)
	return Fields{{"total", number(total)}, {"extents", listOf(all, func(e wire.Extent) Value {
		return Fields{{"offset", number(e.Offset)}, {"length", number(e.Length)}, {"content", extentType(e.Type)}}
	})}}, err
}

func extentType(t wire.ExtentType) Value {
	switch t {
	case wire.Written:
		return word("written")
	case wire.Hole:
		return word("hole")
	}
	return number(t)
}

func previous(data []byte) (Fields, error) {
	if len(data) < 8 {
		return nil, fmt.Errorf("the old value has %d bytes and needs 8", len(data))
	}
	return Fields{{"previous", number(wire.Uint(data[:8]))}}, nil
}
