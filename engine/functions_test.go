package engine_test

import (
	"fmt"
	"strings"
	"testing"
)

// verdict evaluates a predicate without containers.
func verdict(t *testing.T, predicate string) string {
	t.Helper()
	p := load(t, terms, condition("c", predicate)+rule("r", "allow", everything, refs("condition", "c")))
	return map[string]string{"allow r": "true", "deny": "false", "error r": "error"}[summary(p.Decide(theRequest, nil))]
}

func TestEveryTypeHasItsComparisonsAndBagFunctions(t *testing.T) {
	for typ, texts := range map[string][3]string{ // a lesser value, the same spelt otherwise, a greater one
		"string":   {"Z", "Z", "a"},
		"boolean":  {"0", "false", "true"},
		"integer":  {"9", "+09", "10"},
		"double":   {"-0", "0e0", "INF"},
		"date":     {"2026-01-01", "2026-01-01Z", "2026-01-01-01:00"},
		"time":     {"13:00:00+02:00", "11:00:00", "12:00:00"},
		"dateTime": {"2025-12-31T24:00:00", "2026-01-01T01:00:00+01:00", "2026-01-01T00:00:00.001"},
	} {
		low, same, high := texts[0], texts[1], texts[2]
		v := func(text string) string { return value(typ, text) }
		b := func(texts ...string) string { return bag(typ, texts...) }
		f := func(name string, args ...string) string { return predicate(typ+"-"+name, args...) }
		cases := map[string]string{
			f("equal", v(low), v(same)):                                                           "true",
			f("equal", v(low), v(high)):                                                           "false",
			f("equal", call(typ+"-bag-to-value", b(low)), v(same)):                                "true",
			f("equal", call(typ+"-bag-to-value", b()), v(low)):                                    "error",
			f("is-in", call(typ+"-bag-to-value", b(low, low)), b()):                               "error",
			f("is-in", v(low), b(high, same)):                                                     "true",
			f("is-in", v(low), b(high)):                                                           "false",
			f("at-least-one-value-equal", b(low, high), b(same)):                                  "true",
			f("at-least-one-value-equal", b(), b()):                                               "false",
			f("subset", b(low, low), b(same, high)):                                               "true",
			f("subset", b(), b()):                                                                 "true",
			f("subset", b(low, high), b(low)):                                                     "false",
			f("set-equals", b(low, high, low), b(high, same)):                                     "true",
			f("set-equals", b(low), b(low, high)):                                                 "false",
			predicate("integer-equal", call(typ+"-bag-size", b(low, low)), value("integer", "2")): "true",
		}
		for name, want := range map[string]string{
			"less-than": "true false false", "less-than-or-equal": "true true false",
			"greater-than": "false false true", "greater-than-or-equal": "false true true",
		} {
			if wants := strings.Fields(want); typ != "boolean" {
				cases[f(name, v(low), v(high))], cases[f(name, v(low), v(same))], cases[f(name, v(high), v(low))] = wants[0], wants[1], wants[2]
			}
		}
		for xml, want := range cases {
			if got := verdict(t, xml); got != want {
				t.Errorf("got %s, want %s for %s", got, want, xml)
			}
		}
	}
}

func TestFunctionsComputeWhatXACMLSaysOrFail(t *testing.T) {
	const most, least = "9223372036854775807", "-9223372036854775808"
	for _, c := range []struct{ function, takes, args, gives, want string }{
		{"integer-add", "integer", "1|2|3", "integer", "6"},
		{"integer-add", "integer", most + "|0", "integer", most},
		{"integer-add", "integer", most + "|1", "integer", "error"},
		{"integer-subtract", "integer", "1|3", "integer", "-2"},
		{"integer-subtract", "integer", "0|" + least, "integer", "error"},
		{"integer-multiply", "integer", "4294967296|4294967296", "integer", "error"},
		{"integer-multiply", "integer", least + "|-1", "integer", "error"},
		{"integer-multiply", "integer", "-1|" + least, "integer", "error"},
		{"integer-divide", "integer", "-7|2", "integer", "-3"},
		{"integer-divide", "integer", "1|0", "integer", "error"},
		{"integer-divide", "integer", least + "|-1", "integer", "error"},
		{"double-add", "double", "0.5|0.25|1", "double", "1.75"},
		{"double-subtract", "double", "1|0.25", "double", "0.75"},
		{"double-multiply", "double", "1e308|10", "double", "INF"},
		{"double-divide", "double", "1|4", "double", "0.25"},
		{"double-divide", "double", "1|-0", "double", "error"},
		{"integer-to-double", "integer", "3", "double", "3"},
		{"double-to-integer", "double", "-2.9", "integer", "-2"},
		{"double-to-integer", "double", least, "integer", least},
		{"double-to-integer", "double", "9223372036854775808", "integer", "error"},
		{"double-to-integer", "double", "NaN", "integer", "error"},
		{"double-equal", "double", "NaN|NaN", "boolean", "false"},
		{"double-less-than-or-equal", "double", "NaN|INF", "boolean", "false"},
		{"double-greater-than-or-equal", "double", "NaN|-INF", "boolean", "false"},
		{"string-normalize-space", "string", " \ta  b\u00a0 ", "string", "a  b\u00a0"},
		{"string-normalize-to-lower-case", "string", "ÄB", "string", "äb"},
		{"string-equal", "string", " a|a", "boolean", "false"},
		{"regexp-string-match", "string", "b+|abbc", "boolean", "true"},
		{"regexp-string-match", "string", "abbc|b+", "boolean", "false"},
	} {
		var args []string
		for text := range strings.SplitSeq(c.args, "|") {
			args = append(args, value(c.takes, text))
		}
		result, want := c.want, "true"
		if c.want == "error" {
			result, want = "0", "error"
		}
		if got := verdict(t, predicate(c.gives+"-equal", call(c.function, args...), value(c.gives, result))); got != want {
			t.Errorf("%s(%s) = %s is %s", c.function, c.args, c.want, got)
		}
	}
}

func TestLargeBagsCompareAsSmallOnesDo(t *testing.T) {
	var numbers []string
	for i := range 40 {
		numbers = append(numbers, fmt.Sprint(i))
	}
	for extra, want := range map[string]string{"-0": "true", "NaN": "false"} {
		if got := verdict(t, predicate("double-subset", bag("double", append(numbers, extra)...), bag("double", append(numbers, "NaN")...))); got != want {
			t.Errorf("with %s: got %s", extra, got)
		}
	}
}

func TestAComputedPatternIsCheckedWhenItIsUsed(t *testing.T) {
	for pattern, want := range map[string]string{"^a": "true", "(": "error"} {
		if got := verdict(t, predicate("regexp-string-match", call("string-bag-to-value", bag("string", pattern)), value("string", "ab"))); got != want {
			t.Errorf("%s: got %s", pattern, got)
		}
	}
}
