package sheet

import (
	"math"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/width"

	"osdtarget/client"
	"osdtarget/internal/tools/literal"
)

// infinity is how an export writes it: -Inf would be a formula.
const infinity = "1e999"

var (
	infinities = map[string]bool{infinity: true, "Inf": true, "inf": true, "Infinity": true, "∞": true}
	// plainSigns gives one form to the minus signs, and one to the marks that only ever separate thousands.
	plainSigns = strings.NewReplacer("−", "-", "–", "-", "\u00a0", " ", "\u202f", " ", "\u2009", " ", "'", " ", "’", " ")
	// thousands also takes the Indian 12,34,567.
	thousands = regexp.MustCompile(`^[1-9]\d{0,2}((,\d{3})+|(\.\d{3})+|( \d{3})+)$|^[1-9]\d?(,\d\d)+,\d{3}$`)
)

// readNumber reads a number with this decimal mark. It returns no value for what only
// looks like one and would lose by it: 007, +4915112345678, or more digits than 64 bits hold.
func readNumber(text string, decimalMark byte) client.Value {
	if !isASCII(text) || strings.Contains(text, "'") {
		text = plainSigns.Replace(width.Fold.String(text))
	}
	sign, unsigned := cutSign(text)
	if infinities[unsigned] {
		if sign == "-" {
			return client.Float(math.Inf(-1))
		}
		return client.Float(math.Inf(1))
	}
	mantissa, exponent := unsigned, ""
	if i := strings.IndexAny(unsigned, "eE"); i >= 0 {
		mantissa, exponent = unsigned[:i], unsigned[i:]
	}
	whole, fraction, hasMark := strings.Cut(mantissa, string(decimalMark))
	if !isDigits(fraction) || whole == "" && fraction == "" || len(whole) > 1 && whole[0] == '0' {
		return client.Value{}
	}
	if !isDigits(whole) {
		endsInGroup := strings.LastIndexAny(whole, "., ") == len(whole)-len(",000") // spares most cells the pattern
		if !endsInGroup || !thousands.MatchString(whole) {
			return client.Value{}
		}
		whole = strings.Map(keepDigit, whole)
	}
	if !hasMark && exponent == "" {
		return readInteger(sign, whole)
	}
	f, err := strconv.ParseFloat(sign+whole+"."+fraction+exponent, 64)
	isTooSmall := f == 0 && strings.Trim(whole+fraction, "0") != ""
	if err != nil || isTooSmall {
		return client.Value{}
	}
	return client.Float(f)
}

func readInteger(sign, digits string) client.Value {
	n, err := strconv.ParseUint(digits, 10, 64)
	switch {
	case err != nil, sign == "+" && literal.IsIdentifier(sign+digits), sign == "-" && n > 1<<63:
		return client.Value{}
	case sign == "-":
		return client.Int(-int64(n))
	}
	return client.Uint(n)
}

func cutSign(text string) (sign, rest string) {
	if text != "" && (text[0] == '-' || text[0] == '+') {
		return text[:1], text[1:]
	}
	return "", text
}

func isDigits(text string) bool {
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return false
		}
	}
	return true
}

func keepDigit(r rune) rune {
	if r < '0' || r > '9' {
		return -1
	}
	return r
}

// asFloat returns an integer as a float, unless that would change it.
func asFloat(v client.Value) client.Value {
	f := v.Float()
	if math.Abs(f) < 1<<53 || strconv.FormatFloat(f, 'f', 0, 64) == v.String() {
		return client.Float(f)
	}
	return v
}
