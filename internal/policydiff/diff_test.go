package policydiff_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/policydiff"
)

// allowIf is a policy with a rule for each condition.
func allowIf(conditions ...string) string {
	text := "rules:\n"
	for i, c := range conditions {
		text += fmt.Sprintf("- {id: r%d, allow: read, users: sales, data: email, purposes: service, if: %s}\n", i, c)
	}
	return text
}

func report(t *testing.T, old, revised string) string {
	t.Helper()
	return policydiff.Report(policydiff.Compare(load(t, vocabulary, old), load(t, vocabulary, revised)))
}

func TestWhatMeansTheSameIsNoDifference(t *testing.T) {
	const (
		emails = "- {id: a, allow: read, users: sales, data: email, obligations: [log, {keep: {days: 30}}]}\n"
		cards  = "- {id: b, deny: read, users: staff, data: card}\n"
		xpath  = `{xpath: "P/Age `
	)
	var roles []string
	for i := range 30 {
		roles = append(roles, fmt.Sprintf(`'"role%d" in U.Roles'`, i))
	}
	for _, c := range [][2]string{
		{"rules:\n" + emails + cards, "rules:\n" + cards + "- {id: z, allow: read, users: sales, data: email, obligations: [{keep: {days: 030}}, log]}"},
		{"rules:\n" + cards, "model: e-p3p\nrules:\n" + cards + "- {id: never, allow: read, users: sales, data: card, precedence: -1}"},
		{allowIf("P.Age > 13"), "conditions: {teen: 14 <= P.Age}\n" + allowIf("teen")},
		{allowIf("P.Age > 13 or P.OptIn"), allowIf("not (P.Age < 14)", "P.OptIn")},
		{allowIf(`'P.Age in [3, 2, 1]'`), allowIf("P.Age > 0 and P.Age < 4")},
		{allowIf(`P.Born > "2020-02-28"`), allowIf(`P.Born >= "2020-02-29"`)},
		{allowIf(`'overlaps(U.Roles, ["a", "b"])'`), allowIf(`'"b" in U.Roles'`, `'"a" in U.Roles'`)},
		{allowIf(`P.Name matches "a"`, `P.Name matches "b"`, `P.Name == "c"`), allowIf(`P.Name == "c"`, `P.Name matches "b"`, `P.Name matches "a"`)},
		{allowIf(roles...), allowIf(append(roles[1:], roles[0])...)},
		{allowIf("P.Age > 1 and P.Limit > P.Age"), allowIf("P.Age > 1 and P.Limit > P.Age and P.Limit > 2")},
		{allowIf("P.Age >= P.Limit"), allowIf("not (P.Limit > P.Age)")},
		{allowIf(`P.Name matches "^a+$" and P.Age > 13`), allowIf(`P.Name matches "^a+$" and P.Age >= 14`)},
		{"model: e-p3p\n" + allowIf(xpath+`> 13"}`), "model: e-p3p\n" + allowIf(xpath+`>= 14"}`)},
		{"model: data-publication\n" + allowIf("P.Age > 13", `agreement("x")`), "model: data-publication\n" + allowIf(`agreement("x")`, "P.Age > 13")},
	} {
		if got := report(t, c[0], c[1]); got != "" {
			t.Errorf("%s\nand\n%s\ngive\n%s", c[0], c[1], got)
		}
	}
}

func TestADifferenceIsToldWithValuesThatShowIt(t *testing.T) {
	const all = "rules:\n- {id: all, allow: [read, store], users: staff, data: record}\n"
	for _, c := range [][3]string{
		{allowIf("P.Age > 13"), allowIf("P.Age >= 13"), "Newly allowed:\n  sales may now read email for service\n    if not (P.Age > 13) and P.Age >= 13; for example P.Age = 13\n"},
		{allowIf("P.Score > 13"), allowIf("P.Score >= 14"), "for example P.Score = 13.5"},
		{allowIf("P.Age > 13", "P.OptIn"), allowIf("P.OptIn", "P.Age > 13"), "P.Age = [], P.OptIn = true\n      was: error in the condition of rule r0\n      now: allow"},
		{allowIf(`P.Name matches "^ab+$"`), allowIf(`P.Name matches "^ac+$"`), "for example P.Name = ac"},
		{allowIf("P.Age + 5 > 100"), allowIf("P.Age + 6 > 100"), "for example P.Age = 95"},
		{allowIf("P.Age > P.Limit"), allowIf("P.Age >= P.Limit"), "for example P.Age = 0, P.Limit = 0"},
		{allowIf("P.Age * 2 > 26"), allowIf("P.Age * 4 > 52"), "Not proven the same"},
		{allowIf("size(U.Roles) >= 0"), allowIf("true"), "if U is missing"},
		{allowIf(`agreement("a")`), allowIf(`agreement("a") and payment("b")`), `if agreement("a") and not (payment("b"))`},
		{"rules: []", "default: allow\nrules: []", "any user category may now do anything to any data for any purpose\n    was: deny by default\n    now: allow by default"},
		{"rules: []", "default: not-applicable\nrules: []", "Still not allowed"},
		{all, "global_condition: P.OptIn\n" + all, "may no longer do anything to any data for any purpose\n    if P.OptIn is not true"},
		{all, strings.Replace(all, "}", ", obligations: {keep: {days: 7}}}", 1), "Obligations change:\n  any user category asks to do anything to any data for any purpose\n    was: allow by rule all\n    now: allow by rule all, with keep (days: 7)"},
		{"rules: []", "rules: [{id: a, allow: read, users: sales, data: contact, purposes: marketing}]", "sales may now read contact and below for marketing and below\n"},
	} {
		if got := report(t, c[0], c[1]); !strings.Contains(got, c[2]) {
			t.Errorf("%s\nand\n%s\ngive\n%s\nwant\n%s", c[0], c[1], got, c[2])
		}
	}
}

func TestAChangedVocabularyIsToldWithWhatFollowsFromIt(t *testing.T) {
	const rules = "rules: [{id: a, allow: read, users: sales, data: contact, purposes: service, if: P.Age > 1}]"
	changed := strings.NewReplacer("card: {parent: record}", "card: {parent: contact}, fax: {parent: contact}", "phone: {parent: contact}, ", "",
		"support: {", "support: {third_party: true, ", "Limit: integer", "Limit: double").Replace(vocabulary)
	got := policydiff.Report(policydiff.Compare(load(t, vocabulary, rules), load(t, changed, rules)))
	for _, want := range []string{
		"data category card was below record, and is now below contact", "data category fax is new", "data category phone is gone",
		"support was below staff, and is now below staff, a third party", "attribute P.Limit was integer (1 value), and is now double",
		"sales may now read card for service", "sales may now read fax for service", "sales may no longer read phone for service",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}

func TestEntangledConditionsAreComparedWithinBounds(t *testing.T) {
	t.Parallel()
	var attributes, conditions []string
	for i := range 40 {
		attributes = append(attributes, fmt.Sprintf("a%d: boolean", i))
	}
	for i := range 120 {
		conditions = append(conditions, fmt.Sprintf("P.a%d and not P.a%d and P.a%d", i%40, (i*7+i/40+1)%40, (i*17+i/40+2)%40))
	}
	v := strings.Replace(vocabulary, "P: {", "P: {"+strings.Join(attributes, ", ")+", ", 1)
	compare := func(revised string) string {
		return policydiff.Report(policydiff.Compare(load(t, v, allowIf(conditions...)), load(t, v, revised)))
	}
	if got := compare(strings.Replace(allowIf(conditions...), conditions[60], "not (not ("+conditions[60]+"))", 1)); got != "" {
		t.Errorf("got\n%s", got)
	}
	got := compare(strings.Replace(allowIf(conditions...), "r0, allow", "r0, deny", 1))
	if !strings.Contains(got, "now: deny by rule r0") || !strings.Contains(got, "too many to compare") {
		t.Errorf("got\n%s", got)
	}
}

// large has 100 user categories, 5,000 data categories and 100 purposes, and rules spread over them.
func large(rules int) (vocabulary, policy string) {
	var v, p strings.Builder
	v.WriteString("vocabulary: v\nrevision: 1\nactions: [read, store]\ncontainers: {P: {Age: integer}}\n")
	for kind, n := range map[string]int{"user_categories": 100, "data_categories": 5000, "purposes": 100} {
		fmt.Fprintf(&v, "%s:\n  t0:\n", kind)
		for i := 1; i < n; i++ {
			fmt.Fprintf(&v, "  t%d: {parent: t%d}\n", i, (i-1)/10)
		}
	}
	p.WriteString("rules:\n")
	for i := range rules {
		fmt.Fprintf(&p, "- {id: r%d, %s: read, users: t%d, data: t%d, purposes: t%d, if: P.Age > %d}\n",
			i, []string{"allow", "allow", "deny"}[i%3], i*7%100, 1+i*37%600, i*13%97, i%40)
	}
	return v.String(), p.String()
}

func TestALargeVocabularyIsGroupedByItsHierarchy(t *testing.T) {
	v, p := large(30)
	added := p + "- {id: no, deny: store, users: t0, data: t11}\n- {id: yes, allow: store, users: t2, data: t1}\n"
	want := "Newly allowed:\n  t2 and below may now store everything below t1 (except t11 and below) for any purpose\n    was: deny by default\n    now: allow by rule yes\n"
	if got := policydiff.Report(policydiff.Compare(load(t, v, p), load(t, v, added))); got != want {
		t.Errorf("got\n%s", got)
	}
}

func BenchmarkAThousandRulesOnALargeVocabulary(b *testing.B) {
	v, p := large(1000)
	old, revised := load(b, v, p), load(b, v, strings.Replace(p, "P.Age > 7}", "P.Age > 9}", 1))
	for b.Loop() {
		if policydiff.Compare(old, revised) == nil {
			b.Fatal("no difference")
		}
	}
}
