package engine_test

import (
	"strings"
	"testing"
	"time"
)

// The files below use every element and attribute that the specification's examples use, in the same ways.
const (
	schemaAttributes = `version="1.2" xmlns="` + epalNS + `" xmlns:xs="` + xsdNS + `" xmlns:xsi="` + xsdNS + `-instance"
	  xsi:schemaLocation="` + epalNS + ` epal.xsd"`

	fullyDescribed = `
	  <short-description>A clinic</short-description><short-description language="de">Eine Klinik</short-description>
	  <long-description language="en">Who may open
	    a chart</long-description>
	  <property id="owner"><value>records office</value><value>7</value></property>`

	fullInformation = fullyDescribed + `
	  <!-- who is responsible -->
	  <issuer><name>N</name><organization>O</organization><e-mail>n@example.org</e-mail><address>A</address><country>C</country></issuer>
	  <location>http://example.org</location>
	  <version-info start-date="2020-01-01T00:00:00" end-date="2040-01-01T00:00:00" last-modified="2020-01-01T00:00:00" revision-number="" test="true"/>`
)

func TestANurseReadsChartsOnlyOnHerWards(t *testing.T) {
	many := `minOccurs="1" maxOccurs="unbounded" auditable="true"`
	vocabulary := `<epal-vocabulary ` + schemaAttributes + `><vocabulary-information id="clinic">` + fullInformation + `</vocabulary-information>
	  <user-category id="u">` + fullyDescribed + `</user-category><data-category id="d"/><purpose id="p"/><action id="a">` + fullyDescribed + `</action>
	  <container id="Nurse">` + fullyDescribed + attribute("Wards", "string", many) + `
	    <attribute id="Name" simpleType="` + xsdNS + `#string">` + fullyDescribed + `</attribute></container>
	  <container id="Chart">` + attribute("Wards", "string", many) + `</container>
	  <obligation id="log">` + fullyDescribed + `</obligation></epal-vocabulary>`
	policy := `<epal-policy default-ruling="not-applicable" global-condition="on-staff" ` + schemaAttributes + `>
	  <policy-information id="charts">` + fullInformation + `</policy-information>
	  <epal-vocabulary-ref id="clinic" location="vocabulary.xml" revision-number="">` + fullyDescribed + `</epal-vocabulary-ref>` +
		condition("on-staff", fullyDescribed+predicate("string-is-in", call("string-bag-to-value", attributeRef("Nurse", "Name")), bag("string", "Ada Berg", "Bo Li"))) +
		condition("same-ward", predicate("string-at-least-one-value-equal", attributeRef("Nurse", "Wards"), attributeRef("Chart", "Wards"))) +
		condition("both", predicate("and", refs("condition-reference", "on-staff", "same-ward"))) +
		rule("own-ward", "allow", fullyDescribed, everything, refs("condition", "both"), refs("obligation", "log")) + `</epal-policy>`
	p := mustLoadFiles(t, vocabulary, policy)

	ada := map[string][]string{"Name": {"Ada Berg"}, "Wards": {"2", "3"}}
	for _, c := range []struct {
		in   instances
		want string
	}{
		{instances{"Nurse": ada, "Chart": {"Wards": {"3", "4"}}}, "allow own-ward"},
		{instances{"Nurse": ada, "Chart": {"Wards": {"4"}}}, "not-applicable"},
		{instances{"Nurse": ada, "Chart": {}}, "error own-ward"},
		{instances{"Nurse": {"Name": {"A Visitor"}}}, "not-applicable"},
		{instances{}, "error"},
	} {
		if got := summary(p.Decide(theRequest, c.in)); got != c.want {
			t.Errorf("%v: got %s, want %s", c.in, got, c.want)
		}
	}
	if warnings := p.Warnings(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)); len(warnings) != 2 || !strings.HasSuffix(warnings[0], "policy charts is marked as a test") {
		t.Errorf("got the warnings %q", warnings)
	}
}
