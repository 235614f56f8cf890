package policydiff

import (
	"math"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pgepal/pgepal/engine"
)

// representatives returns values of a type at each constant, in each gap between them, and beyond both ends.
// The plainest come first, since they become the examples. It is not complete if a constant is out of its reach.
func representatives(t engine.Type, constants []string) (values []string, complete bool) {
	complete = true
	switch t {
	case engine.Boolean:
		return []string{"true", "false"}, true
	case engine.String:
		values = slices.Concat(constants, []string{"other", "another", "", " "})
		for _, c := range constants {
			values = append(values, c+"x", c+"\x00") // no string lies between c and the last
		}
	case engine.Integer:
		values, complete = integersAround(append(constants, "0"))
	case engine.Double:
		values = doublesAround(append(constants, "0"))
	case engine.Date:
		values, complete = momentsAround(constants, time.DateOnly, 24*time.Hour)
	case engine.Time:
		values, complete = momentsAround(constants, "15:04:05.999999999", time.Second, time.Nanosecond)
	case engine.DateTime:
		values, complete = momentsAround(constants, time.RFC3339Nano, time.Second, time.Nanosecond)
	}
	return slices.DeleteFunc(union(values), func(v string) bool { return t.Validate(v) != nil }), complete
}

func integersAround(constants []string) (values []string, complete bool) {
	complete = true
	for _, c := range constants {
		n, err := strconv.ParseInt(c, 10, 64)
		if f, notNumber := strconv.ParseFloat(c, 64); err != nil && notNumber == nil {
			// Far from zero, many integers are the same double.
			n, complete = int64(f), complete && math.Abs(f) < 1<<53
		}
		values = append(values, strconv.FormatInt(n, 10), strconv.FormatInt(n+1, 10), strconv.FormatInt(n-1, 10))
	}
	return values, complete
}

func doublesAround(constants []string) (values []string) {
	for _, near := range []func(f, side float64) float64{
		func(f, _ float64) float64 { return f },
		func(f, side float64) float64 { return f + side },
		func(f, side float64) float64 { return f + side/2 },
		func(f, side float64) float64 { return math.Nextafter(f, math.Inf(int(side))) },
	} {
		for _, c := range constants {
			if f, err := strconv.ParseFloat(c, 64); err == nil {
				values = append(values, strconv.FormatFloat(near(f, 1), 'g', -1, 64), strconv.FormatFloat(near(f, -1), 'g', -1, 64))
			}
		}
	}
	return append(values, "INF", "-INF", "NaN")
}

// momentsAround knows no time zones: a date is a whole day in UTC, as a database has it.
func momentsAround(constants []string, layout string, steps ...time.Duration) (values []string, complete bool) {
	values, complete = slices.Clone(constants), true
	if constants == nil {
		constants = []string{time.Date(2030, 1, 15, 12, 0, 0, 0, time.UTC).Format(layout)}
	}
	for _, step := range append([]time.Duration{0}, steps...) {
		for _, c := range constants {
			t, err := time.Parse(layout, c)
			complete = complete && err == nil && t.Format(layout) == c && t.Nanosecond()%10 == 0
			values = append(values, t.Add(step).Format(layout), t.Add(-step).Format(layout))
		}
	}
	return values, complete
}

// mostCombined bounds the constants that guesses combine pair by pair.
const mostCombined = 6

// guesses returns values that may turn an atom for which no few values stand for all.
func (a *atom) guesses() (values []string) {
	for _, pattern := range a.patterns {
		if compiled, err := engine.Pattern(pattern); err == nil {
			if parsed, err := syntax.Parse(compiled.String(), syntax.Perl); err == nil {
				values = append(values, matching(parsed, 0), matching(parsed, 1))
			}
		}
	}
	few := a.constants[:min(len(a.constants), mostCombined)]
	for _, c := range few {
		x, err := strconv.ParseFloat(c, 64)
		if err != nil {
			if a.reads[0].Type == engine.String {
				values = append(values, strings.ToUpper(c), " "+c, "x"+c)
			}
			continue
		}
		for _, other := range append([]string{"1"}, few...) {
			y, _ := strconv.ParseFloat(other, 64)
			for _, f := range []float64{x + y, x - y, x * y, x / y} {
				values = append(values, strconv.FormatFloat(f, 'f', -1, 64))
			}
		}
	}
	return values
}

// matching returns a text that a pattern is likely to match: with more 0 its first and shortest, with 1 its last.
func matching(re *syntax.Regexp, more int) string {
	switch re.Op {
	case syntax.OpLiteral:
		return string(re.Rune)
	case syntax.OpCharClass:
		if len(re.Rune) == 0 {
			return ""
		}
		at := more * (len(re.Rune) - 2)
		return string(min(max(re.Rune[at], 'a'), re.Rune[at+1]))
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return "x"
	case syntax.OpAlternate:
		return matching(re.Sub[more*(len(re.Sub)-1)], more)
	case syntax.OpStar, syntax.OpQuest:
		return strings.Repeat(matching(re.Sub[0], more), more)
	case syntax.OpRepeat:
		return strings.Repeat(matching(re.Sub[0], more), max(re.Min, more*re.Max))
	default:
		var text strings.Builder
		for _, sub := range re.Sub {
			text.WriteString(matching(sub, more))
		}
		return text.String()
	}
}
