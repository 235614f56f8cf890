package engine_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/pgepal/pgepal/engine"
)

const plainYAMLPolicy = `policy: p
vocabulary: vocabulary.yaml
conditions:
  adult: C.Age >= 18
rules:
  - id: r
    allow: a
    users: u
    data: d
    purposes: p
    if: adult
    obligations: [log, {keep: {days: 30}}]
`

func TestAMistakeInYAMLIsReportedOnceWithItsLineAndTheWayOut(t *testing.T) {
	t.Parallel()
	bomb := "x-0: &a0 [a, a, a, a, a, a, a, a]\n"
	for i := range 9 {
		bomb += fmt.Sprintf("x-%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 8))
	}
	s := newScratch(t)
	for _, c := range []struct{ old, new, want string }{
		{"if: adult", "iff: adult", `policy.yaml:11: unknown key "iff" in a rule; did you mean "if"?`},
		{"if: adult", "when: adult", `policy.yaml:11: unknown key "when" in a rule; write if`},
		{"if: adult", "unless: adult", `policy.yaml:11: unknown key "unless" in a rule; write if: not (...)`},
		{"if: adult", "if: adult == yes", `policy.yaml:11: if of rule r: yes is not understood; write true`},
		{"purposes: p", "purposes: all", `policy.yaml:10: unknown purpose "all"; for every purpose, leave this line out`},
		{"[log, {keep: {days: 30}}]", "log, keep", `policy.yaml:12: put several ids in brackets: obligations: [log, keep]`},
		{"[log, {keep: {days: 30}}]", "{log: false}", `policy.yaml:12: log takes no value`},
		{"[log, {keep: {days: 30}}]", "[{id: log}]", `policy.yaml:12: unknown obligation "id"; write each as its id`},
		{"if: adult", "if: {not: adult}", `policy.yaml:11: unknown key "not" in if of rule r; write the test on one line`},
		{"if: adult", "if:", `policy.yaml:11: if has no value`},
		{"if: adult", "if: ! adult", `policy.yaml:11: YAML takes a ! at the start of a value for a tag`},
		{"if: adult", "if: !adult", `policy.yaml:11: YAML takes a !`},
		{"if: adult", "if: !(adult) and adult", `policy.yaml:11: YAML takes a !`},
		{"if: adult", "if: &a ! adult", `policy.yaml:11: YAML takes a !`},
		{"if: adult", "if: *adult", `policy.yaml:11: not valid YAML: unknown anchor`},
		{"if: adult", `if: "a" in C.Tags`, `put the whole value in single quotes`},
		{"if: adult", `if: C.Country == "a #b"`, `policy.yaml:11: if of rule r: " is not understood; the quote is not closed (YAML cuts`},
		{"if: adult", "if: adult\n    if: true", `policy.yaml:12: "if" is given twice in a rule, first on line 11`},
		{"C.Age >= 18", "{if: C.Age in [1, 2]}", `put a value that holds brackets in single quotes`},
		{"C.Age >= 18", "{if: true, description: Of age, or nearly}", `policy.yaml:4: unknown key "or nearly" in adult; inside { } a comma ends a value`},
		{"purposes: p", "purposes: []", `policy.yaml:10: purposes has no value`},
		{"purposes: p", "purposes: p, q", `policy.yaml:10: put several ids in brackets: purposes: [p, q]`},
		{"users: u", "users: [null]", `write "null" in quotes`},
		{"users: u", "users: v", `policy.yaml:8: unknown user category "v"; did you mean "u"?`},
		{"    users: u\n", "", `policy.yaml:6: a rule needs users`},
		{"    allow: a\n", "", `policy.yaml:6: a rule needs allow or deny`},
		{"allow: a", "allow: a\n    deny: a", `policy.yaml:8: a rule has one of allow, deny and restrict`},
		{"  - id: r\n   ", "  r:\n   ", `policy.yaml:6: rules must be a list`},
		{"id: r", "id: 01", `policy.yaml:6: rule "01" is not a valid id`},
		{"{days: 30}", "30", `policy.yaml:12: name each parameter of keep: write {keep: {days: ...}}`},
		{"days: 30", "days: 1.0", `policy.yaml:12: "1.0" is not an integer`},
		{"C.Age >= 18", "", `policy.yaml:4: condition adult tests nothing`},
		{"C.Age >= 18", "adult", `policy.yaml:4: condition "adult" refers to itself`},
		{"C.Age >= 18", "{if: true, xpath: a}", `policy.yaml:4: condition adult has both if and xpath`},
		{"policy: p", "policy: p\ndefault: no", `policy.yaml:2: default is one of deny, allow, not-applicable, error, not "no"`},
		{"policy: p", "policy: p\nend_date: 31.12.2026", `policy.yaml:2: end_date is a date such as 2026-01-31`},
		{"policy: p\n", bomb, `aliases expand to more than`},
		{"vocabulary.yaml", "vocabulary.yml", `did you mean "vocabulary.yaml"?`},
		{"vocabulary.yaml", "policy.yaml", `policy.yaml:1: this is a policy, where a vocabulary is needed`},
		{"vocabulary.yaml", "{file: vocabulary.yaml, revision: 1.0}", `policy.yaml:2: the policy needs revision "1.0"`},
		{plainYAMLPolicy, typedVocabulary, `policy.yaml:1: this is a vocabulary, where a policy is needed`},
		{plainYAMLPolicy, "upstream: x\npolicy: y", `policy.yaml:1: this is a mapping`},
		{plainYAMLPolicy, "# nothing", `policy.yaml: the file is empty`},
		{"[u]", "{staff: , u: staff}", `vocabulary.yaml:2: a text after u is its description, but staff is one of the user_categories too`},
		{"[u]", "[u, u]", `vocabulary.yaml:2: user category "u" is defined twice`},
		{"[d]", "{d: {third_party: true}}", `vocabulary.yaml:3: unknown key "third_party" in d`},
		{"type: integer, min: 0", "type: int, min: 0", `vocabulary.yaml:8: type "int" is not one of string, boolean, integer`},
		{"days: integer", "days: xsd:positiveInteger", `dateTime; did you mean "integer"?`},
		{"Score: double", "Score:", `vocabulary.yaml:9: Score needs a type`},
		{"max: unbounded", "max: many", `vocabulary.yaml:13: max is a number of values`},
		{"C.x: {y: integer}", "C.x:", `vocabulary.yaml:19: container C.x needs an attribute`},
	} {
		policy, vocabulary := strings.Replace(plainYAMLPolicy, c.old, c.new, 1), typedVocabulary
		if policy == plainYAMLPolicy {
			vocabulary = strings.Replace(vocabulary, c.old, c.new, 1)
		}
		s.save("vocabulary.yaml", vocabulary)
		_, err := engine.LoadPolicy(s.save("policy.yaml", policy))
		if got := s.mistakes(err); !strings.Contains(got, c.want) || strings.Contains(got, "\n") {
			t.Errorf("with %.80s: got %s, want %s", c.new, got, c.want)
		}
	}
}

func TestAValueInYAMLStaysAsItIsWritten(t *testing.T) {
	t.Parallel()
	s := newScratch(t)
	s.save("vocabulary.yaml", strings.NewReplacer("[u]", "{no: {third_party: yes}}", "dateTime", "datetime", "[p]", "{p: {uris: [a:b, c], description: For all}}").Replace(typedVocabulary))
	p := s.load("policy.yaml", "revision: 1.10\nend_date: 2026-12-31\n"+
		strings.NewReplacer("users: u", "users: no", "30}", `030, notes: [no, 1.0, 0x1F, " a", ""]}`).Replace(plainYAMLPolicy))
	v, lastDay := p.Vocabulary(), time.Date(2026, 12, 31, 23, 0, 0, 0, time.UTC)
	expired := func(at time.Time) bool { return strings.Contains(fmt.Sprint(p.Warnings(at)), "expired") }
	got := fmt.Sprintf("%s %q %s %s %s %v %v", p.Revision(), p.Rules()[0].Obligations[1].Parameters, v.UserCategories().Property("no", engine.PropertyThirdParty),
		v.Purposes().Property("p", engine.PropertyURI), v.Purposes().Description("p"), expired(lastDay), expired(lastDay.Add(time.Hour)))
	if want := `1.10 map["days":["030"] "notes":["no" "1.0" "0x1F" " a" ""]] [true] [a:b c] For all false true`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAConditionWrittenInPlaceIsNamedAfterItsRule(t *testing.T) {
	t.Parallel()
	s := newScratch(t)
	s.save("vocabulary.yaml", typedVocabulary)
	for replacement, want := range map[[2]string]string{
		{"if: adult", "if: true and C.Age > 1"}:                   "condition r.if: container C: missing",
		{"if: adult", "if: [true, C.Age > 1]"}:                    "condition r.if-2: container C: missing",
		{"if: adult", "if: adult and adult"}:                      "condition adult: container C: missing",
		{"conditions:", "global_condition: C.OptIn\nconditions:"}: "condition global_condition: container C: missing",
	} {
		d := s.load("policy.yaml", strings.Replace(plainYAMLPolicy, replacement[0], replacement[1], 1)).Decide(theRequest, nil)
		if !strings.Contains(fmt.Sprint(d.Err), want) {
			t.Errorf("%s: got %v, want %s", replacement[1], d.Err, want)
		}
	}
}

func TestEitherFormIsKnownByItsContent(t *testing.T) {
	t.Parallel()
	inUTF16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(readShop(t, "policy.yaml"), "\n", "\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	s := newScratch(t)
	for _, vocabulary := range []string{"vocabulary.xml", "vocabulary.yaml"} {
		s.save("vocabulary.xml", readShop(t, vocabulary))
		s.save("vocabulary.yaml", readShop(t, vocabulary))
		for _, policy := range []string{readShop(t, "policy.xml"), readShop(t, "policy.yaml"), "\ufeff" + readShop(t, "policy.yaml"), inUTF16} {
			for _, name := range []string{"policy.xml", "policy.yaml", "policy"} {
				if d := s.load(name, policy).Decide(signUp, instances{"Customer": {"Age": {"14"}}}); summary(d) != "allow sales-signs-up-customers" {
					t.Errorf("%s with %s: got %s", name, vocabulary, summary(d))
				}
			}
		}
	}
}

func TestTheVocabularyOfAFaultyPolicyInYAMLIsStillFound(t *testing.T) {
	t.Parallel()
	s := newScratch(t)
	s.save("vocabulary.yaml", typedVocabulary)
	if v, sound := engine.VocabularyOf(s.save("policy.yaml", policyIf("C.Age = 1"))); !sound || !v.Purposes().Has("p") {
		t.Errorf("got %v, %v", v, sound)
	}
}

func TestMidnightWrittenAsTheEndOfADayLoadsWithAWarning(t *testing.T) {
	t.Parallel()
	s := newScratch(t)
	s.save("vocabulary.yaml", typedVocabulary)
	if got := fmt.Sprint(s.load("policy.yaml", policyIf("C.At < 24:00")).Warnings(time.Now())); !strings.Contains(got, "policy.yaml:9: the time 24:00 is 00:00") {
		t.Errorf("got %s", got)
	}
}

func TestATypeMayHaveThePrefixThatEP3PGivesIt(t *testing.T) {
	t.Parallel()
	s := newScratch(t)
	inXML := s.convert(engine.ConvertToXML, "vocabulary.yaml", typedVocabulary)
	for _, vocabulary := range []string{
		strings.ReplaceAll(typedVocabulary, "integer", "xsd:integer"), strings.ReplaceAll(inXML, "http://www.w3.org/2001/XMLSchema#", "xsd:"),
	} {
		s.save("vocabulary.yaml", vocabulary)
		if d := s.load("policy.yaml", plainYAMLPolicy).Decide(theRequest, instances{"C": {"Age": {"018"}}}); summary(d) != "allow r" {
			t.Errorf("got %s with\n%s", wholeDecision(d), vocabulary)
		}
	}
}
