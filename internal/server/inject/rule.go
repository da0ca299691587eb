// Package inject makes a target misbehave on demand. A [Rule] picks commands and says
// what befalls them, and a [Set] of rules hangs on [scsi.Target.Intercept].
package inject

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"osdtarget/internal/tools/describe"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const maxDelay = time.Hour

// Rule has the fields of osdtest.Rule, which documents them.
type Rule struct {
	Command           wire.Action
	Opcodes           []uint8
	Partition, Object wire.ID

	Nth, Every int
	Chance     float64
	Seed       uint64

	Delay     time.Duration
	SenseKey  scsi.SenseKey
	SenseCode scsi.SenseCode
	Status    scsi.Status
	Hang      bool
	Drop      Drop
}

// Drop says when a connection is closed. The zero value is never.
type Drop string

// The moments of a drop: before the command runs, or between its end and its reply.
const (
	DropBefore Drop = "before"
	DropAfter  Drop = "after"
)

var statuses = []scsi.Status{scsi.Busy, scsi.TaskSetFull}

// String returns the rule as [Parse] reads it.
func (r Rule) String() string {
	return strings.Join(slices.Concat(r.filterWords(), r.turnWords(), r.modifierWords(), r.outcomeWords()), ",")
}

// words are the parts of a rule's text.
type words []string

func (w words) with(isSet bool, format string, args ...any) words {
	if !isSet {
		return w
	}
	return append(w, fmt.Sprintf(format, args...))
}

func (r Rule) filterWords() words {
	w := words{}.with(r.Command != 0, "command=%s", describe.Word(r.Command.String()))
	if name := r.opcodesName(); name != "" {
		w = append(w, "command="+describe.Word(name))
	} else {
		for _, code := range r.Opcodes {
			w = append(w, fmt.Sprintf("command=0x%02x", code))
		}
	}
	return w.with(r.Partition != 0, "partition=%#x", uint64(r.Partition)).with(r.Object != 0, "object=%#x", uint64(r.Object))
}

// opcodesName returns the name that stands for just the rule's operation codes, or "".
func (r Rule) opcodesName() string {
	if len(r.Opcodes) == 0 {
		return ""
	}
	if name := scsi.OperationName(r.Opcodes[0]); slices.Equal(opcodesNamed(name), r.Opcodes) {
		return name
	}
	return ""
}

func (r Rule) turnWords() words {
	return words{}.with(r.Nth != 0, "nth=%d", r.Nth).with(r.Every != 0, "every=%d", r.Every).with(r.Chance != 0, "chance=%v", r.Chance)
}

func (r Rule) modifierWords() words {
	return words{}.with(r.Seed != 0, "seed=%d", r.Seed).with(r.Delay != 0, "delay=%v", r.Delay)
}

// outcomeWords are the effects that decide how a command ends.
func (r Rule) outcomeWords() words {
	return words{}.
		with(r.hasSense(), "sense=%x/%04x", uint8(r.SenseKey), uint16(r.SenseCode)).
		with(r.Status != scsi.Good, "status=%s", describe.Word(r.Status.String())).
		with(r.Hang, "hang").
		with(r.Drop != "", "drop=%s", r.Drop)
}

func (r Rule) hasSense() bool { return r.SenseKey != 0 || r.SenseCode != 0 }

// check refuses a rule that could never strike, or that contradicts itself.
func (r Rule) check() error {
	if err := r.checkFilter(); err != nil {
		return err
	}
	if err := r.checkTurn(); err != nil {
		return err
	}
	return r.checkEffect()
}

func (r Rule) checkFilter() error {
	if r.Command != 0 && r.Command.Traits().Name == "" {
		return fmt.Errorf("command=%#x: the target has no such service action", uint16(r.Command))
	}
	if r.Command != 0 && len(r.Opcodes) > 0 {
		return errors.New("a rule takes a Command or Opcodes, not both")
	}
	namesID := r.Partition != 0 || r.Object != 0
	for _, code := range r.Opcodes {
		switch name := scsi.OperationName(code); {
		case code == wire.OperationCode:
		case name == "":
			return fmt.Errorf("command=0x%02x: the target has no such operation code", code)
		case namesID:
			return fmt.Errorf("command=%s: it names no partition or object", describe.Word(name))
		}
	}
	return nil
}

func (r Rule) checkTurn() error {
	isProbability := r.Chance >= 0 && r.Chance <= 1
	switch turns := r.turnWords(); {
	case len(turns) > 1:
		return fmt.Errorf("%s and %s: a rule takes only one of nth, every and chance", turns[0], turns[1])
	case r.Nth < 0, r.Every < 0:
		return fmt.Errorf("%s: %w", turns[0], errCount)
	case !isProbability:
		return fmt.Errorf("%s: %w", turns[0], errChance)
	case r.Seed != 0 && r.Chance == 0:
		return fmt.Errorf("seed=%d: a seed needs a chance", r.Seed)
	}
	return nil
}

func (r Rule) checkEffect() error {
	isSenseKey := r.SenseKey != scsi.NoSense && r.SenseKey <= 0xF
	isMoment := r.Drop == DropBefore || r.Drop == DropAfter
	switch outcomes := r.outcomeWords(); {
	case len(outcomes) == 0 && r.Delay == 0:
		return errors.New("the rule has no effect; add sense=, status=, delay=, hang or drop=")
	case len(outcomes) > 1:
		return fmt.Errorf("%s and %s: a rule takes only one of sense, status, hang and drop", outcomes[0], outcomes[1])
	case r.Delay < 0, r.Delay > maxDelay:
		return fmt.Errorf("delay=%v: %w", r.Delay, errDelay)
	case r.Hang && r.Delay != 0:
		return fmt.Errorf("delay=%v and hang: a hang has no end to delay", r.Delay)
	case r.hasSense() && !isSenseKey:
		return fmt.Errorf("%s: %w", outcomes[0], errSense)
	case r.Status != scsi.Good && !slices.Contains(statuses, r.Status):
		return fmt.Errorf("%s: %w", outcomes[0], errStatus)
	case r.Drop != "" && !isMoment:
		return fmt.Errorf("%s: %w", outcomes[0], errDrop)
	}
	return nil
}
