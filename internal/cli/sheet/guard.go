package sheet

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A guard is an apostrophe before text, which spreadsheets know too. It counts as one only
// before text that needs it, so "'t Hooft" keeps its first letter in any file.
const guardMark = "'"

// guard returns the cell for text. If isTyped, it is in a column whose type comes from its cells.
func guard(text string, isTyped bool) string {
	switch {
	case isUnprintable(text):
		return guardMark + strconv.Quote(text)
	case isFormulaOrBlank(text), isTyped && looksTyped(text), unguard(text).origin == guarded:
		return guardMark + text
	}
	return text
}

// unguard returns the cell that guard has written, and any other as it is.
func unguard(cell string) Cell {
	if !strings.HasPrefix(cell, guardMark) {
		return Cell{Text: cell}
	}
	bare := strings.TrimLeft(cell, guardMark)
	spelled, err := strconv.Unquote(bare)
	isSpelled := err == nil && isUnprintable(spelled) && strconv.Quote(spelled) == bare
	switch {
	case isSpelled && cell == guardMark+bare:
		return Cell{Text: spelled, origin: guarded}
	case isSpelled || isFormulaOrBlank(bare) || looksTyped(bare):
		return Cell{Text: cell[len(guardMark):], origin: guarded}
	}
	return Cell{Text: cell}
}

func isFormulaOrBlank(text string) bool {
	first, _ := utf8.DecodeRuneInString(strings.TrimSpace(text))
	return strings.TrimSpace(text) == "" || strings.ContainsRune("=+-@＝＋－＠", first) || text[0] == '\t' || text[0] == '\r'
}

// looksTyped reports whether an import could take text for a number, a date or no value.
func looksTyped(text string) bool {
	cell := Cell{Text: text}
	return cell.isMissing() || cell.readings() != readings{}
}

// isUnprintable reports whether text would make the file something other than UTF-8, or could steer a terminal.
func isUnprintable(text string) bool {
	return !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool {
		return unicode.IsControl(r) && !strings.ContainsRune("\t\r\n", r)
	})
}
