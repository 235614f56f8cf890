package rowsql_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/antchfx/xmlquery"
	"github.com/antchfx/xpath"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/rowsql"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// nodeTypes have texts as XmlADI spells them. The oracle reads odd ones as Go does and not as XPath 1.0 does,
// so only the engine and SQL are compared on those.
var nodeTypes = []struct {
	name, sql  string
	texts, odd []string
}{
	{"string", "text", []string{"a", "ab", "b.", "", "1", "01", " 2 ", "1.5", "-.5", "true", "é  a"}, []string{"1e3", "+1", "INF", " ", "\u00a01", strings.Repeat("9", 400)}},
	{"integer", "int8", []string{"0", "1", "2", "-1", "9007199254740992", "9007199254740993"}, nil},
	{"boolean", "bool", []string{"true", "false"}, nil},
	{"double", "float8", []string{"0", "1", "1.5", "-0.5", "NaN"}, []string{"INF", "-INF"}},
	{"date", "date", []string{"2026-01-31", "2026-02-01"}, nil},
}

var nodeCounts = []struct {
	name, max   string
	least, most int
}{{"one", "1", 1, 1}, {"some", "1", 0, 1}, {"many", "unbounded", 0, 3}}

func loadYAML(t testing.TB, containers, policy string) (*engine.Policy, error) {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{
		"v.yaml": "vocabulary: v\nuser_categories: [u]\ndata_categories: [d]\npurposes: [p]\nactions: [a]\ncontainers: " + containers,
		"p.yaml": "policy: p\nvocabulary: v.yaml\n" + policy,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return engine.LoadPolicy(filepath.Join(dir, "p.yaml"))
}

// xpathWriter writes each test twice: for the engine, and with the conversions spelt out that the oracle gets wrong.
type xpathWriter struct{ *rand.Rand }

type spelling struct{ ours, oracle string }

func same(text string) spelling { return spelling{text, text} }

func spell(ours, oracle string, parts ...spelling) spelling {
	var a, b []any
	for _, part := range parts {
		a, b = append(a, part.ours), append(b, part.oracle)
	}
	return spelling{fmt.Sprintf(ours, a...), fmt.Sprintf(oracle, b...)}
}

func both(format string, parts ...spelling) spelling { return spell(format, format, parts...) }

func (w xpathWriter) attribute(types int) string {
	return pick(w.Rand, nodeTypes[:pick(w.Rand, []int{2, types})]).name + "-" + pick(w.Rand, nodeCounts).name
}

func (w xpathWriter) path(types int) string {
	container := pick(w.Rand, []string{"Row", "Row", "./Row", "/XmlADI/Row", "Known", "//Row", "child::Row"})
	if w.IntN(6) == 0 {
		container += "[" + w.attribute(2) + pick(w.Rand, []string{"", " = 1", " != /XmlADI/Row/" + w.attribute(2)}) + "]"
	}
	return container + "/" + w.attribute(types)
}

// fromRoot is for the oracle, which loses its context node once it has evaluated a predicate.
func fromRoot(path string) spelling {
	if path[0] == '/' {
		return same(path)
	}
	return spelling{path, "/XmlADI/" + path}
}

func (w xpathWriter) nodes(types int) spelling {
	path := w.path(types)
	if w.IntN(3) > 0 {
		return fromRoot(path)
	}
	other := pick(w.Rand, []string{"..", "../../Row", "/XmlADI/Known"}) + "/" + w.attribute(2)
	predicate := pick(w.Rand, []string{
		"1", "2", "last()", "position() > 1", ". = '1'", ". = 'a' or . = " + other, ". != " + other, ". > 0 and . < 2", "not(. = " + other + ")",
		"starts-with(string(text()), '1')", "count(" + other + "[. != '1']) > 0 and . != '2'",
	})
	return fromRoot(path + "[" + predicate + "]")
}

func (w xpathWriter) text(depth int) spelling {
	switch w.IntN(3 + 2*min(depth, 1)) {
	case 0:
		return both("string(%s)", w.nodes(3))
	case 3:
		return both("concat(%s, %s, '1')", w.text(depth-1), w.text(depth-1))
	case 4:
		return spell("normalize-space(%s)", "normalize-space(string(%s))", w.nodes(3))
	}
	return same("'" + pick(w.Rand, pick(w.Rand, nodeTypes).texts) + "'")
}

func (w xpathWriter) number(depth int) spelling {
	switch w.IntN(4 + 3*min(depth, 1)) {
	case 0:
		return both(pick(w.Rand, []string{"count(%s)", "number(%s)"}), w.nodes(5))
	case 4:
		return both("string-length(%s)", w.text(depth-1))
	case 5:
		return both("(%s "+pick(w.Rand, []string{"+", "-", "*"})+" %s)", w.nodes(5), w.number(depth-1))
	case 6:
		return both(pick(w.Rand, []string{"(-%s)", "(%s div 2)"}), w.nodes(5))
	}
	return same(pick(w.Rand, []string{"0", "1", "2", "1.5", "-1", "9007199254740992"}))
}

func (w xpathWriter) scalar() spelling {
	return pick(w.Rand, []func(int) spelling{w.text, w.number})(1)
}

func (w xpathWriter) test(depth int) spelling {
	operator := pick(w.Rand, [][2]string{{"=", "="}, {"=", "="}, {"!=", "!="}, {"!=", "!="}, {"<", ">"}, {"<=", ">="}, {">", "<"}, {">=", "<="}})
	compare := "%s " + operator[0] + " %s"
	switch w.IntN(9 + 4*min(depth, 1)) {
	case 0, 1:
		return both(compare, w.nodes(5), w.nodes(5))
	case 2:
		a := fromRoot(w.path(5))
		return both(compare, a, fromRoot(a.ours[:strings.LastIndex(a.ours, "-")+1]+pick(w.Rand, nodeCounts).name))
	case 3, 4:
		return both(compare, w.nodes(5), w.scalar())
	case 5:
		return spell(compare, "%[2]s "+operator[1]+" %[1]s", w.scalar(), w.nodes(5))
	case 6:
		return both(compare, w.scalar(), w.scalar())
	case 7:
		name := pick(w.Rand, []string{"contains", "starts-with"})
		return spell(name+"(%s, %s)", name+"(string(%s), %s)", w.nodes(3), w.text(0))
	case 8:
		if w.IntN(2) == 0 {
			return spell("%s", "(%[1]s < 0 or %[1]s > 0)", w.number(1))
		}
		return spell("%s", "boolean(%s)", pick(w.Rand, []spelling{w.nodes(5), w.text(1)}))
	case 9:
		return both("not(%s)", w.test(depth-1))
	case 10:
		return spell("%s = boolean(%s)", "boolean(%s) = boolean(%s)", w.nodes(5), w.test(depth-1))
	}
	return both("%s "+pick(w.Rand, []string{"and", "or"})+" %s", w.test(depth-1), w.test(depth-1))
}

// instance returns a container, and the same as the cells of a row.
func (w xpathWriter) instance(odd bool) (in bags, cells []string) {
	in = bags{}
	for _, typ := range nodeTypes {
		texts := typ.texts
		if odd {
			texts = slices.Concat(texts[:2], typ.odd)
		}
		for _, count := range nodeCounts {
			var quoted []string
			id, size := typ.name+"-"+count.name, count.least+w.IntN(count.most-count.least+1)
			if odd && w.IntN(8) == 0 {
				size = 0 // an error, where a value is required
			}
			for range size {
				in[id] = append(in[id], pick(w.Rand, texts))
				quoted = append(quoted, sqltext.QuoteString(in[id][len(quoted)]))
			}
			cell := "(ARRAY[" + strings.Join(quoted, ", ") + "]::" + typ.sql + "[])"
			if count.most == 1 {
				cell += "[1]"
			}
			cells = append(cells, cell+` AS "`+id+`"`)
		}
	}
	return in, cells
}

func oracleSays(t *testing.T, test string, known, row bags) bool {
	text := "<XmlADI>"
	for id, in := range map[string]bags{"Known": known, "Row": row} {
		text += "<" + id + ">"
		for name, values := range in {
			for _, v := range values {
				text += "<" + name + ">" + v + "</" + name + ">"
			}
		}
		text += "</" + id + ">"
	}
	document, err := xmlquery.Parse(strings.NewReader(text + "</XmlADI>"))
	if err != nil {
		t.Fatal(err)
	}
	at := xmlquery.CreateXPathNavigator(document)
	for at.MoveToChild(); at.LocalName() != "XmlADI"; {
		at.MoveToNext()
	}
	return xpath.MustCompile("boolean("+test+")").Evaluate(at) == true
}

func TestXPathMeansTheSameToAnotherImplementationToTheEngineAndInSQL(t *testing.T) {
	t.Parallel()
	const usualRows, oddRows, tests = 16, 8, 400
	w := xpathWriter{rand.New(rand.NewPCG(9, 1))}
	from, attributes := sources{}, ""
	for _, typ := range nodeTypes {
		for _, count := range nodeCounts {
			id, form := typ.name+"-"+count.name, map[int]rowsql.Form{1: rowsql.Scalar, 3: rowsql.Array}[count.most]
			from[id] = rowsql.Source{SQL: `(t."` + id + `")`, Form: form, Type: typ.sql}
			attributes += fmt.Sprintf("%s: {type: %s, min: %d, max: %s}, ", id, typ.name, count.least, count.max)
		}
	}
	var rows []bags
	var selects []string
	for id := range usualRows + oddRows {
		row, cells := w.instance(id >= usualRows)
		rows, selects = append(rows, row), append(selects, "SELECT "+strconv.Itoa(id)+" AS id, "+strings.Join(cells, ", "))
	}
	db := open(t, "CREATE TABLE t AS "+strings.Join(selects, " UNION ALL "))
	telling := 0
	for i := range tests {
		test := w.test(w.IntN(3))
		// Half are the test of a deny rule, where SQL must tell false from an error.
		rules := []string{"default: deny\nrules: [{allow: a", "default: allow\nrules: [{deny: a"}[i%2]
		p, err := loadYAML(t, fmt.Sprintf("{Row: {%s}, Known: {%[1]s}}", attributes), fmt.Sprintf("%s, id: r, users: u, data: d, if: {xpath: %q}}]", rules, test.ours))
		if err != nil {
			if !strings.Contains(err.Error(), "as text is not supported") {
				t.Fatalf("%s: %v", test.ours, err)
			}
			continue
		}
		known, _ := w.instance(false)
		for _, row := range rows[:usualRows] {
			if d := p.Decide(theRequest, instances{known, row}); d.Err != nil || (d.Rule != nil) != oracleSays(t, test.oracle, known, row) {
				t.Fatalf("%s: the oracle differs from %+v\nknown: %q\nrow: %q", test.ours, d, known, row)
			}
		}
		db.agree(t, p, known, rows, from, false)
		if n := len(decided(p, known, rows[:usualRows], func(d engine.Decision) bool { return d.Rule != nil })); n > 0 && n < usualRows {
			telling++
		}
	}
	if telling < tests/3 {
		t.Errorf("only %d of %d tests tell one row from another", telling, tests)
	}
}

func TestAStylesheetThatStripsSpaceMakesABlankValueEmptyInSQLToo(t *testing.T) {
	t.Parallel()
	db, rows, from := scalarTable(t, "text", []string{"x"}, [][]string{{""}, {" \t"}, {" a "}})
	p, err := loadYAML(t, "{Row: {x: string}}", `rules: [{id: r, allow: a, users: u, data: d, if: {xpath: "<xsl:stylesheet><xsl:strip-space elements='*'/>
  <xsl:template match='/XmlADI'><xsl:if test='Row/x != \"\" and string-length(Row/x) != 1'><TRUE/></xsl:if></xsl:template></xsl:stylesheet>"}}]`)
	if err != nil {
		t.Fatal(err)
	}
	if n := db.agree(t, p, nil, rows, from, false); n != 1 {
		t.Errorf("%d rows are allowed", n)
	}
}

func TestAnAuthorizationThatFailsForARowYieldsToAnotherAndARestrictionDoesNot(t *testing.T) {
	t.Parallel()
	var values [][]string
	for i := range 27 {
		cells := []string{"1", "0", "junk"}
		values = append(values, []string{cells[i%3], cells[i/3%3], cells[i/9]})
	}
	db, rows, from := scalarTable(t, "text", []string{"x", "y", "z"}, values)
	p, err := loadYAML(t, "{Row: {x: integer, y: integer, z: integer}}", `model: data-publication
default: not-applicable
rules:
  - {id: first, allow: a, users: u, data: d, if: Row.x == 1}
  - {id: second, allow: a, users: u, data: d, if: Row.y == 1}
  - {id: limit, restrict: a, users: u, data: d, only_if: Row.z == 1}`)
	if err != nil {
		t.Fatal(err)
	}
	// With z at 1, five rows have a 1 for x or y, and one has neither that nor an error.
	if strict, lax := db.agree(t, p, nil, rows, from, false), db.agree(t, p, nil, rows, from, true); strict != 5 || lax != 6 {
		t.Errorf("%d rows are allowed, and %d with not-applicable", strict, lax)
	}
	if got, want := rowsql.Describe(residuals(p, nil), false), "Row.z = 1 and (Row.x = 1 or Row.y = 1)"; got != want {
		t.Errorf("described as %s, want %s", got, want)
	}
}
