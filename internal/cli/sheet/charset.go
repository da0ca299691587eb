package sheet

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const byteOrderMark = "\ufeff"

// charset is how a file's bytes stand for text.
type charset struct {
	encoding encoding.Encoding // nil for UTF-8
	// isGuess says that the file names none and is not UTF-8, so each cell has to bear Windows-1252 out.
	isGuess bool
}

var (
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)

	// marks has the longer of two that start alike first.
	marks = []struct {
		start    string
		encoding encoding.Encoding
	}{
		{start: byteOrderMark},
		{start: "\xff\xfe\x00\x00", encoding: utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
		{start: "\x00\x00\xfe\xff", encoding: utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
		{start: "\xff\xfe", encoding: utf16LE},
		{start: "\xfe\xff", encoding: utf16BE},
	}

	errWorkbook = errors.New("it is a workbook or another archive; save the sheet as CSV (UTF-8), and import that")
	// otherFormats are told by their first bytes.
	otherFormats = map[string]error{
		"PK\x03\x04":       errWorkbook, // xlsx, ods, numbers
		"\xd0\xcf\x11\xe0": errWorkbook, // xls
		"<?xml":            errors.New("it is XML; if that is a workbook, save the sheet as CSV (UTF-8), and import that"),
		"\x1f\x8b":         errors.New("it is compressed; unpack it first, as in: zcat FILE | osdtarget attr import -"),
	}
)

// findCharset goes by a byte order mark, then by the name given, then by the bytes.
func findCharset(file *io.SectionReader, name string) (charset, error) {
	buffered := bufio.NewReaderSize(file, bufferLen)
	start, _ := buffered.Peek(bufferLen) // a shorter file is no fault
	for magic, err := range otherFormats {
		if bytes.HasPrefix(start, []byte(magic)) {
			return charset{}, err
		}
	}
	for _, mark := range marks {
		if bytes.HasPrefix(start, []byte(mark.start)) {
			return charset{encoding: mark.encoding}, nil
		}
	}
	if name != "" {
		return namedCharset(name)
	}
	// In UTF-16 every separator and digit has a zero byte, on the same side.
	var zeros [2]int
	for i, b := range start {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch many := len(start) / 16; {
	case zeros[1] > max(many, 4*zeros[0]):
		return charset{encoding: utf16LE}, nil
	case zeros[0] > max(many, 4*zeros[1]):
		return charset{encoding: utf16BE}, nil
	}
	_, err := io.Copy(io.Discard, transform.NewReader(buffered, encoding.UTF8Validator))
	if errors.Is(err, encoding.ErrInvalidUTF8) {
		return charset{encoding: charmap.Windows1252, isGuess: true}, nil
	}
	return charset{}, err
}

func namedCharset(name string) (charset, error) {
	found, err := htmlindex.Get(name)
	if err != nil {
		found, _ = ianaindex.IANA.Encoding(name) // has the code pages of DOS
	}
	switch found {
	case nil, encoding.Replacement:
		return charset{}, fmt.Errorf("unknown encoding %q; some are utf-8, windows-1250, windows-1251, windows-1252, macintosh, cp850, shift_jis and gbk", name)
	case unicode.UTF8:
		return charset{}, nil
	}
	return charset{encoding: found}, nil
}

// decode returns r in UTF-8, without a byte order mark.
func (c charset) decode(r io.Reader) *bufio.Reader {
	if c.encoding != nil {
		r = c.encoding.NewDecoder().Reader(r)
	}
	text := bufio.NewReaderSize(r, bufferLen)
	for {
		if start, _ := text.Peek(len(byteOrderMark)); string(start) != byteOrderMark {
			return text
		}
		_, _ = text.Discard(len(byteOrderMark)) // they have been peeked at
	}
}

// notWestern matches what other code pages look like when they are read as Windows-1252.
var notWestern = regexp.MustCompile(strings.Join([]string{
	`[\x{80}-\x{9f}\x{fffd}ƒˆ˜†‡ŠšŽžŸ¤¦¨¬¯¸]`, // rare in Western text
	`[À-ÿ]{4}`,                          // a word of another alphabet
	`(^|\PL)[À-ÿ]{2,3}($|\PL)`,          // a short one
	`\p{Ll}[À-ÖØ-Þ]`,                    // a capital within a word
	`\pL[‚„‹¡¿£¥¢§¶¹¼¾±]\pL`,            // a sign within a word
	`\pL[³”“‰•]\p{Ll}|\pL[‚„¹]|[£¥]\pL`, // or at its edge
}, "|"))

// check finds signs that a cell was not decoded as it was written.
func (c charset) check(text string) error {
	switch {
	case strings.Contains(text, "\x00"):
		return fmt.Errorf("%.80q has a zero byte, so the file is damaged or is not text; save it as CSV (UTF-8)", text)
	case c.isGuess && !isASCII(text):
		if original, err := c.encoding.NewEncoder().String(text); err == nil && utf8.ValidString(original) {
			return fmt.Errorf("%.80q is UTF-8 and other parts of the file are not; --encoding utf-8 finds them", original)
		}
		if notWestern.MatchString(text) {
			return fmt.Errorf("the file is not UTF-8, and in Windows-1252 this reads %.80q; name its code page, as in --encoding windows-1250, windows-1251 or windows-1252", text)
		}
	case c.encoding == nil && !utf8.ValidString(text), c.encoding != nil && strings.Contains(text, string(utf8.RuneError)):
		return fmt.Errorf("%.80q has bytes that are not text in the file's encoding; correct them, or name another with --encoding", text)
	}
	return nil
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
}
