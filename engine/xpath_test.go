package engine_test

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// Random tests are compared with another implementation beside their SQL, in internal/rowsql.

const nodeTerms = smallTerms + `containers:
  C: {None: {type: string, min: 0}, Texts: {type: string, max: unbounded}, Age: integer, No: boolean, Far: double, Day: date, div: integer}`

var nodeValues = instances{"C": {"Texts": {"a", "1e3", "+1", " 7 "}, "Age": {"+030"}, "No": {"0"}, "Far": {"INF"}, "Day": {"2026-01-31Z"}, "div": {"4"}}}

func allowIfXPath(test string) string {
	return fmt.Sprintf("model: e-p3p\nrules: [{id: r, allow: a, %s, if: {xpath: %q}}]", anyRequest, test)
}

func TestXPathKeepsItsOwnRules(t *testing.T) {
	for want, tests := range map[string][]string{
		"allow r": {
			"C/No", "C/No = true()", "C/No = 'false'", "C/None = false()", "C/Texts = 'a' and C/Texts != 'a'", "7 = C/Texts", "'a' = C/Texts",
			"C/Age = '30'", "C/Age = 30.0", "C/Age < '100'", "C/Day = '2026-01-31'", "C/Far != 1", "C/Far = 'INF'", "'false'", "contains(C/None, '')",
			"C/div div 2*3=6", "1 - -1 = 2", "true() or false() and false()", "1 < 2 = true()", "string(1 = 1) = 'true'", "not(epal/project)",
			"//Age = 30", "C[No = 'false']/Age = 30", "/XmlADI[C/Age > 1]//C[not(None)]", "child::C/child::Age/text() = 30", "descendant::Texts = 'a'", "C/* = 'INF'",
			"C/Texts[2] = '1e3'", "C/Texts[last()] = 7", "C/Texts[. != 'a'][1] = '1e3'", "count(C/Texts[string-length() < 3]) = 2", "C/Texts[. > ../div]/../Age",
			"(C/None | C/Age) = 30", "count(C/None | C/Texts | C/Age) = 5", "C/Texts[../Texts[position() = 3] != . and starts-with(text(), '1')] = '1e3'",
			"count(C/Texts/text()[1]) = 4", "count((C/Texts/text())[1]) = 1", "string(C[Age = 1]/Texts) = ''", "C/Age[self::Age = 30]/parent::C/No",
			`<xsl:stylesheet><xsl:template match="/"><xsl:if test="XmlADI/C/Age = 30"><TRUE/></xsl:if></xsl:template></xsl:stylesheet>`,
		},
		"deny": {
			"not(C/No)", "C/No = false()", "C/No = 0", "C/None = ''", "C/None != ''", "C/None = C/None", "C/Texts = 1000", "C/Texts = 1", "C/Texts = '7'",
			"C/Far > 1", "C/Day < '2027-01-01'", "C/Day >= C/Day", "'a' < 'b'", "number(C/Texts)", "contains(C/Texts, '7')", "starts-with(C/Age, '+')", "''",
			"C/No[. = 'true']", "C/Texts[5]", "C/Age[2]", "C/Texts[. = 'a' and . = '+1']", "C/Texts[. = 'a'][2]", "C/None/../Age", "C/None[not(. = 'x')]", "C[Age < 18]/Age != 1",
		},
	} {
		for _, test := range tests {
			if d := mustLoadModel(t, nodeTerms, allowIfXPath(test)).Decide(theRequest, nodeValues); summary(d) != want {
				t.Errorf("%s: got %s (%v), want %s", test, summary(d), d.Err, want)
			}
		}
	}
}

func TestXPathThatIsValidButUnlikelyToBeMeantLoadsWithAWarning(t *testing.T) {
	for test, want := range map[string]string{
		"C/No":                 "p.yaml:4: in condition r.if, C/No is true whenever the node exists, even if it says false",
		"C/No = 'yes'":         `its text is never "yes"`,
		"C/Day < '2027-01-01'": "C/Day is a date, which to XPath is not a number",
		"C/No = 'true' and C/Texts = ' a ' and C/None and C/Age > 1 and C/No[. = 'true']": "",
	} {
		got := strings.Join(mustLoadModel(t, nodeTerms, allowIfXPath(test)).Warnings(time.Now()), "\n")
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", test, got, want)
		}
	}
}

func TestXPathThatIsNotSupportedIsRefusedWithTheReason(t *testing.T) {
	sheet := func(body string) string { return `<xsl:stylesheet version="1.0">` + body + `</xsl:stylesheet>` }
	template := func(body string) string { return `<xsl:template match="/XmlADI">` + body + `</xsl:template>` }
	const simple = `<xsl:if test="C/Age"><TRUE/></xsl:if>`
	for _, c := range [][2]string{
		{"C/@Age", "@ finds nothing"}, {"$x", "variable"}, {"C", "a container and one of its attributes"}, {"C[Age] = 1", "a container and one of its attributes"},
		{"C/Age/following-sibling::No", "the axis following-sibling:: is not"}, {"C/node()", "the step child::node() is not"}, {"//..", "// must be followed"},
		{"C/*[1]", "no order among different names"}, {"string(C/Age | C/No)", "has no first value"}, {"count(C/Age | //Age)", "in two ways"},
		{"C/Age | 1", "| needs a path"}, {"(1)[1]", "[ needs a path"}, {"C/Age[1", "ends too soon"}, {"C/Age[No]", "another attribute is ../Name"},
		{"C[C/Age]", "write /XmlADI/C"}, {"//Agee", `did you mean "Age"?`}, {"//project", "leads to no project"}, {"C/text()", "text()"}, {"x:C/Age", "prefix"},
		{strings.Repeat("//C/*[", 30) + "C" + strings.Repeat("]", 30), "is not within"}, {strings.Repeat("//C/*[", 30) + "." + strings.Repeat("]", 30), "too large"},
		{"C/Texts" + strings.Repeat("[last()]", 60), "too large"},
		{"C/Agee", `did you mean "Age"?`}, {"D/Age", `unknown container "D"`}, {"XmlADI/C/Age", "write /XmlADI"}, {"/C/Age", "must begin with /XmlADI"},
		{"C/No = true", "write 'true'"}, {"C/Age == 1", "writes == as ="}, {"C/Age >", "ends too soon"}, {"(C/Age", "ends too soon"}, {"C/Age = 'x", "closing quote"},
		{"C/Age > 1e3", `from "e3" on`}, {"sum(C/Age)", "sum() is not supported"}, {"not()", "needs 1 argument"}, {"count(1)", "needs a path"},
		{"C/Age mod 2", "mod is not"}, {"1 div C/Age", "div is supported only"}, {"1 div -0", "div is supported only"}, {"1 < 2 < 3", "true or false as a number"},
		{"contains(C/Day, '2026')", "the date C/Day as text"}, {strings.Repeat("(", 5000), "nested more than"},
		{"<xsl:stylesheet>", "not well-formed"}, {sheet(template(simple)) + "<more/>", "second root"}, {sheet(""), "must be one xsl:template"},
		{sheet(template(simple + simple)), "must be one xsl:template"}, {sheet(template(simple) + template(simple)), "this <xsl:template>"},
		{sheet(template(`<xsl:if test="C/Age"><FALSE/></xsl:if>`)), "this <FALSE>"}, {sheet(template("x" + simple)), "must be one xsl:template"},
		{sheet(`<xsl:import href="other.xsl"/>` + template(simple)), "this <xsl:import>"}, {sheet(template("<xsl:choose/>")), "this <xsl:choose>"},
		{sheet(template(`<xsl:if test="C/No) or (C/No">` + simple + `</xsl:if>`)), `from ") or (C/No" on`},
		{`<condition><evaluates-container refid="D"/>` + sheet(template(simple)) + "</condition>", "no evaluates-container names"},
	} {
		_, err := loadModel(t, nodeTerms, allowIfXPath(c[0]))
		wantProblem(t, err, `p.yaml:4: the XPath of condition "r.if": `)
		wantProblem(t, err, c[1])
	}
}

func FuzzXPathIsRefusedAsXPathOrElseDecides(f *testing.F) {
	f.Add("not(C/Texts != 'a' or -C/Age * 2 >= count(/XmlADI/C/None)) and starts-with(concat(C/No, C/div), normalize-space(C/Texts))")
	f.Add(nurseCondition)
	f.Fuzz(func(t *testing.T, test string) {
		p, err := loadModel(t, nodeTerms, allowIfXPath(test))
		if err != nil && strings.Contains(err.Error(), "argument 1 of") {
			t.Fatal(err)
		}
		if err == nil {
			if d := p.Decide(theRequest, nodeValues); d.Err != nil {
				t.Fatal(d.Err)
			}
		}
	})
}
