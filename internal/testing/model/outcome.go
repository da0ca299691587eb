package model

import (
	"bytes"
	"fmt"
	"slices"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// Outcome is how a command must end.
type Outcome struct {
	// faults are the refusals of which the device must give one, and lateFaults
	// those for the Command Tracking page after IMMED_TR.
	faults, lateFaults []fault
	// short marks a READ that ran past the end after count bytes.
	short  bool
	count  uint64
	dataIn pattern
}

// Refused reports whether the command must fail and change nothing.
func (o Outcome) Refused() bool { return len(o.faults) > 0 }

// Check returns an error if a device's reply is not this outcome.
func (o Outcome) Check(reply Reply) error {
	if o.short {
		pastEnd := fault{key: scsi.RecoveredError, code: scsi.ReadPastEnd}
		if err := checkFaults([]fault{pastEnd}, reply.Err); err != nil {
			return err
		}
		if !reply.Err.HasInfo || reply.Err.Info != o.count {
			return fmt.Errorf("want sense data that counts %d bytes, got %d", o.count, reply.Err.Info)
		}
	} else if err := checkFaults(o.faults, reply.Err); err != nil {
		return err
	}
	return o.dataIn.match(reply.Data)
}

func checkFaults(faults []fault, e *wire.Error) error {
	switch {
	case e == nil && len(faults) > 0:
		return fmt.Errorf("want one of %v, got GOOD", faults)
	case e != nil && !slices.ContainsFunc(faults, func(f fault) bool { return f.explains(e) }):
		return fmt.Errorf("want the faults %v, got field %d, attributes %v: %w", faults, e.Field, e.Attrs, e)
	case e != nil && e.Reason == "":
		return fmt.Errorf("a refusal gives no reason: %w", e)
	}
	return nil
}

// pattern is expected bytes, in which some numbers are known only within bounds.
// Replies are laid out here by hand, so that they do not depend on the device's encoder.
type pattern struct {
	bytes []byte
	loose []looseField
}

// looseField may hold anything from the pattern's own bytes up to most.
type looseField struct {
	at   int
	most []byte
}

func exactly(b []byte) pattern { return pattern{bytes: slices.Clip(b)} }

func number(n uint64, size int) pattern { return exactly(wire.UintValue(n, size)) }

func between(least, most uint64, size int) pattern {
	return pattern{wire.UintValue(least, size), []looseField{{0, wire.UintValue(most, size)}}}
}

func (p *pattern) join(parts ...pattern) {
	for _, part := range parts {
		for _, f := range part.loose {
			p.loose = append(p.loose, looseField{f.at + len(p.bytes), f.most})
		}
		p.bytes = append(p.bytes, part.bytes...)
	}
}

func joined(parts ...pattern) (p pattern) {
	p.join(parts...)
	return p
}

func (p pattern) len() uint64 { return uint64(len(p.bytes)) }

func (p *pattern) padTo(length int) {
	p.bytes = append(p.bytes, make([]byte, length-len(p.bytes))...)
}

func (p pattern) cut(length uint64) pattern {
	return pattern{slices.Clip(p.bytes[:min(p.len(), length)]), slices.Clip(p.loose)}
}

func (p pattern) match(got []byte) error {
	want := slices.Clone(p.bytes)
	both := min(len(want), len(got))
	for _, f := range p.loose {
		if end := min(f.at+len(f.most), both); f.at < end {
			field := got[f.at:end]
			if bytes.Compare(field, want[f.at:end]) >= 0 && bytes.Compare(field, f.most[:len(field)]) <= 0 {
				copy(want[f.at:], field)
			}
		}
	}
	if bytes.Equal(want, got) {
		return nil
	}
	at := 0
	for at < both && want[at] == got[at] {
		at++
	}
	from := max(0, at&^7-32)
	return fmt.Errorf("Data-In differs at byte %d; from byte %d on:\nwant %x (%d in all)\ngot  %x (%d in all)",
		at, from, want[from:min(len(want), from+80)], len(want), got[from:min(len(got), from+80)], len(got))
}
