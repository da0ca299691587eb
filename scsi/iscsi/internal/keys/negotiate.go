package keys

import (
	"fmt"
	"strconv"

	"osdtarget/scsi/iscsi/internal/pdu"
)

// DeclareSegment tells the peer how long a data segment we take.
func DeclareSegment() Pair { return Pair{MaxSegment, strconv.Itoa(OurSegment)} }

// Offer returns the operational keys with which an initiator opens.
func Offer(discovery bool, wanted pdu.Digests) Text {
	digest := map[bool]string{false: None, true: CRC32C + "," + None}
	offer := Text{DeclareSegment(), {HeaderDigest, digest[wanted.Header]}, {DataDigest, digest[wanted.Data]}}
	for _, r := range rules {
		irrelevant := discovery && r.normalOnly
		if !r.answerOnly && !irrelevant {
			offer.Add(r.key, r.format(r.ours))
		}
	}
	return offer
}

// Answer settles the keys that the peer offers during login, and returns the answers.
func (p *Params) Answer(offers Text, discovery bool) Text {
	var answers Text
	for _, offer := range offers {
		r, known := ruleFor(offer.Key)
		switch {
		case offer.Key == MaxSegment:
			answers = append(answers, p.declare(offer)...)
		case offer.Key == SendTargets:
			answers.Add(offer.Key, Reject)
		case !known:
			answers.Add(offer.Key, NotUnderstood)
		case discovery && r.normalOnly:
			answers.Add(offer.Key, Irrelevant)
		default:
			answers.Add(offer.Key, r.settle(p, offer.Value))
		}
	}
	// The first burst may not be the longer one, whichever of the two came first.
	for i, answer := range answers {
		if answer == (Pair{FirstBurst, strconv.Itoa(p.FirstBurst)}) && p.FirstBurst > p.MaxBurst {
			p.FirstBurst = p.MaxBurst
			answers[i].Value = strconv.Itoa(p.FirstBurst)
		}
	}
	return answers
}

// AnswerAfterLogin answers a key of a text request, when all but the segment length is fixed.
func (p *Params) AnswerAfterLogin(offer Pair) Text {
	switch offer.Key {
	case MaxSegment:
		return p.declare(offer)
	case InitiatorAlias:
		return nil
	case InitiatorName, TargetName, SessionType, AuthMethod:
		return Text{{offer.Key, Reject}}
	}
	if _, known := ruleFor(offer.Key); known {
		return Text{{offer.Key, Reject}}
	}
	return Text{{offer.Key, NotUnderstood}}
}

// declare takes the peer's segment length. Only a bad one needs an answer.
func (p *Params) declare(declared Pair) Text {
	n, ok := rule{low: minLength, high: maxLength}.parse(declared.Value)
	if !ok {
		return Text{{declared.Key, Reject}}
	}
	p.PeerSegment = n
	return nil
}

// Accept takes the peer's answer to a key of offer.
func (p *Params) Accept(offer Text, answer Pair) error {
	switch answer.Value {
	case Reject, Irrelevant, NotUnderstood:
		return nil // the default stays
	}
	if !p.apply(offer, answer) {
		return fmt.Errorf("%s=%.80q is not an answer that the offer allows", answer.Key, answer.Value)
	}
	return nil
}

// apply sets the parameter that an answer is about, and reports whether the offer allows the answer.
func (p *Params) apply(offer Text, answer Pair) bool {
	r, negotiated := ruleFor(answer.Key)
	if r.choices != nil && Choose(offer.Get(answer.Key), answer.Value) == Reject {
		return false
	}
	if answer.Key == MaxSegment && p.declare(answer) != nil {
		return false
	}
	return !negotiated || r.settle(p, answer.Value) != Reject
}
