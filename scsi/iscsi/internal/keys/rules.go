package keys

import (
	"slices"
	"strconv"
	"strings"

	"osdtarget/scsi/iscsi/internal/pdu"
)

const (
	// LoginSegment is the longest data segment during login, and after it until a longer one is declared.
	LoginSegment = 8192
	// OurSegment is the longest data segment that we take. It is also our first
	// burst, so a megabyte travels in one PDU with whatever lists ride on it.
	OurSegment = 2 << 20

	ourBurst             = 8 << 20
	minLength, maxLength = 512, 1<<24 - 1
	no, yes              = 0, 1
)

// Params are the parameters of a session that change how data moves.
type Params struct {
	// PeerSegment is the longest data segment that the other end takes.
	PeerSegment   int
	FirstBurst    int
	MaxBurst      int
	InitialR2T    bool
	ImmediateData bool
	Digests       pdu.Digests
}

// Defaults returns what holds for keys that nobody mentions.
func Defaults() Params {
	return Params{PeerSegment: LoginSegment, FirstBurst: 64 << 10, MaxBurst: 256 << 10, InitialR2T: true, ImmediateData: true}
}

// rule says how one key is negotiated: from a list if it has choices, and
// otherwise as the lower or the higher of two numbers. With No as 0 and Yes as
// 1, the lower is AND and the higher is OR.
type rule struct {
	key        string
	choices    []string // store gets the index of the result
	ours       int
	low, high  int
	higherWins bool
	boolean    bool
	normalOnly bool // irrelevant in a discovery session
	answerOnly bool // our initiator does not offer it from this table
	store      func(*Params, int)
}

var digestChoices = []string{no: None, yes: CRC32C}

var rules = []rule{
	{key: HeaderDigest, choices: digestChoices, answerOnly: true, store: func(p *Params, n int) { p.Digests.Header = n == yes }},
	{key: DataDigest, choices: digestChoices, answerOnly: true, store: func(p *Params, n int) { p.Digests.Data = n == yes }},
	{key: "ErrorRecoveryLevel", ours: 0, high: 2},
	{key: "DefaultTime2Wait", ours: 0, high: 3600, higherWins: true},
	{key: "DefaultTime2Retain", ours: 0, high: 3600},
	{key: "MaxConnections", ours: 1, low: 1, high: 65535, normalOnly: true},
	{key: "MaxOutstandingR2T", ours: 1, low: 1, high: 65535, normalOnly: true},
	{key: "DataPDUInOrder", ours: yes, boolean: true, higherWins: true, normalOnly: true},
	{key: "DataSequenceInOrder", ours: yes, boolean: true, higherWins: true, normalOnly: true},
	{key: "InitialR2T", ours: no, boolean: true, higherWins: true, normalOnly: true,
		store: func(p *Params, n int) { p.InitialR2T = n == yes }},
	{key: "ImmediateData", ours: yes, boolean: true, normalOnly: true,
		store: func(p *Params, n int) { p.ImmediateData = n == yes }},
	{key: "MaxBurstLength", ours: ourBurst, low: minLength, high: maxLength, normalOnly: true,
		store: func(p *Params, n int) { p.MaxBurst = n }},
	{key: FirstBurst, ours: OurSegment, low: minLength, high: maxLength, normalOnly: true,
		store: func(p *Params, n int) { p.FirstBurst = n }},
	{key: "TaskReporting", choices: []string{"RFC3720"}, normalOnly: true, answerOnly: true},
	{key: "iSCSIProtocolLevel", ours: 1, high: 31, normalOnly: true, answerOnly: true},
	// Markers are obsolete, but must not be answered with NotUnderstood (section 13.25).
	{key: "IFMarker", ours: no, boolean: true, answerOnly: true},
	{key: "OFMarker", ours: no, boolean: true, answerOnly: true},
	{key: "IFMarkInt", choices: []string{Reject}, answerOnly: true},
	{key: "OFMarkInt", choices: []string{Reject}, answerOnly: true},
}

func ruleFor(key string) (rule, bool) {
	i := slices.IndexFunc(rules, func(r rule) bool { return r.key == key })
	if i < 0 {
		return rule{}, false
	}
	return rules[i], true
}

// settle returns the result of the peer's value and ours, and stores it in p.
// It returns Reject for a value that is not allowed.
func (r rule) settle(p *Params, theirs string) string {
	n, ok := r.parse(theirs)
	if !ok {
		return Reject
	}
	if r.higherWins {
		n = max(n, r.ours)
	} else if r.choices == nil {
		n = min(n, r.ours)
	}
	if r.store != nil {
		r.store(p, n)
	}
	return r.format(n)
}

func (r rule) parse(value string) (int, bool) {
	if r.choices != nil {
		n := slices.Index(r.choices, Choose(value, r.choices...))
		return n, n >= 0
	}
	if r.boolean {
		n := slices.Index([]string{no: "No", yes: "Yes"}, value)
		return n, n >= 0
	}
	n, ok := Number(value)
	return n, ok && r.low <= n && n <= r.high
}

// Number reads a value in decimal or hex.
func Number(value string) (int, bool) {
	base := 10
	if digits, ok := strings.CutPrefix(strings.ToLower(value), "0x"); ok {
		value, base = digits, 16
	}
	n, err := strconv.ParseUint(value, base, 31)
	return int(n), err == nil
}

func (r rule) format(n int) string {
	switch {
	case r.choices != nil:
		return r.choices[n]
	case !r.boolean:
		return strconv.Itoa(n)
	case n == yes:
		return "Yes"
	}
	return "No"
}

// Choose returns the first value of the offered list that is one of ours, or else Reject.
func Choose(offered string, ours ...string) string {
	for value := range strings.SplitSeq(offered, ",") {
		if slices.Contains(ours, value) {
			return value
		}
	}
	return Reject
}
