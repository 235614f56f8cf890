package engine_test

import (
	"fmt"
	"html"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

const (
	epalNS = "http://www.research.ibm.com/privacy/epal"
	xsdNS  = "http://www.w3.org/2001/XMLSchema"

	shopPolicy = "../examples/shop/policy.xml"
)

// vocabularyXML and policyXML put their body on line 2.
func vocabularyXML(body string) string {
	return `<epal-vocabulary xmlns="` + epalNS + `"><vocabulary-information id="v"><version-info revision-number="1"/></vocabulary-information>` +
		"\n" + body + "\n</epal-vocabulary>"
}

func policyXML(attributes, body string) string {
	return `<epal-policy xmlns="` + epalNS + `" ` + attributes + `><policy-information id="p"/><epal-vocabulary-ref location="vocabulary.xml"/>` +
		"\n" + body + "\n</epal-policy>"
}

// The smallest vocabulary, the scope that covers it, and the one request that it permits.
const (
	terms       = `<user-category id="u"/><data-category id="d"/><purpose id="p"/><action id="a"/>`
	everything  = `<user-category refid="u"/><data-category refid="d"/><purpose refid="p"/><action refid="a"/>`
	denyDefault = `default-ruling="deny"`
)

var theRequest = engine.Request{UserCategory: "u", DataCategory: "d", Purpose: "p", Action: "a"}

func call(function string, args ...string) string {
	return fmt.Sprintf(`<function refid="%s#%s">%s</function>`, epalNS, function, strings.Join(args, ""))
}

func predicate(function string, args ...string) string {
	return fmt.Sprintf(`<predicate refid="%s#%s">%s</predicate>`, epalNS, function, strings.Join(args, ""))
}

func value(typ, text string) string {
	return fmt.Sprintf(`<attribute-value simpleType="%s#%s">%s</attribute-value>`, xsdNS, typ, html.EscapeString(text))
}

func values(texts ...string) (xml string) {
	for _, text := range texts {
		xml += "<value>" + html.EscapeString(text) + "</value>"
	}
	return xml
}

func bag(typ string, texts ...string) string {
	return fmt.Sprintf(`<attribute-bag simpleType="%s#%s">%s</attribute-bag>`, xsdNS, typ, values(texts...))
}

func attributeRef(container, attribute string) string {
	return fmt.Sprintf(`<attribute-reference container-refid=%q attribute-refid=%q/>`, container, attribute)
}

func attribute(id, typ, more string) string {
	return fmt.Sprintf(`<attribute id=%q simpleType="%s#%s" %s/>`, id, xsdNS, typ, more)
}

func condition(id, predicate string) string {
	return fmt.Sprintf(`<condition id=%q>%s</condition>`, id, predicate)
}

func refs(element string, ids ...string) string {
	var xml strings.Builder
	for _, id := range ids {
		xml.WriteString("<" + element + ` refid="` + id + `"/>`)
	}
	return xml.String()
}

func rule(id, ruling string, body ...string) string {
	return fmt.Sprintf(`<rule id=%q ruling=%q>%s</rule>`, id, ruling, strings.Join(body, ""))
}

// loadFiles gives errors that name the files without their folder.
func loadFiles(t testing.TB, vocabulary, policy string) (*engine.Policy, error) {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{"vocabulary.xml": vocabulary, "policy.xml": policy} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	p, err := engine.LoadPolicy(filepath.Join(dir, "policy.xml"))
	if err != nil {
		return nil, fmt.Errorf("%s", strings.ReplaceAll(err.Error(), dir+string(filepath.Separator), ""))
	}
	return p, nil
}

func mustLoadFiles(t testing.TB, vocabulary, policy string) *engine.Policy {
	t.Helper()
	p, err := loadFiles(t, vocabulary, policy)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// load takes the bodies of a vocabulary and of a policy that denies by default.
func load(t testing.TB, vocabulary, policy string) *engine.Policy {
	t.Helper()
	return mustLoadFiles(t, vocabularyXML(vocabulary), policyXML(denyDefault, policy))
}

func loadShop(t testing.TB) *engine.Policy {
	t.Helper()
	p, err := engine.LoadPolicy(shopPolicy)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

type instances map[string]map[string][]string

func (in instances) Container(id string) (map[string][]string, error) {
	if instance, ok := in[id]; ok {
		return instance, nil
	}
	return nil, engine.ErrMissingContainer
}

// watched records what is fetched, and defers one container.
type watched struct {
	instances
	deferred string
	fetched  []string
}

func (w *watched) Container(id string) (map[string][]string, error) {
	w.fetched = append(w.fetched, id)
	if id == w.deferred {
		return nil, engine.ErrDeferred
	}
	return w.instances.Container(id)
}

// summary writes a decision as its ruling and its rule.
func summary(d engine.Decision) string {
	if d.Rule == nil {
		return d.Ruling.String()
	}
	return d.Ruling.String() + " " + d.Rule.ID
}
