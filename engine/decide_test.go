package engine_test

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

var signUp = engine.Request{UserCategory: "sales", DataCategory: "email", Purpose: "order-processing", Action: "store"}

func TestAnErrorSaysWhereAndWhyButNeverTheValue(t *testing.T) {
	p := loadShop(t)
	for want, in := range map[string]engine.Containers{
		"container Customer: missing":                                                       nil,
		"container Customer: known only row by row":                                         &watched{deferred: "Customer"},
		"Customer.Age has 2 values, and takes at most 1":                                    instances{"Customer": {"Age": {"41", "42"}}},
		"a value of Customer.Age is not an integer: write digits, with a sign if need be":   instances{"Customer": {"Age": {"secret"}}},
		"integer-bag-to-value of Customer.Age: the bag has 0 values, and needs exactly one": instances{"Customer": {}},
		`container Customer: unknown attribute "age"; did you mean "Age"?`:                  instances{"Customer": {"age": {"41"}}},
	} {
		d := p.Decide(signUp, in)
		if want = "rule sales-signs-up-customers: condition older-than-13: " + want; summary(d) != "error sales-signs-up-customers" || d.Err.Error() != want {
			t.Errorf("got %s: %v\nwant %s", summary(d), d.Err, want)
		}
	}
}

func TestAnErrorWrapsWhatContainersReturned(t *testing.T) {
	p := loadShop(t)
	for _, err := range []error{p.Decide(signUp, instances{}).Err, p.DecidePartly(signUp, instances{}).Otherwise.Err} {
		if !errors.Is(err, engine.ErrMissingContainer) {
			t.Errorf("got %v", err)
		}
	}
}

func TestARequestOutsideTheVocabularyIsAnError(t *testing.T) {
	p := mustLoadFiles(t, vocabularyXML(terms), policyXML(`default-ruling="allow"`, ""))
	request := theRequest
	request.Purpose = "P"
	for _, d := range []engine.Decision{p.Decide(request, nil), p.DecidePartly(request, nil).Otherwise} {
		if d.Ruling != engine.Error || d.Err.Error() != `unknown purpose "P"; did you mean "p"?` {
			t.Errorf("got %v", d)
		}
	}
	for want, users := range map[string][]string{"the request names no user category": nil, `unknown user category "x"; did you mean "u"?`: {"u", "x"}} {
		d := p.DecideCompound(engine.CompoundRequest{UserCategories: users, DataCategories: []string{"d"}, Purposes: []string{"p"}, Actions: []string{"a"}}, nil)
		if d.Ruling != engine.Error || d.Err.Error() != want {
			t.Errorf("got %v, want %s", d, want)
		}
	}
}

func TestObligationsWithEqualValuesMergeInThePolicysOrder(t *testing.T) {
	keep := func(days ...string) string {
		return `<obligation refid="keep"><parameter refid="days">` + values(days...) + `</parameter></obligation>`
	}
	p := load(t, terms+`<obligation id="keep"><parameter id="days" simpleType="`+xsdNS+`#integer" minOccurs="0" maxOccurs="2"/></obligation>`,
		rule("first", "allow", everything, keep(" 1 ", "2"), keep())+rule("second", "allow", everything, refs("obligation", "keep"), keep("+2", "01"), keep("1")))
	rules := p.Rules()
	got := fmt.Sprint(engine.Mandates([]*engine.Rule{rules[1], nil, rules[0], rules[1]}))
	if want := "[{{keep map[days:[1 2]]} [first second]} {{keep map[days:[]]} [first second]} {{keep map[days:[1]]} [second]}]"; got != want {
		t.Errorf("got %s", got)
	}
}

func TestSharedConditionsAreWorkedOutOnce(t *testing.T) {
	const levels = 200
	xml := condition("n0", predicate("boolean-bag-to-value", attributeRef("Row", "B")))
	for i := range levels {
		xml += condition(node(i+1), predicate("and", refs("condition-reference", node(i), node(i))))
	}
	p := load(t, terms+`<container id="Row">`+attribute("B", "boolean", "")+`</container>`, xml+rule("r", "allow", everything, refs("condition", node(levels))))
	if d := p.Decide(theRequest, instances{"Row": {"B": {"true"}}}); d.Ruling != engine.Allow {
		t.Errorf("got %v", d)
	}
	if text := p.DecidePartly(theRequest, &watched{deferred: "Row"}).Steps[0].When.String(); !strings.HasPrefix(text, "Row.B and Row.B and ") || len(text) > 5000 {
		t.Errorf("got %d bytes: %.100s", len(text), text)
	}
}

func TestALongChainOfConditionsWorks(t *testing.T) {
	const links = 10_000
	var xml strings.Builder
	for i := range links {
		xml.WriteString(condition(node(i), predicate("not", refs("condition-reference", node(i+1)))))
	}
	p := load(t, terms, xml.String()+condition(node(links), predicate("and"))+rule("r", "allow", everything, refs("condition", "n0")))
	if whole, partly := p.Decide(theRequest, nil), p.DecidePartly(theRequest, nil); whole.Ruling != engine.Allow || partly.Otherwise != whole {
		t.Errorf("got %v, and partly %v", whole, partly)
	}
}

func residualText(r engine.Residual) (lines []string) {
	for _, step := range r.Steps {
		lines = append(lines, summary(engine.Decision{Ruling: step.Ruling, Rule: step.Rule})+" when "+step.When.String())
	}
	return append(lines, summary(r.Otherwise))
}

func TestTheNewsletterDependsOnEachCustomer(t *testing.T) {
	request := engine.Request{UserCategory: "marketing-team", DataCategory: "email", Purpose: "newsletter", Action: "read"}
	got := residualText(loadShop(t).DecidePartly(request, &watched{deferred: "Customer"}))
	want := []string{"deny no-marketing-to-minors when Customer.Age < 18", "allow newsletter-with-consent when Customer.MarketingOptIn", "deny"}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestAResidualKeepsOnlyWhatCanStillMatter(t *testing.T) {
	attributes := attribute("B", "boolean", "") + attribute("N", "integer", "") + attribute("S", "string", `maxOccurs="9"`)
	vocabulary := terms + `<container id="Row">` + attributes + `</container><container id="Session">` + attributes + `</container>`
	row, n := predicate("boolean-bag-to-value", attributeRef("Row", "B")), call("integer-bag-to-value", attributeRef("Row", "N"))
	yes, no, fails := predicate("and"), predicate("or"), predicate("boolean-bag-to-value", attributeRef("Session", "B"))
	for _, c := range [][2]string{
		{predicate("and", yes, row, yes), "allow r when Row.B; deny"},
		{predicate("and", no, row), "deny"},
		{predicate("and", row, no, fails), "error r when Row.B and false; deny"},
		{predicate("or", yes, fails), "allow r"},
		{predicate("or", fails, row), "error r"},
		{predicate("or", row, fails), "allow r when Row.B or error; deny"},
		{predicate("boolean-equal", row, fails), "error r"},
		{predicate("and", predicate("not", predicate("or", row, row)), predicate("or", row, row)), "allow r when not (Row.B or Row.B) and (Row.B or Row.B); deny"},
		{predicate("boolean-equal", predicate("not", row), row), "allow r when (not Row.B) = Row.B; deny"},
		{predicate("string-subset", attributeRef("Row", "S"), attributeRef("Session", "S")), `allow r when Row.S is a subset of ["x", "y\""]; deny`},
		{
			predicate("integer-less-than", call("integer-multiply", n, call("integer-subtract", n, call("string-bag-size", attributeRef("Session", "S")))), call("string-bag-size", attributeRef("Row", "S"))),
			"allow r when Row.N * (Row.N - 2) < size(Row.S); deny",
		},
	} {
		p := load(t, vocabulary, condition("c", c[0])+rule("r", "allow", everything, refs("condition", "c")))
		residual := p.DecidePartly(theRequest, &watched{instances: instances{"Session": {"S": {"x", `y"`}}}, deferred: "Row"})
		if got := strings.Join(residualText(residual), "; "); got != c[1] {
			t.Errorf("got %s, want %s", got, c[1])
		}
	}
}
