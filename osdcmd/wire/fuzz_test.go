package wire

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func seedRequests() []Request {
	attr := Attr{UserName, []byte("name")}
	criteria := []Criterion{{ID: UserLength, Min: []byte{1}}, {Empty: true}}
	return []Request{
		{CDB: CDB{Action: Write, Length: 2}, Continuation: Continuation{Scatter: []Range{{1, 2}}}, Data: []byte("ab"), Set: []Attr{attr}},
		{CDB: CDB{Action: GetAttributes}, Get: []AttrID{UserName, {AllPages, AllNumbers}}, Retrieved: Range{8, 64}},
		{CDB: CDB{Action: List}, Format: FormatPage, GetPage: UserTimesPage, Set: []Attr{attr}},
		{CDB: CDB{Action: Create}, Format: FormatValue, Set: []Attr{attr}},
		{CDB: CDB{Action: Query}, Continuation: Continuation{Query: &QueryList{true, criteria}}},
		{CDB: CDB{Action: CopyUserObjects}, Continuation: Continuation{Sources: []CopySource{{1, 2, true, []CopyRange{{1, 2, 3}}}}}},
		{CDB: CDB{Action: Create, Options: OnFunction}, Active: &Active{Code: []byte("code"), Args: []string{"f"}}},
		{CDB: CDB{Action: Read, Options: DiskToNetwork}, Active: &Active{Function: 1, Inputs: []Input{{1, 2}}, Args: []string{"a", ""}, Ranges: []Range{{3, 4}}}},
		{CDB: CDB{Action: Read, Length: 2}, Continuation: Continuation{Version: new(uint64(3))}},
		{CDB: CDB{Action: Records, Length: 64}, Set: []Attr{attr}, Records: []RecordOp{
			{Code: WriteRecords, Condition: NextVersion, Fork: 1, Count: 3, Data: []byte("abc")}, {Code: ProbeRecords, Level: OfForks},
		}},
		{CDB: CDB{Action: Batch, Length: 96}, Set: []Attr{attr}, Batch: sampleBatch},
		{CDB: CDB{Action: ReadMapsAndCompare, Length: 64}, Continuation: Continuation{Compared: &Input{Partition: 1, ID: 2}}},
		{CDB: CDB{Action: ConditionalSetAttributes}, Set: []Attr{{ID: UserName}, attr}, Retrieved: Range{Length: 64}},
		{CDB: CDB{Action: CompareAndSwapAttribute}, Set: []Attr{attr, attr, attr}, Get: []AttrID{UserName}, Retrieved: Range{Length: 64}},
		{CDB: CDB{Action: PerformSCSICommand, Length: 0x12000000FF << 24}},
		{CDB: CDB{Action: PerformTaskFunction, Length: 8<<48 | 0x80, Address: 7}},
	}
}

// checkParse holds for any bytes: they are refused with sense data, or mean a request that survives encoding.
func checkParse(t *testing.T, cdb, out []byte) {
	var first, second Request
	if err := ParseRequest(&first, cdb, out); err != nil {
		require.ErrorAs(t, err, new(*Error))
		return
	}
	first.Data, first.Retrieved = nil, Range{}
	cdb, out, err := first.Encode()
	if err != nil {
		return // a value of FFFFh bytes can be parsed, and not encoded
	}
	require.NoError(t, ParseRequest(&second, cdb, out))
	againCDB, againOut, err := second.withoutData().Encode()
	require.NoError(t, err)
	require.Equal(t, cdb, againCDB)
	require.Equal(t, out, againOut)
}

func (r Request) withoutData() *Request {
	r.Data = nil
	return &r
}

// fuzzPart fuzzes a part of Data-Out, behind a CDB that is right for it.
func fuzzPart(f *testing.F, take func(r Request, out []byte) []byte, build func(cdb, part []byte) (out []byte)) {
	seeds := seedRequests()
	for i, r := range seeds {
		_, out, err := r.Encode()
		require.NoError(f, err)
		if part := take(r, out); len(part) > 0 {
			f.Add(uint8(i), part)
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, part []byte) {
		bare := Request{CDB: seeds[int(which)%len(seeds)].CDB}
		cdb, _, err := bare.Encode()
		require.NoError(t, err)
		checkParse(t, cdb, build(cdb, part))
	})
}

func whole(_ Request, out []byte) []byte { return out }

func FuzzCDB(f *testing.F) {
	for _, r := range seedRequests() {
		cdb, out, err := r.Encode()
		require.NoError(f, err)
		f.Add(cdb, out)
	}
	f.Fuzz(checkParse)
}

func FuzzLists(f *testing.F) {
	f.Add(uint8(1), AppendAttrs(AppendListHeader(nil, ValueList, 24), []Attr{{UserName, []byte("name")}}))
	f.Add(uint8(1), RecordEntry{Count: 1, Length: 8}.AppendHeader((&RecordResult{Code: ReadRecords}).AppendHeader(nil, 1)))
	fuzzPart(f, whole, func(cdb, list []byte) []byte {
		// The parsers of replies need only not panic.
		_, _ = ParseRetrieved(list)
		_, _ = ParseListing(list)
		_, _, _ = ParseMatches(list)
		_, _, _ = ParseMap(list)
		_, _, _ = ParseVersions(list)
		_, _ = ParseRecordResults(list, 2)
		_, _ = ParseBatchResults(list, 1)
		_, _ = ParseError(list)
		field := FieldAttrs
		if len(list) > 0 && ListType(list[0]&0x0F) == ValueList {
			field += 16
		}
		be.PutUint64(cdb[field:], uint64(len(list))<<32)
		return list
	})
}

func FuzzContinuation(f *testing.F) {
	fuzzPart(f, whole, func(cdb, segment []byte) []byte {
		be.PutUint32(cdb[FieldContinuation:], uint32(len(segment)))
		return segment
	})
}

func FuzzQuery(f *testing.F) {
	fuzzPart(f, func(r Request, _ []byte) (body []byte) {
		if r.Query != nil {
			body, _ = r.Query.encode()
		}
		return body
	}, func(cdb, body []byte) []byte {
		segment := appendDescriptor([]byte{continuationFormat, 0, 0x88, 0xA0, 39: 0}, descriptorQuery, body)
		be.PutUint16(cdb[FieldAction:], uint16(Query))
		be.PutUint32(cdb[FieldContinuation:], uint32(len(segment)))
		return segment
	})
}

func FuzzActive(f *testing.F) {
	fuzzPart(f, func(r Request, out []byte) []byte {
		if r.Active == nil {
			return nil
		}
		return out
	}, func(cdb, fields []byte) []byte {
		be.PutUint64(cdb[FieldCodeLength:], uint64(len(fields)%13))
		return fields
	})
}
