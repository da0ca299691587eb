package builtin

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// textType is the type of numbers that are written in decimal, with white space between them.
const textType = "text"

// maxNumberLen keeps exact arithmetic quick.
const maxNumberLen = 1024

// peekText reports whether the input starts as numbers in text would, or a table of them. It reads nothing away.
func (c *Call) peekText() (bool, error) {
	const sampleLen = 4096
	in := bufio.NewReaderSize(c.Input, sampleLen)
	c.Input = in
	sample, err := in.Peek(sampleLen)
	if err != nil && !errors.Is(err, io.EOF) {
		return false, err
	}
	sample, _, _ = transform.Bytes(withoutByteOrderMark(), sample) // the sample may end within a character
	var beyondASCII int
	for _, b := range sample {
		if b < ' ' && !isSpace(b) {
			return false, nil
		}
		beyondASCII += int(b >> 7)
	}
	return beyondASCII <= len(sample)/8 && bytes.ContainsAny(sample, "0123456789"), nil
}

// withoutByteOrderMark also turns UTF-16 into UTF-8.
func withoutByteOrderMark() transform.Transformer { return unicode.BOMOverride(transform.Nop) }

func isSpace(b byte) bool { return b == ' ' || b >= '\t' && b <= '\r' }

func reduceText(c Call, r reducer[textNumber]) (string, error) {
	err := c.eachObject(func(o Object, in *bufio.Reader) error {
		if first, _ := in.Peek(1); len(first) == 1 && first[0] >= 0xEF { // as in each byte order mark
			in = bufio.NewReader(transform.NewReader(in, withoutByteOrderMark()))
		}
		return eachWord(in, func(word []byte, line int) error {
			n, err := parseNumber(string(word))
			if err != nil {
				return fmt.Errorf("line %d of %v has %+.20q, which is %w", line, o, word, err)
			}
			r.add(n)
			return nil
		})
	})
	if err != nil {
		return "", err
	}
	return r.answer(c)
}

// eachWord holds no line, so they may have any length. It cuts a word short once that is too long for a number.
func eachWord(in *bufio.Reader, use func(word []byte, line int) error) error {
	word, line := make([]byte, 0, 32), 1
	for {
		b, readErr := in.ReadByte()
		switch {
		case readErr != nil && !errors.Is(readErr, io.EOF):
			return readErr
		case readErr == nil && !isSpace(b) && len(word) <= maxNumberLen:
			word = append(word, b)
			continue
		case len(word) > 0:
			if err := use(word, line); err != nil {
				return err
			}
			word = word[:0]
		}
		if readErr != nil {
			return nil
		}
		if b == '\n' {
			line++
		}
	}
}

// textNumber is a number as it was written, and the float that is nearest to it.
type textNumber struct {
	text    string
	nearest float64
}

func parseNumber(text string) (textNumber, error) {
	if len(text) > maxNumberLen {
		return textNumber{}, fmt.Errorf("longer than the %d bytes that a number may have", maxNumberLen)
	}
	if strings.EqualFold(text, "-nan") { // as C prints some
		text = "NaN"
	}
	nearest, err := strconv.ParseFloat(text, 64)
	n := textNumber{text: text, nearest: nearest}
	switch {
	case errors.Is(err, strconv.ErrSyntax), strings.ContainsAny(text, "xX_"):
		return n, errors.New("no decimal number such as -12, 3.5 or 1e6")
	case err != nil, nearest == 0 && strings.Trim(n.mantissa(), "+-0.") != "":
		return n, errors.New("beyond the range of a 64-bit float")
	}
	return n, nil
}

func (n textNumber) isFinite() bool { return !math.IsNaN(n.nearest) && !math.IsInf(n.nearest, 0) }

func (n textNumber) mantissa() string {
	if e := strings.IndexAny(n.text, "eE"); e >= 0 {
		return n.text[:e]
	}
	return n.text
}

// split sets digits so that a finite number other than 0 is exactly digits times 10 to the power that it returns.
func (n textNumber) split(digits *big.Int) (power int) {
	mantissa := n.mantissa()
	if len(mantissa) < len(n.text) {
		power, _ = strconv.Atoi(n.text[len(mantissa)+1:])
	}
	whole, fraction, _ := strings.Cut(mantissa, ".")
	if short, err := strconv.ParseInt(whole+fraction, 10, 64); err == nil {
		digits.SetInt64(short)
	} else {
		digits.SetString(whole+fraction, 10)
	}
	return power - len(fraction)
}

// compare tells apart even numbers that round to the same float, such as long integers.
func (n textNumber) compare(other textNumber) int {
	needsDigits := n.nearest == other.nearest && n.text != other.text && n.isFinite() && n.nearest != 0
	if !needsDigits {
		return cmp.Compare(n.nearest, other.nearest)
	}
	var a, b big.Int
	powerOfA, powerOfB := n.split(&a), other.split(&b)
	return scaled(&a, powerOfA).Cmp(scaled(&b, powerOfB))
}

// scaled returns digits times 10 to a power.
func scaled(digits *big.Int, power int) *big.Rat {
	factor := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(max(power, -power))), nil)
	if power < 0 {
		return new(big.Rat).SetFrac(digits, factor)
	}
	return new(big.Rat).SetInt(factor.Mul(factor, digits))
}

// textSum adds exactly, as bc does: 0.1 and 0.2 make 0.3.
type textSum struct {
	byPower map[int]*big.Int
	// beyond is the sum of the infinities and NaNs.
	beyond float64
	nans   nanCount
	digits big.Int
}

func newTextSum() reducer[textNumber] { return &textSum{byPower: map[int]*big.Int{}} }

func (s *textSum) add(n textNumber) {
	if math.IsNaN(n.nearest) {
		s.nans++
	}
	if !n.isFinite() || n.nearest == 0 {
		s.beyond += n.nearest
		return
	}
	power := n.split(&s.digits)
	if s.byPower[power] == nil {
		s.byPower[power] = new(big.Int)
	}
	s.byPower[power].Add(s.byPower[power], &s.digits)
}

func (s *textSum) answer(c Call) (string, error) {
	s.nans.noteInSum(c)
	if s.beyond != 0 {
		return strconv.FormatFloat(s.beyond, 'g', -1, 64), nil
	}
	var sum big.Rat
	for power, digits := range s.byPower {
		sum.Add(&sum, scaled(digits, power))
	}
	decimals, _ := sum.FloatPrec()
	return sum.FloatString(decimals), nil
}

// textExtreme answers with a number as it was written.
type textExtreme struct {
	// better is how a number must compare with the best so far to take its place.
	better int
	best   textNumber
	nans   nanCount
}

func newTextMin() reducer[textNumber] { return &textExtreme{better: -1} }
func newTextMax() reducer[textNumber] { return &textExtreme{better: +1} }

func (e *textExtreme) add(n textNumber) {
	if math.IsNaN(n.nearest) {
		e.nans++
	} else if e.best.text == "" || n.compare(e.best) == e.better {
		e.best = n
	}
}

func (e *textExtreme) answer(c Call) (string, error) {
	return e.best.text, e.nans.leaveOut(c, e.best.text != "")
}
