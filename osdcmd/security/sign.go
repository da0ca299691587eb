package security

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"osdtarget/internal/memory/bufpool"
	"osdtarget/osdcmd/internal/signing"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Overhead is the most that signing adds to Data-Out, apart from extension capabilities: a get list and an integrity block, each aligned.
const Overhead = 7 + wire.ListHeaderLen + 2*8 + 7 + wire.DataOutBlockLen

// Signed is a command that is ready to be sent once.
type Signed struct {
	Command *scsi.Command

	action wire.Action
	method wire.Method
	signer *signing.Signer
	// in and wanted are the caller's buffer and its part for attributes. The command's own have more room.
	in                       []byte
	wanted, retrieved, block wire.Range
}

// Sign encodes a request whose reply is to go to in. The first credential is for the CDB, and chooses the method.
// The others become extension capabilities. CAPKEY needs the session's security token, and the other methods a time for their nonce.
func Sign(request *wire.Request, in []byte, credentials []Credential, token []byte, nonceTime time.Time) (*Signed, error) {
	if len(credentials) == 0 {
		return nil, errors.New("a command cannot be signed without a credential")
	}
	own, r := &credentials[0], *request
	if method := own.Capability.Method; method == wire.NoSecurity || method > wire.AllData || !signing.Supports(own.Capability.Algorithm) {
		return nil, fmt.Errorf("cannot sign with %v and algorithm %d", method, own.Capability.Algorithm)
	}
	var otherKeys [][]byte
	for i := range credentials[1:] {
		other := &credentials[1+i]
		r.Capabilities, otherKeys = append(slices.Clip(r.Capabilities), other.Capability.Bytes()...), append(otherKeys, other.Key)
	}
	s := &Signed{action: r.Action, method: own.Capability.Method, signer: signing.New(own.Capability.Algorithm, own.Key, otherKeys...), in: in}
	reply := in
	if s.method >= wire.CommandResponse {
		length, err := s.planReply(&r)
		if err != nil {
			return nil, err
		}
		reply = bufpool.Get(length)
	}
	cdb, out, err := r.Encode()
	if err != nil {
		return nil, err
	}
	copy(cdb[wire.FieldCapability:], own.Capability.Bytes())
	if s.method >= wire.CommandResponse {
		copy(cdb[wire.FieldNonce:], wire.UintValue(uint64(nonceTime.UnixMilli()), 6))
		_, _ = rand.Read(cdb[wire.FieldNonce+6:][:6]) // it never fails
	}
	s.Command = &scsi.Command{CDB: cdb, DataOut: s.seal(cdb, out, token), DataIn: reply}
	return s, nil
}

// planReply makes r ask for the response value too, and returns how long its Data-In must then be.
func (s *Signed) planReply(r *wire.Request) (int, error) {
	if r.GetPage != 0 {
		return 0, fmt.Errorf("a reply in page format has no room for the response value that %v needs; use a get list", s.method)
	}
	room, retrieves := uint64(extrasRoom), len(r.Get) > 0
	if r.Action.IsConditionalSet() { // whose former value comes first, however long it is
		room, retrieves = room+entryHeaderLen+aligned(wire.MaxValueLen), true
	}
	if retrieves && r.Retrieved.Length > 0 {
		s.wanted = r.Retrieved
		r.Retrieved.Length += room
	} else {
		r.RetrieveAfter(len(s.in), int(room))
	}
	r.Format, r.Get, s.retrieved = wire.FormatLists, append([]wire.AttrID{wire.CurrentCheckValue, wire.CurrentDataLen}, r.Get...), r.Retrieved
	end := max(uint64(len(s.in)), s.retrieved.Offset+s.retrieved.Length)
	if s.method == wire.AllData {
		s.block = wire.Range{Offset: aligned(end), Length: wire.DataInBlockLen}
		end = s.block.Offset + s.block.Length
	}
	if end > scsi.MaxTransfer {
		return 0, wire.BadLength("the signed reply takes %d bytes and the limit is %d", end, scsi.MaxTransfer)
	}
	return int(end), nil
}

func aligned(offset uint64) uint64 { return (offset + 7) &^ 7 }

// seal fills in the check values, and returns Data-Out with its integrity block.
func (s *Signed) seal(cdb, out, token []byte) []byte {
	e := wire.ParseEnvelope(cdb)
	e.DataInBlock, e.DataOutBlock = s.block, wire.Range{}
	if s.method == wire.AllData {
		e.DataOutBlock = wire.Range{Offset: aligned(uint64(len(out))), Length: wire.DataOutBlockLen}
	}
	e.PlaceBlocks(cdb)
	value := s.signer.Request(cdb, token)
	copy(cdb[wire.FieldRequestValue:], value[:])
	if s.method >= wire.CommandResponse && e.Segment.Length > 0 {
		value = s.signer.Segment(out[:e.Segment.Length])
		copy(out[wire.SegmentValueOffset:], value[:])
	}
	if s.method < wire.AllData {
		return out
	}
	// The get list, which is always there, is the first thing after the data.
	set, _ := e.SetList.In(out)
	get, _ := e.GetList.In(out)
	data, padding := out[e.Segment.Length:e.GetList.Offset], make([]byte, e.DataOutBlock.Offset-uint64(len(out)))
	return s.signer.AppendBlock(append(out, padding...), data, set, get)
}
