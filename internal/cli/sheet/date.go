package sheet

import (
	"regexp"
	"strings"
	"time"

	"osdtarget/client"
)

// dateMarks stand between the parts of a date.
const dateMarks = "-/., \u00a0\u202f"

var (
	// dateAndClock splits a date, in numbers or with the month's name, from the time of day.
	dateAndClock = regexp.MustCompile(`^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4})(?:(?:T|,? +)(\d\d?:.*))?$`)
	// version matches what has dots and is more likely a version than a date: 1.2.26.
	version     = regexp.MustCompile(`^(\d\.\d\d?|\d\d\.\d)\.\d\d$`)
	plainSpaces = strings.NewReplacer("\u00a0", " ", "\u202f", " ")

	// The layouts of dates, once every mark is a space.
	plainLayouts   = []string{"2006 1 2", "2 Jan 2006", "2 January 2006", "Jan 2 2006", "January 2 2006", "2 Jan 06"}
	orderedLayouts = map[style][]string{
		dayFirst: {"2 1 2006", "2 1 06"}, monthFirst: {"1 2 2006", "1 2 06"}, yearFirst: {"06 1 2"},
	}
	// The layouts of times of day, without spaces.
	clockLayouts = []string{
		"15:04:05", "15:04", "3:04:05PM", "3:04PM",
		"15:04:05Z07:00", "15:04Z07:00", "15:04:05Z0700", "15:04:05Z07", "15:04:05UTC", "15:04UTC",
	}
)

// readTime reads a date, with a time of day or without, in each order of day, month and year. It is in UTC unless it names a zone.
func readTime(text string) (r readings) {
	if !mayBeTime(text) {
		return r
	}
	if when, err := time.Parse(likelyLayout(text), text); err == nil { // most dates are these, and this is quick
		return inEveryOrder(when)
	}
	match := dateAndClock.FindStringSubmatch(plainSpaces.Replace(text))
	if match == nil || version.MatchString(match[1]) {
		return r
	}
	sinceMidnight, isClock := readClock(match[2])
	if !isClock {
		return r
	}
	date := strings.Join(strings.FieldsFunc(match[1], func(r rune) bool { return strings.ContainsRune(dateMarks, r) }), " ")
	if day, ok := parseAny(plainLayouts, date); ok {
		return inEveryOrder(day.Add(sinceMidnight))
	}
	for order, layouts := range orderedLayouts {
		if day, ok := parseAny(layouts, date); ok {
			r[order] = client.Time(day.Add(sinceMidnight))
		}
	}
	return r
}

// mayBeTime spares most text the parsers. Every date has three parts, and ends in a digit or has a time of day.
func mayBeTime(text string) bool {
	const shortest, longest = len("1/2/26"), 64
	if len(text) < shortest || len(text) > longest {
		return false
	}
	hasThreeParts := strings.IndexAny(text, dateMarks) != strings.LastIndexAny(text, dateMarks)
	return hasThreeParts && (isDigits(text[len(text)-1:]) || strings.Contains(text, ":"))
}

func likelyLayout(text string) string {
	switch len(text) {
	case len(time.DateOnly):
		return time.DateOnly
	case len(time.DateTime):
		return time.DateTime
	}
	return time.RFC3339
}

func inEveryOrder(when time.Time) readings {
	v := client.Time(when)
	return readings{dayFirst: v, monthFirst: v, yearFirst: v}
}

// readClock returns how long after midnight in UTC a time of day is.
func readClock(text string) (time.Duration, bool) {
	if text == "" {
		return 0, true
	}
	clock, ok := parseAny(clockLayouts, strings.ToUpper(strings.ReplaceAll(text, " ", "")))
	return clock.Sub(time.Date(0, time.January, 1, 0, 0, 0, 0, time.UTC)), ok
}

func parseAny(layouts []string, text string) (time.Time, bool) {
	for _, layout := range layouts {
		if when, err := time.Parse(layout, text); err == nil {
			return when, true
		}
	}
	return time.Time{}, false
}
