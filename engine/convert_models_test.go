package engine_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
)

func TestAPolicyOfAnotherModelDecidesTheSameAsPlainEPAL(t *testing.T) {
	t.Parallel()
	const header, scope = "policy: p\nvocabulary: vocabulary.yaml\nmodel: ", "users: u, data: d"
	s := newScratch(t)
	s.save("vocabulary.yaml", typedVocabulary)
	for text, want := range map[string]string{
		`e-p3p
rules:
  - {id: open, allow: a, SCOPE, if: {xpath: "true()"}, obligations: log}
  - {id: minors, deny: a, SCOPE, if: {xpath: "/XmlADI/C/Age < 18"}}
  - {id: infants, allow: a, SCOPE, precedence: 1, if: C.Age < 2}`: "allow infants, deny minors, allow open",
		`e-p3p
rules:
  - {id: open, allow: a, SCOPE, if: {xpath: "not(//Tags[. = 'a' or . = ../Country])"}}
  - {id: minors, deny: a, SCOPE, if: {xpath: "C[Age > 1]/Age[. < 18]"}}`: "allow open, deny minors, allow open",
		`data-publication
rules:
  - {id: open, allow: a, SCOPE}
  - {id: adults-only, restrict: a, SCOPE, if: C.Age > 1, only_if: C.Age >= 18}`: "allow open, deny adults-only, allow open",
	} {
		text = header + strings.ReplaceAll(text, "SCOPE", scope)
		inXML := s.convert(engine.ConvertToXML, "policy.yaml", text)
		for _, form := range []string{text, inXML, s.convert(engine.ConvertToYAML, "policy.xml", inXML)} {
			var got []string
			for _, age := range []int{1, 17, 18} {
				got = append(got, summary(s.load("policy", form).Decide(theRequest, instances{"C": {"Age": {fmt.Sprint(age)}, "Country": {"b"}}})))
			}
			if strings.Join(got, ", ") != want {
				t.Errorf("got %q, want %s, from\n%s", got, want, form)
			}
		}
	}
}
