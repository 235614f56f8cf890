package engine_test

import (
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

const typedVocabulary = `vocabulary: v
user_categories: [u]
data_categories: [d]
purposes: [p]
actions: [a]
containers:
  C:
    Age: {type: integer, min: 0, auditable: true}
    Score: double
    OptIn: {type: boolean, min: 0}
    Unasked: {type: boolean, min: 0}
    Country: string
    Tags: {type: string, min: 0, max: unbounded}
    Born: date
    At: time
    Seen: dateTime
    first-name: string
    x.y: integer
  C.x: {y: integer}
obligations:
  log:
  keep: {days: integer, notes: {type: string, min: 0, max: unbounded}}
`

// policyIf has its condition on line 9.
func policyIf(condition string) string {
	return "policy: p\nvocabulary: vocabulary.yaml\nconditions: {older-than-13: C.Age > 13}\n" +
		"rules:\n  - id: r\n    allow: a\n    users: u\n    data: d\n    if: |-\n      " + condition + "\n"
}

func TestAConditionInYAMLMeansWhatItSays(t *testing.T) {
	t.Parallel()
	s := newScratch(t)
	s.save("vocabulary.yaml", typedVocabulary)
	in := instances{"C.x": {"y": {"2"}}, "C": {
		"Age": {"30"}, "Score": {"2.5"}, "OptIn": {"true"}, "Country": {"D.E"}, "Tags": {"a", "b"}, "first-name": {" Zoë "}, "x.y": {"1"},
		"Born": {"1996-02-29"}, "At": {"09:30:00"}, "Seen": {"2026-01-31T17:30:00Z"},
	}}
	for want, conditions := range map[engine.Ruling][]string{
		engine.Allow: {
			`C.Age > 13 and C.OptIn`, `C.Age>=30&&!C.Unasked`, `not C.Unasked`, `C.Age < 13 || older-than-13`, `true or false and false`, `18 <= C.Age < 31`,
			`not C.Age > 40`, `not C.Age + 1 < 18 and C.OptIn`, `not C.Country in ["a", "b"]`, `not 13 < C.Age < 18`, `not not C.Age == 30`, `not C.OptIn or true`,
			`or(not C.Age == 30, not (not C.Age == 30 or false))`, `(not C.Unasked) == true`, `C.Seen > 2026-01-31 17:00`,
			`C.Age - 1 == 29`, `C.Age / 4 == 7`, `C.Age / 4.0 == 7.5`, `2 + C.Age * 2 == 62`, `-C.Age == -30`, `C.Age > C.Score`, `C.Score > 2`, `C.Age == 030`,
			`C.Age in [1.5, 30]`, `C.Score in [2.5, 3]`, `C.Score not in [2, 3]`, `C.Age not in []`, `"a" in C.Tags`, `C.Country != 'de'`, `size(C.Tags) == 2`,
			`overlaps(C.Tags, ["b", "c"])`, `subset([], C.Tags)`, `same_values(C.Tags, ["b", "a", "a"])`, `lower(trim(C.first-name)) == "zoë"`,
			"C.Country matches `^\\w\\.`", `C.Country contains "."`, `C.Country startsWith "D."`, `C.Country endsWith "E"`, `C.Country not contains "F"`,
			`C.Born < "2008-01-01"`, `C.Born == 1996-02-29`, `"1996-02-28" < C.Born`, `C.Born in ["1996-02-29Z"]`, `"09:00" <= C.At < 17:00`,
			`C.Seen > "2026-01-31"`, `C.Seen == "2026-01-31 18:30+01:00"`, `date("2026-01-02") > "2026-01-01"`,
			`integer-greater-than(integer-bag-to-value(C.Age), 13)`, `string-is-in("a", C.Tags)`, `and(C.OptIn, or(false, true))`, `date-less-than(C.Born, "2000-01-01")`,
			`double-to-integer(C.Score) == 2`, `attribute("C", "x.y") < attribute("C.x", "y")`, `condition("older-than-13")`, `true or C.Unasked == true`,
		},
		engine.Deny: {
			`C.Unasked`, `not C.OptIn`, `not older-than-13`, `C.Age > 30`, `C.Age in []`, `C.Country startsWith "."`, `C.Country endsWith ".."`,
			`C.Country == "C.Country"`, `subset(C.Tags, ["a"])`, `18 <= C.Age < 30`, `agreement("licence")`, `C.OptIn and register_user()`,
			`revealed(C.Age)`, `spend("voucher", 3)`, `"x" in epal.project`,
		},
		engine.Error: {`C.Unasked == false`, `single(C.Unasked)`, `single(C.Tags) == "a"`, `C.Age / 0 == 1`},
	} {
		for _, text := range conditions {
			if d := s.load("policy.yaml", policyIf(text)).Decide(theRequest, in); d.Ruling != want {
				t.Errorf("%s: got %s, want %s", text, wholeDecision(d), want)
			}
		}
	}
}

func TestAMistakeInAConditionIsExplainedInTheAuthorsWords(t *testing.T) {
	t.Parallel()
	s := newScratch(t)
	s.save("vocabulary.yaml", typedVocabulary)
	for text, want := range map[string]string{
		`/XmlADI/C/Age = 13`:               `for XPath or a stylesheet, write {xpath: ...}`,
		`C.Age = 13`:                       `= is not understood; write == to compare`,
		`C.Age => 13`:                      `write >=`,
		`C.Age <> 13`:                      `write !=`,
		`C.Age % 2 == 0`:                   `"%" has no meaning in a condition`,
		`C.OptIn AND true`:                 `write and, not AND`,
		`C.OptIn == True`:                  `write true, not True`,
		`C.Age is null`:                    `test for an absent value with size(`,
		`C.Country == “DE”`:                `write straight quotes`,
		`C.Country == "DE`:                 `the quote is not closed`,
		`C.OptIn // and false`:             `a comment goes on a line of its own`,
		`C.Country matches "\d"`:           `write \\ for a backslash`,
		`C.Country matches "("`:            `not a supported regular expression`,
		`C.Age >`:                          `it stops short after >`,
		`(C.Age > 1`:                       `it stops short after 1`,
		`C.Age 13`:                         `13 cannot follow C.Age`,
		`> 13`:                             `it cannot begin with >`,
		`C.Age > 99999999999999999999`:     `a number in it is too large`,
		`C.Age > 1,5`:                      `a comma belongs only in a list`,
		`C.Country in ("DE", "FR")`:        `write in ["a", "b"]`,
		`C.Aeg > 13`:                       `unknown attribute "C.Aeg"; did you mean "C.Age"?`,
		`age > 13`:                         `an attribute goes with its container: did you mean "C.Age"?`,
		`older-then-13`:                    `did you mean "older-than-13"?`,
		`C.Country == DE`:                  `unknown name "DE" (a text goes in quotes)`,
		`C.Age-1 > 13`:                     `put spaces around the minus: C.Age - 1`,
		`C.x.y == 1`:                       `C.x.y has more than one meaning here; write attribute("C", "x.y")`,
		`C.Age`:                            `C.Age is a whole number, where a test is needed`,
		`!C.Age > 13`:                      `put the whole test in brackets`,
		`not C.Age >`:                      `it stops short after >`,
		`not C.Age > 1)`:                   `) cannot follow 1`,
		`C.Age in 18..65`:                  `write 13 <= Customer.Age <= 17`,
		`C.Age > 13 years`:                 `a number has no unit`,
		`C.Age > 1,000`:                    `write a number like 1000`,
		`C.Born < today()`:                 `a policy has no clock`,
		`C.Born < 31/01/2008`:              `write a date like "2026-01-31"`,
		`C.At > 9:00`:                      `like 09:00`,
		`frobnicate(C.Age)`:                `the usual ones are lower, overlaps`,
		`C.Country == "DE" or "FR"`:        `"FR" is a text, where a test is needed`,
		`C.Age > "13"`:                     `C.Age is a whole number and "13" is a text, which do not go together; numbers, true and false take no quotes`,
		`C.Country == 49`:                  `a text goes in quotes`,
		`C.Born < "31.01.2008"`:            `"31.01.2008" is not a date: write it like 2026-01-31`,
		`C.Born < C.Seen`:                  `C.Born is a date and C.Seen is a date with a time`,
		`C.Born + 1 > C.Born`:              `C.Born is a date, and + is only for numbers`,
		`C.OptIn > false`:                  `which has no order`,
		`C.Tags == "a"`:                    `C.Tags may have several values; write value in C.Tags`,
		`C.Country == ["a"]`:               `["a"] is a list, where one value is needed`,
		`C.Country in "DE"`:                `in needs a list or an attribute after it`,
		`C.Age in [1, "a"]`:                `are not all of one type`,
		`1 in [C.Age]`:                     `a list holds only fixed values`,
		`C.Tags[0] == "a"`:                 `a list has no order`,
		`len(C.Tags) > 0`:                  `unknown function "len"; did you mean "size"?`,
		`size() > 0`:                       `size has the wrong number of arguments: it takes 1, and has 0`,
		`size(1) > 0`:                      `size needs a list of whole numbers there, and 1 is a whole number`,
		`date(C.Seen) > C.Born`:            `date() takes one fixed value or list`,
		`agreement()`:                      `write agreement like this: agreement("licence")`,
		`spend("a", C.Age)`:                `write spend like this`,
		`C.Country contains C.Country`:     `contains needs a text in quotes after it`,
		strings.Repeat("(", 20_000) + "1)": `nested more than 10000 deep`,
	} {
		_, err := engine.LoadPolicy(s.save("policy.yaml", policyIf(text)))
		if got := s.mistakes(err); !strings.HasPrefix(got, "policy.yaml:9: ") || !strings.Contains(got, want) || strings.Contains(got, "\n") {
			t.Errorf("%.80s: got %s, want %s", text, got, want)
		}
	}
}

func FuzzAConditionIsRefusedWithItsLineOrElseSurvivesConversion(f *testing.F) {
	for _, seed := range []string{`C.Age * 1.5 > 13 and not C.OptIn`, `C.Born in [2026-01-31] or overlaps(C.Tags, ["a"])`, `and(condition("older-than-13"), - -1 < 2 < 3)`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s := newScratch(t)
		s.save("vocabulary.yaml", typedVocabulary)
		inXML, err := engine.ConvertToXML(s.save("policy.yaml", policyIf(text)))
		if err == nil {
			s.convert(engine.ConvertToYAML, "policy.xml", string(inXML))
		} else if !strings.HasPrefix(s.mistakes(err), "policy.yaml:") {
			t.Fatal(err)
		}
	})
}
