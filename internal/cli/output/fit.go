package output

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/rivo/uniseg"
	"golang.org/x/term"
)

const (
	columnGap = 2
	// narrowestText is the width below which shortened text would tell nothing.
	narrowestText = 12
	ellipsis      = "…"
)

// figure matches the cells that are never shortened: numbers, sizes, IDs and times.
var figure = regexp.MustCompile(`^([-+]?[\d.]+(e[-+]?\d+)?( \w?i?B)?|0x[\da-f]{1,16}|\d{4}-\d\d-\d\dT[\d:.]+Z)$`)

// terminalWidth returns 0 for what is no terminal, or does not know its width.
func terminalWidth(stream io.Writer) int {
	file, ok := stream.(*os.File)
	if !ok {
		return 0
	}
	width, _, err := term.GetSize(int(file.Fd()))
	if err != nil {
		return 0
	}
	return width
}

// writeFitted lines up rows within a width. It shortens the widest text, and if that is not
// enough leaves out the last columns, though never the first two. It returns how many it shows.
func writeFitted(out io.Writer, rows [][]string, width int) (shown int) {
	widths := fitColumns(rows, width)
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row[:min(len(row), len(widths))] {
			cell = shorten(cell, widths[i])
			line.WriteString(cell + strings.Repeat(" ", max(0, widths[i]-uniseg.StringWidth(cell))+columnGap))
		}
		fmt.Fprintln(out, strings.TrimRight(line.String(), " "))
	}
	return len(widths)
}

func fitColumns(rows [][]string, width int) (widths []int) {
	var least []int
	for _, row := range rows {
		for i, cell := range row {
			if i == len(widths) {
				widths, least = append(widths, 0), append(least, 0)
			}
			needed := uniseg.StringWidth(cell)
			widths[i] = max(widths[i], needed)
			if needed > narrowestText && !figure.MatchString(cell) {
				needed = narrowestText
			}
			least[i] = max(least[i], needed)
		}
	}
	for len(least) > 2 && lineWidth(least) > width {
		least = least[:len(least)-1]
	}
	widths = widths[:len(least)]
	for widest := width; widest > 0 && lineWidth(widths) > width; widest-- {
		for i := range widths {
			widths[i] = max(least[i], min(widths[i], widest))
		}
	}
	return widths
}

func lineWidth(columns []int) int {
	total := columnGap * (len(columns) - 1)
	for _, width := range columns {
		total += width
	}
	return total
}

// shorten takes out the middle of text that is too wide, since paths differ at both ends.
func shorten(text string, width int) string {
	if uniseg.StringWidth(text) <= width {
		return text
	}
	var characters []string
	for graphemes := uniseg.NewGraphemes(text); graphemes.Next(); {
		characters = append(characters, graphemes.Str())
	}
	room := width - uniseg.StringWidth(ellipsis)
	head := strings.Join(characters[:countFitting(characters, room/2)], "")
	backward := slices.Clone(characters)
	slices.Reverse(backward)
	tail := characters[len(characters)-countFitting(backward, room-uniseg.StringWidth(head)):]
	return head + ellipsis + strings.Join(tail, "")
}

// countFitting returns how many of the first characters fit a width.
func countFitting(characters []string, width int) int {
	for i, character := range characters {
		width -= uniseg.StringWidth(character)
		if width < 0 {
			return i
		}
	}
	return len(characters)
}
