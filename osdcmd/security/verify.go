package security

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"osdtarget/internal/memory/bufpool"
	"osdtarget/osdcmd/internal/signing"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// ErrUnverified says that a reply was changed on its way, or is not the device's. The command may or may not have run.
var ErrUnverified = errors.New("the reply does not have the device's signature")

const (
	// entryHeaderLen is that of an attribute in a list, and also of an object in a list about several.
	entryHeaderLen = 16
	// extrasLen is the two attributes that Sign adds, and extrasRoom also has the headers before them.
	extrasLen  = 2*entryHeaderLen + wire.CheckValueLen + 8
	extrasRoom = wire.ListHeaderLen + entryHeaderLen + extrasLen
)

// Verify checks the result of s.Command as far as the method covers it. It fills the caller's
// buffer, and returns the result, as the command would have without a signature. Call it once.
//
// A device cannot sign what it says before it has verified a request, so such a refusal is returned as it is.
func (s *Signed) Verify(result scsi.Result) (scsi.Result, error) {
	if s.signer == nil {
		return scsi.Result{}, errors.New("a signed command has one reply, which has been verified already")
	}
	defer func() {
		s.signer.Release()
		s.signer = nil
	}()
	if s.method < wire.CommandResponse {
		return result, nil
	}
	defer bufpool.Put(s.Command.DataIn)
	reply, refusal := s.Command.DataIn[:result.DataInLen], scsi.Result{Status: result.Status, Sense: result.Sense}
	if result.Status == scsi.CheckCondition {
		sense, _ := scsi.ParseSense(result.Sense) // what is no sense data has no signature either
		switch isSigned := signing.IsSigned(sense); {
		case !isSigned && comesUnsigned(sense):
			return refusal, nil
		case !isSigned:
			return scsi.Result{}, fmt.Errorf("%w; it says: %v", ErrUnverified, sense)
		case !s.signer.CheckSense(result.Sense):
			return scsi.Result{}, ErrUnverified
		case sense.Key != scsi.RecoveredError:
			return refusal, nil
		}
	} else if result.Status != scsi.Good {
		return refusal, nil
	}
	data, list, ok := s.split(reply, result.Status)
	if !ok {
		return scsi.Result{}, ErrUnverified
	}
	result.DataInLen = copy(s.in, data)
	result.DataInOverflow += len(data) - result.DataInLen
	if s.action == wire.FindByName && slices.Equal(data, wire.Found{}.Bytes()) {
		return result, nil // without an object there are no attributes
	}
	room := s.in[min(s.wanted.Offset, uint64(len(s.in))):]
	room = room[:min(s.wanted.Length, uint64(len(room)))]
	if len(room) > 0 && len(list) > 0 && result.DataInLen <= int(s.wanted.Offset) {
		clear(s.in[result.DataInLen:s.wanted.Offset])
		result.DataInLen = int(s.wanted.Offset) + copy(room, list)
	}
	return result, nil
}

// comesUnsigned reports whether sense is of a kind that is given before a request is verified. None of them says anything of an object.
func comesUnsigned(sense scsi.Sense) bool {
	if sense.Key != scsi.IllegalRequest {
		return sense.Key == scsi.UnitAttention || sense.Key == scsi.NotReady || sense.Key == scsi.AbortedCommand
	}
	field, _ := sense.FieldPointer()
	unverified := []wire.Field{wire.FieldCapability, wire.FieldKeyVersion, wire.FieldSecurity, wire.FieldRequestValue}
	return sense.Code == scsi.CommandSequenceError || sense.Code == scsi.InvalidFieldInCDB && slices.Contains(unverified, wire.Field(field))
}

// split verifies a reply, and returns the command's own data and the caller's retrieved list.
func (s *Signed) split(reply []byte, status scsi.Status) (data, list []byte, ok bool) {
	if uint64(len(reply)) < s.retrieved.Offset {
		return nil, nil, false
	}
	data, list = reply[:s.retrieved.Offset], reply[s.retrieved.Offset:]
	if s.method == wire.AllData {
		parts, isWhole := s.signer.CheckBlock(reply, s.block, 0, s.retrieved.Offset)
		if !isWhole {
			return nil, nil, false
		}
		data, list = parts[0], parts[1]
	}
	extras, list, ok := cutExtras(list)
	if !ok {
		return nil, nil, false
	}
	value, dataLen := extras[entryHeaderLen:][:wire.CheckValueLen], binary.BigEndian.Uint64(extras[extrasLen-8:])
	if dataLen > uint64(len(data)) || status == scsi.Good && !s.signer.Good().Matches(value) {
		return nil, nil, false
	}
	return data[:dataLen], list, true
}

// cutExtras takes the attributes that Sign added out of a retrieved list, in place.
func cutExtras(list []byte) (extras [extrasLen]byte, rest []byte, ok bool) {
	be, at := binary.BigEndian, wire.ListHeaderLen
	isOfObjects := len(list) > 0 && wire.ListType(list[0]&0x0F) == wire.MultiObjectList
	if isOfObjects {
		at += entryHeaderLen // they are among the collection's, which come first
	}
	for ; at+extrasLen <= len(list); at += entryHeaderLen + int(aligned(uint64(be.Uint16(list[at+14:])))) {
		id := wire.AttrID{Page: wire.Page(be.Uint32(list[at:])), Number: be.Uint32(list[at+4:])}
		if id != wire.CurrentCheckValue {
			continue // a conditional set answers with the former value first
		}
		extras = [extrasLen]byte(list[at:])
		from, to := at, at+extrasLen
		if isOfObjects {
			lengthField := list[wire.ListHeaderLen+14:]
			be.PutUint16(lengthField, be.Uint16(lengthField)-extrasLen)
			if be.Uint16(lengthField) == 0 {
				from = wire.ListHeaderLen
			}
		}
		be.PutUint32(list[4:], be.Uint32(list[4:])-uint32(to-from))
		return extras, append(list[:from], list[to:]...), true
	}
	return extras, nil, false
}
