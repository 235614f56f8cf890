package engine_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/pgepal/pgepal/engine"
)

func lines(all ...string) string { return strings.Join(all, "\n") }

func TestAllMistakesInBothFilesAreReportedAtOnce(t *testing.T) {
	_, err := loadFiles(t, vocabularyXML(lines(
		terms+`<purpose id="service"/>`,
		`<purpose id="payment" parent="servce"/>`,
		`<purpose id="service"/>`,
		`<data-category id="x" parent="y"/><data-category id="y" parent="x"/><data-category id="z" parent="y"/>`,
		`<action id="two words"/>`,
		`<container id="C">`+attribute("N", "integer", "")+attribute("Bad", "int", `minOccurs="2"`)+`</container>`,
		`<obligation id="keep"><parameter id="days" simpleType="`+xsdNS+`#integer"/></obligation>`,
	)), policyXML(`default-ruling="Deny" global-condition="lop"`, lines(
		condition("loop", predicate("not", refs("condition-reference", "loop"))),
		condition("bag", predicate("integer-equal", attributeRef("C", "N"), value("integer", "1.5"))),
		condition("typo", predicate("integer-equals", attributeRef("C", "n"))),
		condition("quiet", predicate("integer-subset", attributeRef("C", "Bad"), bag("integer"))),
		rule("r", "allow", everything, refs("purpose", "paymnt"), `<conditions refid="bag"/>`),
		rule("r", "permit", everything, `<obligation refid="keep"><parameter refid="day"/></obligation>`),
	)))
	want := lines(
		`policy.xml:1: default-ruling "Deny" is not one of allow, deny, not-applicable`,
		`policy.xml:1: unknown condition "lop"; did you mean "loop"?`,
		`policy.xml:2: condition "loop" refers to itself, by the cycle loop -> loop`,
		`policy.xml:3: "1.5" is not an integer: write digits, with a sign if need be`,
		`policy.xml:3: argument 1 of integer-equal must be an integer, and is a bag of integer; put it in integer-bag-to-value`,
		`policy.xml:4: unknown C attribute "n"; did you mean "N"?`,
		`policy.xml:4: unknown function "integer-equals"; did you mean "integer-equal"?`,
		`policy.xml:6: <conditions> does not belong in <rule>; did you mean "condition"?`,
		`policy.xml:6: unknown purpose "paymnt"; did you mean "payment"?`,
		`policy.xml:7: rule "r" is defined twice; the first is on line 6`,
		`policy.xml:7: ruling "permit" is not one of allow, deny`,
		`policy.xml:7: unknown keep parameter "day"; did you mean "days"?`,
		`policy.xml:7: parameter "days" of obligation "keep" has 0 values, and needs at least 1`,
		`vocabulary.xml:3: unknown parent purpose "servce"; did you mean "service"?`,
		`vocabulary.xml:4: purpose "service" is defined twice; the first is on line 2`,
		`vocabulary.xml:5: data category "x" is its own ancestor, by the cycle x -> y -> x`,
		`vocabulary.xml:6: action "two words" is not a valid id: begin with a letter or _, and go on with letters, digits, -, _ and .`,
		`vocabulary.xml:7: type "int" is not one of string, boolean, integer, double, date, time, dateTime; did you mean "integer"?`,
		`vocabulary.xml:7: attribute "Bad" has a minOccurs of 2, which is above its maxOccurs of 1`,
	)
	if fmt.Sprint(err) != want {
		t.Errorf("got\n%v", err)
	}
}

func readShop(t testing.TB, name string) string {
	data, err := os.ReadFile(filepath.Join(filepath.Dir(shopPolicy), name))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestEachMistakeInTheShopIsNamedWithItsLine(t *testing.T) {
	policy, vocabulary := readShop(t, "policy.xml"), readShop(t, "vocabulary.xml")
	for _, c := range []struct{ old, new, want string }{
		{`id="shop-vocabulary" l`, `id="other" l`, `policy.xml:7: the policy needs the vocabulary "other"`},
		{`xml" revision-number="1"`, `xml" revision-number=""`, `policy.xml:7: the policy needs revision ""`},
		{`"vocabulary.xml"`, `"vocabulry.xml"`, `did you mean "vocabulary.xml"?`},
		{`"vocabulary.xml"`, `"http://127.0.0.1/v.xml"`, `policy.xml:7: the vocabulary's location "http://127.0.0.1/v.xml" is not a local path`},
		{`"vocabulary.xml"`, `"."`, `is not a regular file`},
		{`"vocabulary.xml"`, `"policy.xml"`, `policy.xml:2: this is an <epal-policy>, where an <epal-vocabulary> is needed`},
		{` location="vocabulary.xml"`, ``, `policy.xml:7: <epal-vocabulary-ref> needs the attribute "location"`},
		{`version="1.2"`, `version="2"`, `policy.xml:2: EPAL version "2" is not supported`},
		{`epal">`, `epal/">`, `policy.xml:2: <epal-policy> is in the namespace`},
		{`default-ruling="deny"`, `default-ruling="error"`, `policy.xml:2: default-ruling "error" is not one of`},
		{`default-ruling="deny"`, `default-ruling="deny" default-ruling="allow"`, `has the attribute "default-ruling" twice`},
		{`default-ruling="deny"`, `default-ruling="deny" global_condition="minor"`, `did you mean "global-condition"?`},
		{`default-ruling="deny"`, `default-ruling="deny" global-condition=""`, `the attribute "global-condition" of <epal-policy> is empty`},
		{`start-date="2026-01-01T00:00:00"`, `start-date="1.1.2026"`, `policy.xml:5: start-date "1.1.2026" is not a dateTime`},
		{`</policy-information>`, `<short-description/></policy-information>`, `policy.xml:6: "shop-policy" has a second description`},
		{`<user-category refid="billing"/>`, ``, `policy.xml:40: <rule> needs a <user-category>`},
		{`<purpose refid="payment"/>`, `<purpose>payment</purpose>`, `policy.xml:44: <purpose> needs the attribute "refid"`},
		{`<value>1095</value>`, `1095`, `put each value in a <value>`},
		{`<value>1095</value>`, `<value>1</value><value>2</value>`, `has 2 values, and takes at most 1`},
		{`<value>1095</value>`, `<value>three years</value>`, `"three years" is not an integer`},
		{`</parameter>`, `</parameter><parameter refid="days"/>`, `parameter "days" is given twice`},
		{`"log-access"`, `"log"`, `policy.xml:47: unknown obligation "log"`},
		{`container-refid="Customer"`, `container-refid="Costumer"`, `policy.xml:12: unknown container "Costumer"; did you mean "Customer"?`},
		{`#integer-greater-than`, `#integer-add`, `policy.xml:10: integer-add gives an integer, and a predicate must give a boolean`},
		{`#integer-greater-than`, `#not`, `policy.xml:10: not takes 1 argument, and has 2`},
		{`#integer-bag-to-value`, `#integer-add`, `policy.xml:11: integer-add takes at least 2 arguments, and has 1`},
		{`#integer">13`, `#double">13`, `policy.xml:14: argument 2 of integer-greater-than must be an integer, and is a double`},
		{epalNS + `#integer-greater-than`, `integer-greater-than`, `policy.xml:10: refid "integer-greater-than" must be`},
		{`</predicate>`, `</predicate>` + predicate("and"), `policy.xml:15: <condition> takes only one <predicate>`},
		{`<condition id="minor">`, condition("c", predicate("regexp-string-match", value("string", "("), value("string", ""))) + `<condition id="minor">`, `policy.xml:17: "(" is not a supported regular expression`},
		{`</predicate>`, `</function>`, `policy.xml:15: not well-formed XML`},
		{`</epal-policy>`, `</epal-policy><rule/>`, `<rule> comes after the end of <epal-policy>`},
		{`</predicate>`, strings.Repeat("<predicate>", 20_000), `nested more than 10000 deep`},
		{`shoe`, "sh\xf6e", `policy.xml:4: this is not UTF-8`},
		{`UTF-8`, `klingon`, `policy.xml:1: unknown encoding "klingon"`},
		{policy, ``, `policy.xml: holds no XML`},
		{policy, `rules: []`, `policy.xml:1: not well-formed XML`},
	} {
		if _, err := loadFiles(t, vocabulary, strings.Replace(policy, c.old, c.new, 1)); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("with %.80s: got %v, want %s", c.new, err, c.want)
		}
	}
}

func TestNoEntityIsResolved(t *testing.T) {
	file := filepath.Join(t.TempDir(), "entity")
	if err := os.WriteFile(file, []byte("text"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, entity := range []string{`SYSTEM "file://` + file + `"`, `"text"`} {
		policy := `<!DOCTYPE epal-policy [<!ENTITY e ` + entity + `>]>` + policyXML(denyDefault, rule("r", "allow", "<short-description>&e;</short-description>", everything))
		if _, err := loadFiles(t, vocabularyXML(terms), policy); !strings.Contains(fmt.Sprint(err), "entities are never resolved") {
			t.Errorf("%s: got %v", entity, err)
		}
	}
}

func TestFilesAsPeopleSaveThemLoadTheSame(t *testing.T) {
	encoded := func(declared string, e encoding.Encoding) func(string) string {
		return func(xml string) string {
			text, err := e.NewEncoder().String(strings.Replace(xml, "UTF-8", declared, 1))
			if err != nil {
				t.Fatal(err)
			}
			return text
		}
	}
	replaced := func(pattern, by string) func(string) string {
		return func(xml string) string { return regexp.MustCompile(pattern).ReplaceAllString(xml, by) }
	}
	for name, save := range map[string]func(string) string{
		"byte-order mark":         encoded("utf-8", unicode.UTF8BOM),
		"UTF-16":                  encoded("UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16, still declaring": encoded("UTF-8", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16 without a mark":   encoded("UTF-16LE", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-8 declaring UTF-16":  encoded("utf-16", unicode.UTF8),
		"Latin-1":                 encoded("ISO-8859-1", charmap.ISO8859_1),
		"CRLF":                    replaced("\n", "\r\n"),
		"no namespace":            replaced(` xmlns="[^"]*"`, ""),
		"a prefix": func(xml string) string {
			return replaced(`xmlns=`, "xmlns:e=")(replaced(`<(/?)(\w)`, "<${1}e:$2")(xml))
		},
		"values on their lines": replaced(`>(\w+)<`, ">\n\t$1\n<"),
		"padded values":         replaced(`>(\w+)<`, "> $1 <"),
		"padded ids":            replaced(`(id|parent|ruling|Type)="([^"]*)"`, `$1=" $2 "`),
		"CDATA and comments":    replaced(`>(\w+)<`, "><!-- --><![CDATA[$1]]><"),
		"a Windows path":        replaced(`"vocabulary.xml"`, `".\vocabulary.xml"`),
		"an escaped path":       replaced(`"vocabulary.xml"`, `"vocabulary%2Exml"`),
	} {
		file := func(name string) string { return save(strings.ReplaceAll(readShop(t, name), `"sales"`, `"ventes-é"`)) }
		p, err := loadFiles(t, file("vocabulary.xml"), file("policy.xml"))
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		request := signUp
		request.UserCategory = "ventes-é"
		d := p.Decide(request, instances{"Customer": {"Age": {"14"}}})
		if d.Ruling != engine.Allow || fmt.Sprint(d.Rule.Obligations) != "[{retention map[days:[1095]]}]" {
			t.Errorf("%s: got %v", name, d)
		}
	}
}

func TestAStringLosesAFormattersWhiteSpaceAndKeepsItsAuthors(t *testing.T) {
	for written, want := range map[string]string{"\r\n  a b\r\n ": "a b", " a ": " a ", "\n<![CDATA[\na]]>&#10;\n": "\na\n", "\n": ""} {
		p := load(t, terms+`<obligation id="o"><parameter id="x" simpleType="`+xsdNS+`#string"/></obligation>`,
			rule("r", "allow", everything, `<obligation refid="o"><parameter refid="x"><value>`+written+`</value></parameter></obligation>`))
		got, warnings := p.Rules()[0].Obligations[0].Parameters["x"][0], p.Warnings(time.Time{})
		if got != want || (len(warnings) == 1) != (want != strings.TrimSpace(want)) {
			t.Errorf("%q is read as %q, with the warnings %q", written, got, warnings)
		}
	}
}

func TestAPolicyOutsideItsDatesLoadsWithAWarning(t *testing.T) {
	p := mustLoadFiles(t, vocabularyXML(terms), strings.Replace(policyXML(denyDefault, ""), `id="p"/>`,
		`id="p"><version-info start-date="2020-01-01T00:00:00" end-date="2022-01-01T00:00:00" test="false"/></policy-information>`, 1))
	for year, want := range map[int]string{
		2019: "policy.xml:1: policy p is not in force yet: its start-date is 2020-01-01T00:00:00",
		2021: ".",
		2023: "policy.xml:1: policy p has expired: its end-date is 2022-01-01T00:00:00",
	} {
		if got := filepath.Base(lines(p.Warnings(time.Date(year, 6, 1, 0, 0, 0, 0, time.UTC))...)); got != want {
			t.Errorf("%d: got %s", year, got)
		}
	}
}

func TestTheVocabularyIsAsItWasWritten(t *testing.T) {
	p := loadShop(t)
	v := p.Vocabulary()
	data := v.DataCategories()
	for _, c := range [][2]any{
		{p.ID() + " " + p.Revision(), "shop-policy 1"},
		{p.Rules()[2].Description, "Nobody else sees a card number"},
		{v.UserCategories().IDs(), []string{"employee", "sales", "billing", "marketing-team", "support"}},
		{v.Actions(), []string{"read", "store", "update", "delete", "disclose"}},
		{[]bool{v.Purposes().Has("payment"), v.Purposes().Has("email")}, []bool{true, false}},
		{[]bool{data.Within("email", "email"), data.Within("email", "customer-record")}, []bool{true, true}},
		{[]bool{data.Within("contact", "email"), data.Within("account", "contact"), data.Within("x", "x")}, []bool{false, false, false}},
		{*v.Containers()[1].Attributes[0], engine.Attribute{ID: "Ticket", Type: engine.String, MaxOccurs: 1, Auditable: true}},
		{*v.Obligations()[1].Parameters[0], engine.Attribute{ID: "days", Type: engine.Integer, MinOccurs: 1, MaxOccurs: 1}},
		{[]bool{v.Container("x") == nil, engine.Date.Validate("2026-01-31") == nil, engine.Date.Validate("31.1.2026") == nil}, []bool{true, true, false}},
	} {
		if !reflect.DeepEqual(c[0], c[1]) {
			t.Errorf("got %v, want %v", c[0], c[1])
		}
	}
}

func FuzzAPolicyIsRefusedWithItsFileOrElseDecides(f *testing.F) {
	f.Add(readShop(f, "vocabulary.xml"), readShop(f, "policy.xml"))
	f.Fuzz(func(t *testing.T, vocabulary, policy string) {
		if strings.Count(policy, "location") != strings.Count(policy, `location="vocabulary.xml"`) {
			t.Skip("the policy might name a file that is not the test's")
		}
		p, err := loadFiles(t, vocabulary, policy)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "policy.xml:") && !strings.HasPrefix(err.Error(), "vocabulary.xml:") {
				t.Fatal(err)
			}
			return
		}
		in := instances{"Customer": {"Age": {"30"}}}
		if whole, partly := p.Decide(signUp, in), p.DecidePartly(signUp, in); summary(whole) != summary(partly.Otherwise) {
			t.Fatalf("%v, but partly %v", whole, partly)
		}
	})
}
