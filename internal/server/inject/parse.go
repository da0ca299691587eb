package inject

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"osdtarget/internal/tools/attrkey"
	"osdtarget/internal/tools/describe"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// What each word wants.
var (
	errWord    = errors.New("a rule's words are command, partition, object, nth, every, chance, seed, sense, status, delay, hang and drop")
	errCommand = errors.New("want a command that 'osdtarget cdb --help' lists, a SCSI one such as inquiry, or a code such as 0x8886")
	errID      = errors.New("want an ID above 0, such as 0x10000 or 65536")
	errCount   = errors.New("want a whole number from 1 up")
	errChance  = errors.New("want a chance above 0 and up to 1, such as 0.1 or 10%")
	errSeed    = errors.New("want a whole number")
	errSense   = errors.New("want KEY/CODE in hex, with a key from 1 to f and a code of four digits, such as 3/0c00")
	errStatus  = errors.New("want busy or task-set-full")
	errDelay   = fmt.Errorf("want a time above 0 and up to %v, such as 50ms", maxDelay)
	errHang    = errors.New("hang takes no value; for a wait that ends, use delay=")
	errDrop    = errors.New("want before or after")
)

// Parse reads a rule such as "command=write,nth=2,sense=3/0c00". An error names the word at fault.
func Parse(text string) (Rule, error) {
	var r Rule
	seen := map[string]bool{}
	for word := range strings.SplitSeq(text, ",") {
		key, value, _ := strings.Cut(strings.ToLower(word), "=")
		key = strings.TrimSpace(key)
		if seen[key] {
			return Rule{}, fmt.Errorf("%q: the rule has %s already; give a rule for each", word, key)
		}
		seen[key] = true
		if err := r.set(key, strings.TrimSpace(value)); err != nil {
			return Rule{}, fmt.Errorf("%q: %w", word, err)
		}
	}
	return r, r.check()
}

func (r *Rule) set(key, value string) (err error) {
	switch key {
	case "command":
		r.Command, r.Opcodes, err = parseCommand(value)
	case "partition":
		r.Partition, err = parseID(value)
	case "object":
		r.Object, err = parseID(value)
	case "nth":
		r.Nth, err = parseCount(value)
	case "every":
		r.Every, err = parseCount(value)
	case "chance":
		r.Chance, err = parseChance(value)
	case "seed":
		if r.Seed, err = attrkey.Uint(value); err != nil {
			return errSeed
		}
	case "sense":
		r.SenseKey, r.SenseCode, err = parseSense(value)
	case "status":
		r.Status, err = parseStatus(value)
	case "delay":
		if r.Delay, err = time.ParseDuration(value); err != nil || r.Delay == 0 {
			return errDelay
		}
	case "hang":
		r.Hang = true
		if value != "" {
			return errHang
		}
	case "drop":
		r.Drop = Drop(value)
		if r.Drop != DropBefore && r.Drop != DropAfter {
			return errDrop
		}
	default:
		return errWord
	}
	return err
}

// isNamed reports whether text is name, in any case and with spaces, hyphens or underscores.
func isNamed(text, name string) bool {
	return name != "" && describe.Word(strings.ReplaceAll(text, "_", " ")) == describe.Word(name)
}

func parseCommand(text string) (wire.Action, []uint8, error) {
	for _, action := range wire.Actions() {
		if isNamed(text, action.String()) {
			return action, nil, nil
		}
	}
	if codes := opcodesNamed(text); codes != nil {
		return 0, codes, nil
	}
	switch code, err := parseHex(text, 16); {
	case err != nil:
		return 0, nil, errCommand
	case code <= math.MaxUint8:
		return 0, []uint8{uint8(code)}, nil
	default:
		return wire.Action(code), nil, nil
	}
}

// opcodesNamed returns the operation codes of a SCSI command. MODE SENSE has two.
func opcodesNamed(text string) (codes []uint8) {
	for code := range math.MaxUint8 + 1 {
		if isNamed(text, scsi.OperationName(uint8(code))) {
			codes = append(codes, uint8(code))
		}
	}
	return codes
}

// hexDigits takes the marks off 0x0c00 and 0c00h.
func hexDigits(text string) string { return strings.TrimSuffix(strings.TrimPrefix(text, "0x"), "h") }

func parseHex(text string, bits int) (uint64, error) {
	return strconv.ParseUint(hexDigits(text), 16, bits)
}

func parseID(text string) (wire.ID, error) {
	id, err := attrkey.Uint(text)
	if err != nil || id == 0 {
		return 0, errID
	}
	return wire.ID(id), nil
}

func parseCount(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 {
		return 0, errCount
	}
	return n, nil
}

func parseChance(text string) (float64, error) {
	number, isPercent := strings.CutSuffix(text, "%")
	chance, err := strconv.ParseFloat(number, 64)
	if isPercent {
		chance /= 100
	}
	if inRange := chance > 0 && chance <= 1; err != nil || !inRange {
		return 0, errChance
	}
	return chance, nil
}

// parseSense insists on four digits, since 3/11 could mean 1100h or 0011h.
func parseSense(text string) (scsi.SenseKey, scsi.SenseCode, error) {
	keyText, codeText, _ := strings.Cut(text, "/")
	key, err := parseHex(keyText, 4)
	if err != nil || key == 0 {
		return 0, 0, errSense
	}
	code, err := parseHex(codeText, 16)
	if err != nil || len(hexDigits(codeText)) != 4 {
		return 0, 0, errSense
	}
	return scsi.SenseKey(key), scsi.SenseCode(code), nil
}

func parseStatus(text string) (scsi.Status, error) {
	for _, status := range statuses {
		if isNamed(text, status.String()) {
			return status, nil
		}
	}
	return 0, errStatus
}
