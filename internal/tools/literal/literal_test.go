package literal

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestJudgements(t *testing.T) {
	for name, c := range map[string]struct {
		judge   func(string) bool
		yes, no []string
	}{
		"identifier": {
			judge: IsIdentifier,
			yes:   []string{"007", "00", "+01", "+4915112345678", "18446744073709551616", "-9223372036854775809"},
			no:    []string{"", "0", "7", "+5", "-07", "0.5", "0x1f", "12e3", "18446744073709551615", "-9223372036854775808", "a007"},
		},
		"missing": {judge: IsMissing, yes: []string{"", " ", "NA", "NaN", "#N/A", "null"}, no: []string{"0", "nancy"}},
		"number":  {judge: ResemblesNumber, yes: []string{"5", "1,5", " 5", "−5", "1 200", "1e3"}, no: []string{"", ",", "5 K", "2026-03-01"}},
	} {
		for _, text := range c.yes {
			assert.True(t, c.judge(text), "%s: %q", name, text)
		}
		for _, text := range c.no {
			assert.False(t, c.judge(text), "%s: %q", name, text)
		}
	}
}
