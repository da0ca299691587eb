package osdcmd

import (
	"slices"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/internal/signing"
	"osdtarget/osdcmd/internal/store"
	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// This file finds out whether a command is what the holder of its capabilities sent, and signs
// the reply. Whether the capabilities allow the command is for authorize.go.

// signature is the security fields of a command that is not NOSEC.
type signature struct {
	method wire.Method
	// capabilities has the CDB's, and then the extension capabilities. malformed is what is wrong with their layout.
	capabilities []wire.Capability
	malformed    error
	envelope     wire.Envelope
	// signer is nil until the request value has been verified.
	signer *signing.Signer
	// signedData is the part of the command's own Data-Out that ALLDATA has verified.
	signedData []byte
	// lastGets is a get list that asks only about the signature, and so is answered at the very end.
	lastGets []wire.AttrID
}

// maxExtensions bounds the work that a stranger can ask for.
const maxExtensions = 4096

func badValue(format string, args ...any) error {
	return wire.Refuse(scsi.IllegalRequest, scsi.InvalidDataOutValue, format, args...)
}

// verify checks all that the command's method covers. It needs only the fixed fields of t.CDB.
func (t *task) verify(cmd *scsi.Command, method wire.Method) error {
	switch {
	case !t.policy.HasKeys():
		return wire.BadField(wire.FieldSecurity, "security method %d is not supported; only NOSEC is, since the store has no master key", method)
	case method > wire.AllData:
		return wire.BadField(wire.FieldSecurity, "security method %d is not supported", method)
	}
	s := &signature{method: method, envelope: wire.ParseEnvelope(cmd.CDB)}
	t.signature = s
	segment, _ := s.envelope.Segment.In(cmd.DataOut)
	signer, err := t.signerFor(cmd.CDB[wire.FieldCapability:][:wire.CapabilityLen], wire.ExtensionCapabilities(segment))
	if err != nil {
		return err
	}
	if !signer.Request(cmd.CDB, cmd.Token).Matches(cmd.CDB[wire.FieldRequestValue:wire.FieldNonce]) || len(cmd.Token) == 0 && method == wire.CapKey {
		return wire.BadField(wire.FieldRequestValue, "the command is not signed with the key of its capability")
	}
	s.signer = signer
	if method == wire.CapKey {
		return nil
	}
	if err := t.device.nonces.use(t.store, nonce(cmd.CDB[wire.FieldNonce:]), t.policy.Of(attrdb.ID(s.capabilities[0].Partition))); err != nil {
		return err
	}
	const valueEnd = wire.SegmentValueOffset + wire.CheckValueLen
	if s.envelope.Segment.Length > 0 && (len(segment) < valueEnd || !signer.Segment(segment).Matches(segment[wire.SegmentValueOffset:valueEnd])) {
		return badValue("the continuation segment does not match its check value")
	}
	if method == wire.AllData {
		return s.verifyDataOut(cmd.DataOut)
	}
	return nil
}

// signerFor reads the capabilities, and computes the key that their holder must have.
func (t *task) signerFor(own, extensions []byte) (*signing.Signer, error) {
	if len(extensions)%wire.CapabilityLen != 0 || len(extensions) > maxExtensions*wire.CapabilityLen {
		return nil, wire.BadField(wire.FieldCapability, "a command has up to %d extension capabilities of %d bytes each", maxExtensions, wire.CapabilityLen)
	}
	s := t.signature
	var keys [][]byte
	for _, raw := range slices.AppendSeq([][]byte{own}, slices.Chunk(extensions, wire.CapabilityLen)) {
		c, err := wire.ParseCapability(raw)
		if err != nil {
			s.malformed = err
		}
		if !signing.Supports(c.Algorithm) {
			return nil, wire.BadField(wire.FieldKeyVersion, "algorithm %d is not supported", c.Algorithm)
		}
		secret, err := t.secretFor(&c, len(keys) == 0)
		if err != nil {
			return nil, err
		}
		s.capabilities, keys = append(s.capabilities, c), append(keys, signing.Sum(c.Algorithm, secret, raw, t.device.systemID[:]))
	}
	return signing.New(s.capabilities[0].Algorithm, keys[0], keys[1:]...), nil
}

// secretFor returns the key that a capability must have been issued with.
func (t *task) secretFor(c *wire.Capability, isOwn bool) (security.Key, error) {
	name := store.KeyName{Level: wire.WorkingKey, Version: c.KeyVersion}
	switch {
	case isOwn && t.ChangesMasterKey():
		master, err := t.nextMasterKey(c.Algorithm)
		return master.Authentication, err
	case isOwn && t.Action == wire.SetMasterKey:
		name = store.KeyName{Level: wire.MasterKey}
	case isOwn && t.Action == wire.SetKey:
		name = parentKey(t.keyToSet())
	case c.Kind == wire.UserObject, c.Kind == wire.Collection:
		name.Partition = attrdb.ID(c.Partition)
	}
	key, isSet := t.policy.Key(name)
	if !isSet {
		return nil, wire.BadField(wire.FieldKeyVersion, "the key that the capability needs is not set")
	}
	return key.Authentication, nil
}

// verifyDataOut checks the integrity block, if there is one. checkCoverage then knows whether it counts enough.
func (s *signature) verifyDataOut(out []byte) error {
	e := s.envelope
	hasLists := e.SetList.Length > 0 || e.GetList.Length > 0
	if !hasLists && (e.DataOutBlock.Length == 0 || uint64(len(out)) == e.Segment.Length) {
		return nil
	}
	parts, ok := s.signer.CheckBlock(out, e.DataOutBlock, e.Segment.Length, e.SetList.Offset, e.GetList.Offset)
	if !ok {
		return badValue("Data-Out has no integrity block, or does not match it")
	}
	if uint64(len(parts[1])) < e.SetList.Length || uint64(len(parts[2])) < e.GetList.Length {
		return badValue("the integrity block does not count all of the attribute lists")
	}
	s.signedData = parts[0]
	return nil
}

// checkCoverage comes once the request is parsed. Under ALLDATA, all that it uses or returns must be in reach of the integrity blocks.
func (t *task) checkCoverage(out []byte) error {
	s := t.signature
	if s.method != wire.AllData {
		return nil
	}
	parsed := uint64(len(out)-len(t.Data)) - s.envelope.Segment.Length
	if signed := uint64(len(s.signedData)); parsed > signed || t.UsedDataLen() > signed-parsed {
		return badValue("the integrity block does not count all of the command's data")
	}
	t.Data = t.Data[:uint64(len(s.signedData))-parsed]
	block, attrs := s.envelope.DataInBlock, t.Retrieved
	if t.longestReply() == 0 && attrs.Length == 0 && block.Offset == 0 || len(t.in) == 0 {
		s.envelope.DataInBlock = wire.Range{}
		return nil
	}
	_, fits := block.In(t.in)
	overlapsAttrs := block.Offset < attrs.Offset+attrs.Length && attrs.Offset < block.Offset+block.Length
	if block.Length == 0 || !fits || block.Offset < t.longestReply() || overlapsAttrs {
		return wire.BadField(wire.FieldDataInBlock, "Data-In needs room for an integrity block, apart from the data and the attributes")
	}
	return nil
}

// longestReply returns the most bytes that the command's own Data-In may have.
func (t *task) longestReply() uint64 {
	switch reply := t.Traits().Reply; {
	case t.Action == wire.SetMasterKey:
		return min(uint64(uint32(t.Length)), wire.ExchangeReplyLen)
	case reply == wire.NoReply:
		return 0
	case reply == wire.NumberReply:
		return atomicLen
	case reply == wire.FoundReply:
		return wire.FoundLen
	case reply == wire.InnerReply:
		return t.innerRoom()
	case reply == wire.TaskReply:
		return min(uint64(t.TaskRequest().Allocation), wire.TaskOutcomeLen)
	}
	return t.Length
}

func isAboutSignature(id wire.AttrID) bool {
	return id == wire.CurrentCheckValue || id == wire.CurrentDataLen
}

// getsMoreThanSignature reports whether the command would get attributes if it were not signed.
func (t *task) getsMoreThanSignature() bool {
	isOther := func(id wire.AttrID) bool { return t.signature == nil || !isAboutSignature(id) }
	return t.GetPage != 0 || slices.ContainsFunc(t.Get, isOther)
}

// putOffSignatureGets keeps a get list that is only about the signature from costing a command its shortcuts.
func (t *task) putOffSignatureGets() {
	isOther := func(id wire.AttrID) bool { return !isAboutSignature(id) }
	_, fits := t.Retrieved.In(t.in)
	isAlone := len(t.Set) == 0 && !slices.ContainsFunc(t.Get, isOther) && !t.Traits().OnMembers
	if isAlone && fits && t.Retrieved.Offset >= t.longestReply() {
		t.keepOnlySignatureGets()
	}
}

// keepOnlySignatureGets answers what a signed command's get list asks about the signature, and nothing else.
func (t *task) keepOnlySignatureGets() {
	if t.signature != nil && t.Get != nil {
		t.signature.lastGets, t.Get = slices.DeleteFunc(t.Get, func(id wire.AttrID) bool { return !isAboutSignature(id) }), nil
	}
}

func (t *task) answerSignatureGets() error {
	if t.signature == nil || len(t.signature.lastGets) == 0 {
		return nil
	}
	attrs := make([]wire.Attr, len(t.signature.lastGets))
	for i, id := range t.signature.lastGets {
		attrs[i] = t.signatureAttr(id)
	}
	return t.sendAttrs(attrs)
}

// signatureAttr returns an attribute that isAboutSignature. A command that will not end with GOOD does not vouch for that.
func (t *task) signatureAttr(id wire.AttrID) wire.Attr {
	if id == wire.CurrentDataLen {
		return wire.Attr{ID: id, Value: wire.UintValue(uint64(t.inLen), 8)}
	}
	var value signing.Value
	if s := t.signature; s != nil && s.method >= wire.CommandResponse && t.warning == nil {
		value = s.signer.Good()
	}
	return wire.Attr{ID: id, Value: value[:]}
}

// sign adds to a result what the command's method asks for.
func (t *task) sign(result scsi.Result, hasRun bool) scsi.Result {
	s := t.signature
	if s != nil && s.signer != nil {
		defer s.signer.Release()
	}
	if s == nil || s.method < wire.CommandResponse {
		return result
	}
	if result.Status == scsi.CheckCondition {
		result.Sense = s.signer.Seal(result.Sense)
	}
	if block := s.envelope.DataInBlock; s.method == wire.AllData && hasRun && block.Length > 0 {
		data, attrs := t.in[:result.DataInLen], []byte(nil)
		if t.sentAttrs.Length > 0 {
			data = t.in[:t.ownDataLen]
			attrs, _ = t.sentAttrs.In(t.in)
		}
		clear(t.in[min(uint64(result.DataInLen), block.Offset):block.Offset])
		s.signer.AppendBlock(t.in[:block.Offset], data, attrs)
		result.DataInLen = max(result.DataInLen, int(block.Offset+block.Length))
	}
	return result
}
