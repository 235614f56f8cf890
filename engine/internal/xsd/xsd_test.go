package xsd

import (
	"strings"
	"testing"
)

var kinds = map[string]struct {
	parse   func(string) (Value, error)
	format  func(Value) string
	invalid []string
	ordered []string // ascending; those joined by = are equal
}{
	"string":  {ParseString, FormatString, []string{"\xff"}, []string{"", " a", "B", "a", "a ", "é", "\uffee", "😀"}},
	"boolean": {ParseBoolean, FormatBoolean, []string{"", "True", "TRUE", "t", "yes", "2", "01"}, []string{"false=0", "true=1= true\n"}},
	"integer": {
		ParseInteger, FormatInteger,
		[]string{"", "1.0", "1e3", "1_000", "0x10", "1 000", "--1", "٣", "\u00a01", "9223372036854775808"},
		[]string{"-9223372036854775808", "0=-0=+0", "10=010=+10=\t10 ", "9223372036854775807"},
	},
	"double": {
		ParseDouble, FormatDouble,
		[]string{"", ".", "inf", "Inf", "+INF", "Infinity", "nan", "-NaN", "0x1p2", "1_0", "1,5", "1e", "e1"},
		[]string{"-INF", "-1E4", "0=-0=0.0", "1e-300", ".5=0.50=5e-1", "1=1.=+1", "1e21", "INF=1e999"},
	},
	"date": {
		ParseDate, FormatDate,
		[]string{"2026-02-29", "1900-02-29", "2026-13-01", "2026-00-10", "2026-1-1", "26-01-01", "0000-01-01", "02026-01-01", "+2026-01-01", "2026-01-01T00:00:00", "2026-01-01+14:01", "2026-01-01z"},
		[]string{"-0044-03-15", "-0001-12-31", "0001-01-01", "2024-02-29", "2026-01-01+14:00=2025-12-31-10:00", "2026-01-01+01:00", "2026-01-01=2026-01-01Z=2026-01-01-00:00", "2026-01-01-05:30", "12026-01-01"},
	},
	"time": {
		ParseTime, FormatTime,
		[]string{"12:00", "1:00:00", "24:00:01", "24:00:00.1", "25:00:00", "12:60:00", "12:00:60", "12:00:00.", "12:00:00,5", "12:00:00+01", "12:00:00+0100"},
		[]string{"00:00:00+14:00", "00:30:00+01:00", "00:00:00=24:00:00=24:00:00.0Z", "12:00:00=13:00:00+01:00=12:00:00.000", "12:00:00.0000000001", "12:00:00.09", "12:00:00.1", "23:59:59", "23:00:00-05:00", "23:59:59.5-14:00"},
	},
	"dateTime": {
		ParseDateTime, FormatDateTime,
		[]string{"2026-01-01", "2026-01-01 12:00:00", "2026-01-01t12:00:00", "2026-01-01T12:00", "2026-04-31T12:00:00", "2026-01-01T24:30:00"},
		[]string{"1500-01-01T00:00:00", "1969-12-31T23:59:59", "1969-12-31T23:59:59.5", "2026-01-01T00:00:00=2025-12-31T24:00:00Z=2025-12-31T19:00:00-05:00", "9999-12-31T23:59:59"},
	},
}

func TestWhatXMLSchemaForbidsIsRefused(t *testing.T) {
	for name, kind := range kinds {
		for _, text := range kind.invalid {
			if v, err := kind.parse(text); err == nil {
				t.Errorf("%s %q is read as %v", name, text, v)
			}
		}
	}
}

func TestValuesCompareByMeaningAndSurviveBeingWritten(t *testing.T) {
	for name, kind := range kinds {
		var values []Value
		var ranks []int
		for rank, equal := range kind.ordered {
			for text := range strings.SplitSeq(equal, "=") {
				v, err := kind.parse(text)
				if again, errAgain := kind.parse(kind.format(v)); err != nil || errAgain != nil || again != v {
					t.Errorf("%s %q is written as %q: %v, %v", name, text, kind.format(v), err, errAgain)
				}
				values, ranks = append(values, v), append(ranks, rank)
			}
		}
		for i, a := range values {
			for j, b := range values {
				if Less(a, b) != (ranks[i] < ranks[j]) || (a == b) != (ranks[i] == ranks[j]) {
					t.Errorf("%s: %s and %s compare wrongly", name, kind.format(a), kind.format(b))
				}
			}
		}
	}
}

func TestPatternsMeanWhatTheyMeanInXPath(t *testing.T) {
	for _, c := range []struct{ pattern, match, mismatch string }{
		{`b+`, "abbc", "ac"},
		{`^b$`, "b", "b\n"},
		{`^\d$`, "٣", "x"},
		{`^\w+$`, "Zoë", "a_b"},
		{`^[\w.]+$`, "é.x", "a-b"},
		{`^[^\S]$`, "\t", "\f"},
		{`^[-\s][\d-][^-\d][\s\-a]$`, "--a-", "--aA"},
		{`a.b`, "a-b", "a\rb"},
		{`^[.\]]\.\\d$`, `].\d`, `x.\d`},
	} {
		compiled, err := CompilePattern(c.pattern)
		if err != nil || !compiled.MatchString(c.match) || compiled.MatchString(c.mismatch) {
			t.Errorf("%s is read as %v (%v)", c.pattern, compiled, err)
		}
	}
}

func TestUnsupportedPatternsAreRefusedWithoutBeingQuoted(t *testing.T) {
	for _, pattern := range []string{`secret[a-z-[aeiou]]`, `(secret)\1`, `secret\i`, `(secret`, `secret\`, `\p{IsSecret}`,
		`secret[\s-a]`, `secret[\x00-\s]`, `secret[--\S]`, `\Qsecret.\E`, `secret[]\d]`, `secret[^].]`, `(?is)secret.`} {
		if _, err := CompilePattern(pattern); err == nil || strings.Contains(err.Error(), "ecret") {
			t.Errorf("%s: %v", pattern, err)
		}
	}
}
