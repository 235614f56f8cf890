package engine_test

import (
	"fmt"
	"html"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
)

// What YAML, XML or the parser of conditions might take for something else.
var (
	awkwardIDs = strings.Fields(`a b a.b b.c a.b.c c older-than-13 x-1 no yes on y null Null true True false and or not in nil let if AND is
		matches size date all _ _0 _1 é 客户 a· e1 description properties attributes parameters type string global_condition r.if r x-a policy`)
	awkwardTexts = []string{
		"", " ", "a", "A", " a ", "no", "null", "~", "1.0", "01", "0x1F", "1_000", "12:30", "2026-01-31", "true", "string", "<<", "=", "-", "- a", "? a",
		"a: b", "a #b", "a, b", "[a]", "{a}", "! a", "!a", "*a", "&a", "@a", "%a", "|", ">", "---", `"`, `'`, "`", `\`, `\d`, "\\`", `\u0041`, "a // b", "/* a",
		"a\nb", "\na\n", "a\n\n b \nc", "a\r\nb", "\t", "]]>", "<a>&amp;", "é", "\u00a0a", "a\u2028b", "\u0085", "\ufeff", "\ufffd", "\x7f", "😀", "“a”",
		strings.Repeat("a long text ", 20),
	}
	awkwardValues = map[string][]string{
		"string":   awkwardTexts,
		"boolean":  {"true", "false", "1", "0", " true "},
		"integer":  {"0", "1", "2", "-1", "+013", "2026", "9223372036854775807", "-9223372036854775808"},
		"double":   {"0", "-0", "1", "2.0", "0.5", "-1.50", "1e21", "1E-7", "1234567", "123456789012345678", "INF", "-INF", "NaN"},
		"date":     {"2026-01-31", "2026-01-31Z", "2026-02-01+14:00", "-0001-01-01", "12026-01-01"},
		"time":     {"00:00:00", "17:30:00.50", "23:00:00-05:00", "24:00:00"},
		"dateTime": {"2026-01-31T00:00:00", "2026-01-31T23:59:59", "2026-01-31T17:30:00.5+01:00", "2026-01-31T24:00:00Z"},
	}
	everyType = slices.Sorted(maps.Keys(awkwardValues))
)

// awkward writes random XML that uses every element, type and function.
type awkward struct {
	generator
	ids         [4][]string
	fields      []awkwardField
	obligations map[string][]awkwardField
}

type awkwardField struct {
	owner, id, typ string
	several        bool
}

func newAwkward(seed uint64) *awkward {
	return &awkward{generator: generator{Rand: rand.New(rand.NewPCG(seed, 1))}, obligations: map[string][]awkwardField{}}
}

func (g *awkward) distinct(from []string, least, most int) (picked []string) {
	for _, i := range g.Perm(len(from))[:least+g.IntN(most-least+1)] {
		picked = append(picked, from[i])
	}
	return picked
}

func (g *awkward) maybe(xml string) string { return g.pick("", xml) }

func escapedXML(text string) string {
	return strings.NewReplacer("\n", "&#10;", "\r", "&#13;", "\t", "&#9;").Replace(html.EscapeString(text))
}

func (g *awkward) prose() string { return escapedXML(strings.Trim(g.pick(awkwardTexts...), " \t\r\n")) }

func (g *awkward) values(typ string, least, most int) (xml string) {
	for _, text := range g.some(awkwardValues[typ], least, most) {
		xml += "<value>" + escapedXML(text) + "</value>"
	}
	return xml
}

func (g *awkward) described() (xml string) {
	if g.IntN(2) == 0 {
		return g.maybe("<short-description>" + g.pick(g.prose(), g.pick(awkwardIDs...)) + "</short-description>")
	}
	for _, kind := range []string{"short", "long"} {
		for _, language := range g.distinct([]string{"en", "de-CH", "no", "type"}, 0, 2) {
			xml += fmt.Sprintf(`<%s-description language=%q>%s</%[1]s-description>`, kind, language, g.prose())
		}
	}
	for _, id := range g.some([]string{"pgepal.uri", "pgepal.third-party", "type", "&lt;&lt;", "a: b", "null"}, 0, 2) {
		xml += `<property id="` + id + `">` + g.pick(g.values("string", 0, 2), "<value>true</value>") + "</property>"
	}
	return xml
}

func (g *awkward) information(name, revision string) string {
	issuer := "<issuer>"
	for _, part := range []string{"name", "organization", "e-mail", "address", "country"} {
		issuer += "<" + part + ">" + g.prose() + "</" + part + ">"
	}
	version := `<version-info revision-number="` + revision + `"` + g.maybe(` test="`+g.pick("true", "false")+`"`)
	for _, date := range []string{"start-date", "end-date", "last-modified"} {
		version += g.maybe(fmt.Sprintf(" %s=%q", date, g.pick(awkwardValues["dateTime"]...)))
	}
	return fmt.Sprintf(`<%s id="no">%s</%[1]s>`, name, g.described()+g.maybe(issuer+"</issuer>")+g.maybe("<location>a: b</location>")+version+"/>")
}

func (g *awkward) record(name, id, field string, types []string) (fields []awkwardField, xml string) {
	for i, fieldID := range g.distinct(awkwardIDs, len(types), len(types)) {
		f := awkwardField{id, g.pick(fieldID, fieldID, []string{"c", "b.c"}[i%2]), types[i], g.IntN(3) == 0}
		if slices.ContainsFunc(fields, func(other awkwardField) bool { return other.id == f.id }) {
			continue
		}
		more := g.maybe(` minOccurs="0"`)
		if f.several {
			more = ` minOccurs="0" maxOccurs="` + g.pick("3", "unbounded") + `"`
		}
		if field == "attribute" {
			more += g.maybe(` auditable="` + g.pick("true", "false") + `"`)
		}
		fields = append(fields, f)
		xml += fmt.Sprintf(`<%s id="%s" simpleType="%s#%s"%s>%s</%[1]s>`, field, f.id, xsdNS, f.typ, more, g.described())
	}
	return fields, fmt.Sprintf(`<%s id="%s">%s</%[1]s>`, name, id, g.described()+xml)
}

func (g *awkward) vocabulary(revision string) string {
	xml := g.information("vocabulary-information", revision)
	for d, name := range elementNames {
		g.ids[d] = g.distinct(awkwardIDs, 1, 3)
		for i, id := range g.ids[d] {
			parent := ""
			if d < 3 && i > 0 {
				parent = g.maybe(` parent="` + g.pick(g.ids[d][:i]...) + `"`)
			}
			xml += fmt.Sprintf(`<%s id="%s"%s>%s</%[1]s>`, name, id, parent, g.maybe(g.described()))
		}
	}
	for _, id := range []string{"a", g.pick("a.b", "not", "older-than-13")} {
		fields, container := g.record("container", id, "attribute", everyType)
		g.fields, xml = append(g.fields, fields...), xml+container
	}
	for _, id := range g.distinct(awkwardIDs, 1, 2) {
		fields, obligation := g.record("obligation", id, "parameter", g.some(everyType, 0, 2))
		g.obligations[id], xml = fields, xml+obligation
	}
	return `<epal-vocabulary version="1.2" xmlns="` + epalNS + `">` + xml + "</epal-vocabulary>"
}

func (g *awkward) bagOf(typ string) string {
	for _, i := range g.Perm(len(g.fields)) {
		if f := g.fields[i]; f.typ == typ && g.IntN(2) == 0 {
			return attributeRef(f.owner, f.id)
		}
	}
	return fmt.Sprintf(`<attribute-bag simpleType="%s#%s">%s</attribute-bag>`, xsdNS, typ, g.values(typ, 0, 2))
}

func (g *awkward) valueOf(typ string, depth int) string {
	switch {
	case depth > 0 && g.IntN(4) > 0:
		return call(g.callOf(typ, depth))
	case typ == "boolean" && len(g.conditions) > 0 && g.IntN(2) == 0:
		return refs("condition-reference", g.pick(g.conditions...))
	}
	return fmt.Sprintf(`<attribute-value simpleType="%s#%s">%s</attribute-value>`, xsdNS, typ, escapedXML(g.pick(awkwardValues[typ]...)))
}

func (g *awkward) callOf(typ string, depth int) (function, args string) {
	several := func(typ string, n int) (xml string) {
		for range n {
			xml += g.valueOf(typ, depth-1)
		}
		return xml
	}
	of, kind := g.pick(everyType...), g.IntN(10)
	other := map[string]string{"integer": "double", "double": "integer"}[typ]
	switch {
	case kind == 0 || kind < 3 && typ != "boolean" || typ == "date" || typ == "time" || typ == "dateTime":
		return typ + "-bag-to-value", g.bagOf(typ)
	case typ == "string":
		return "string-normalize-" + g.pick("space", "to-lower-case"), several(typ, 1)
	case other != "" && kind < 5:
		return other + "-to-" + typ, several(other, 1)
	case typ == "integer" && kind == 5:
		return of + "-bag-size", g.bagOf(of)
	case other != "" && kind == 6:
		return typ + "-add", several(typ, 2+g.IntN(2))
	case other != "":
		return typ + "-" + g.pick("subtract", "multiply", "divide"), several(typ, 2)
	case kind < 3:
		return g.pick("and", "or"), several(typ, g.IntN(4))
	case kind == 3:
		return "not", several(typ, 1)
	case kind == 4:
		return of + "-equal", several(of, 2)
	case kind < 7:
		of = g.pick("integer", "double", strings.Replace(of, "boolean", "double", 1))
		return of + "-" + g.pick("less-than", "greater-than") + g.maybe("-or-equal"), several(of, 2)
	case kind == 7:
		return of + "-is-in", several(of, 1) + g.bagOf(of)
	case kind == 8:
		return of + "-" + g.pick("subset", "set-equals", "at-least-one-value-equal"), g.bagOf(of) + g.bagOf(of)
	}
	return "regexp-string-match", value("string", g.pick(`^\w+$`, `a|"`, "[\\d`]", "")) + several("string", 1)
}

func (g *awkward) policy(revision string) string {
	xml := g.information("policy-information", g.pick("1.0", "01", "no")) +
		`<epal-vocabulary-ref location="vocabulary.xml"` + g.maybe(` id="no"`) + g.maybe(` revision-number="`+revision+`"`) + ">" + g.described() + "</epal-vocabulary-ref>"
	define := func(id string) string {
		return fmt.Sprintf(`<condition id="%s">%s</condition>`, id, g.maybe(g.described())+predicate(g.callOf("boolean", 3)))
	}
	for _, id := range g.distinct(awkwardIDs, 3, 6) {
		xml, g.conditions = xml+define(id), append(g.conditions, id)
	}
	var rules string
	for _, id := range g.distinct(awkwardIDs, 2, 6) {
		body := g.described()
		for d, name := range elementNames {
			body += refs(name, g.some(g.ids[d], []int{1, 1, 0, 1}[d], 3)...)
		}
		if inPlace := id + ".if"; g.IntN(3) == 0 && !slices.Contains(g.conditions, inPlace) {
			xml, body = xml+define(inPlace), body+refs("condition", inPlace)
		} else {
			body += refs("condition", g.some(g.conditions, 0, 2)...)
		}
		rules += fmt.Sprintf(`<rule id="%s" ruling=%q>%s</rule>`, id, g.pick("allow", "deny"), body+g.mandates())
	}
	global := g.pick("", "", "", ` global-condition="`+g.pick(g.conditions...)+`"`)
	return fmt.Sprintf(`<epal-policy version="1.2" xmlns=%q default-ruling=%q%s>%s</epal-policy>`, epalNS, g.pick("allow", "deny", "not-applicable"), global, xml+rules)
}

func (g *awkward) mandates() (xml string) {
	for _, id := range g.some(slices.Sorted(maps.Keys(g.obligations)), 0, 2) {
		xml += `<obligation refid="` + id + `">`
		for _, f := range g.obligations[id] {
			xml += `<parameter refid="` + f.id + `">` + g.valuesFor(f) + "</parameter>"
		}
		xml += "</obligation>"
	}
	return xml
}

func (g *awkward) valuesFor(f awkwardField) string {
	if f.several {
		return g.values(f.typ, 0, 3)
	}
	return g.values(f.typ, 1, 1)
}

func (g *awkward) instances() instances {
	in := instances{}
	for _, f := range g.fields {
		if in[f.owner] == nil {
			in[f.owner] = map[string][]string{}
		}
		in[f.owner][f.id] = g.some(awkwardValues[f.typ], 1, 1)
		if g.IntN(6) == 0 {
			in[f.owner][f.id] = g.some(awkwardValues[f.typ], 0, 2)
		}
	}
	return in
}
