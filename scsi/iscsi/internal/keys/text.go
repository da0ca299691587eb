// Package keys is the key=value text of iSCSI login and text PDUs, and the
// rules by which two ends agree on a session's parameters (RFC 7143, sections 6
// and 13). One table of rules serves the target, which answers offers, and the
// initiator, which makes them.
package keys

import (
	"fmt"
	"strings"
)

// Keys that the code names.
const (
	InitiatorName  = "InitiatorName"
	InitiatorAlias = "InitiatorAlias"
	TargetName     = "TargetName"
	TargetAlias    = "TargetAlias"
	TargetAddress  = "TargetAddress"
	PortalGroupTag = "TargetPortalGroupTag"
	SessionType    = "SessionType"
	SendTargets    = "SendTargets"
	AuthMethod     = "AuthMethod"
	MaxSegment     = "MaxRecvDataSegmentLength"
	HeaderDigest   = "HeaderDigest"
	DataDigest     = "DataDigest"
	FirstBurst     = "FirstBurstLength"
)

// Values with a fixed meaning.
const (
	None          = "None"
	CRC32C        = "CRC32C"
	Reject        = "Reject"
	Irrelevant    = "Irrelevant"
	NotUnderstood = "NotUnderstood"
	Normal        = "Normal"
	Discovery     = "Discovery"
	All           = "All"
)

const (
	// MaxText is the most text in one request or reply, over all its PDUs.
	MaxText = 64 << 10

	maxKeyLen = 63
)

// Pair is one key with its value.
type Pair struct{ Key, Value string }

// Text is a list of pairs. A key may come more than once.
type Text []Pair

// Add appends a pair.
func (t *Text) Add(key, value string) { *t = append(*t, Pair{key, value}) }

// Get returns the first value of key, or "".
func (t Text) Get(key string) string {
	for _, p := range t {
		if p.Key == key {
			return p.Value
		}
	}
	return ""
}

// Bytes encodes t.
func (t Text) Bytes() []byte {
	var b []byte
	for _, p := range t {
		b = fmt.Appendf(b, "%s=%s\x00", p.Key, p.Value)
	}
	return b
}

// Exchange holds text that is on its way in or out over several PDUs, as the C bit allows.
type Exchange struct{ incoming, outgoing []byte }

// Collect adds the data segment of one PDU to the incoming text.
func (x *Exchange) Collect(segment []byte) error {
	if len(x.incoming)+len(segment) > MaxText {
		return fmt.Errorf("the text is longer than %d bytes", MaxText)
	}
	x.incoming = append(x.incoming, segment...)
	return nil
}

// Take decodes the text collected so far, and forgets it.
func (x *Exchange) Take() (Text, error) {
	whole := string(x.incoming)
	x.incoming = nil
	var text Text
	for field := range strings.SplitSeq(whole, "\x00") {
		if field == "" {
			continue
		}
		key, value, ok := strings.Cut(field, "=")
		if !ok || key == "" || len(key) > maxKeyLen {
			return nil, fmt.Errorf("%.80q is not a key=value pair", field)
		}
		text.Add(key, value)
	}
	return text, nil
}

// Send adds to the outgoing text.
func (x *Exchange) Send(text Text) { x.outgoing = append(x.outgoing, text.Bytes()...) }

// Sending reports whether outgoing text is left.
func (x *Exchange) Sending() bool { return len(x.outgoing) > 0 }

// Idle reports whether no text is on its way in or out.
func (x *Exchange) Idle() bool { return len(x.incoming)+len(x.outgoing) == 0 }

// Segment removes up to limit bytes from the outgoing text.
func (x *Exchange) Segment(limit int) []byte {
	segment := x.outgoing[:min(limit, len(x.outgoing))]
	x.outgoing = x.outgoing[len(segment):]
	if len(x.outgoing) == 0 {
		x.outgoing = nil
	}
	return segment
}
