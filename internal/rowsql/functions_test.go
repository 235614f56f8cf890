package rowsql_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"unicode"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/rowsql"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// scalarTable makes public.t with columns of one type, each the source of the attribute of its name.
func scalarTable(t *testing.T, typ string, names []string, values [][]string) (database, []bags, sources) {
	t.Helper()
	from, rows, tuples := sources{}, make([]bags, len(values)), make([]string, len(values))
	for id, texts := range values {
		rows[id], tuples[id] = bags{}, "("+strconv.Itoa(id)
		for i, name := range names {
			from[name] = rowsql.Source{SQL: "(t." + name + ")", Form: rowsql.Scalar, Type: typ}
			rows[id][name] = texts[i : i+1]
			tuples[id] += ", " + sqltext.QuoteString(texts[i]) + "::" + typ
		}
		tuples[id] += ")"
	}
	return open(t, "CREATE TABLE t (id, "+strings.Join(names, ", ")+") AS VALUES "+strings.Join(tuples, ", ")), rows, from
}

func TestDoublesOverflowAndUnderflowAsInIEEE754(t *testing.T) {
	edges := []float64{0, 1, 0.5, 2, 3, math.Inf(1), math.NaN(), math.MaxFloat64, 0x1p1023, 0x1p970, 0x1p969, 0x1p512, 0x1p-51, 0x1p-537, 0x1p-538, 0x1p-1022, 5e-324}
	for _, x := range edges[1:] {
		edges = append(edges, -math.Nextafter(x, 0))
	}
	var pairs [][2]float64
	for _, a := range edges {
		for _, b := range edges {
			pairs = append(pairs, [2]float64{a, b})
		}
	}
	r := rand.New(rand.NewPCG(3, 1))
	for range 100 { // products within a rounding of the two thresholds
		x := 1 + r.Float64()
		pairs = append(pairs, [2]float64{x * 0x1p-500, 1 / x * 0x1p-575}, [2]float64{x * 0x1p500, 1 / x * 0x1p524})
	}
	var values [][]string
	for _, pair := range pairs {
		a, b := pair[0], pair[1]
		var texts []string
		for _, x := range []float64{a, b, a + b, a - b, a * b, a / b} {
			texts = append(texts, strings.NewReplacer("+Inf", "INF", "Inf", "INF").Replace(strconv.FormatFloat(x, 'g', -1, 64)))
		}
		values = append(values, texts)
	}
	names := []string{"a", "b", "add", "subtract", "multiply", "divide"}
	db, rows, from := scalarTable(t, "float8", names, values)
	var attributes []string
	for _, name := range names {
		attributes = append(attributes, attribute(name, engine.Double, ""))
	}
	get := func(name string) string { return only(engine.Double, "Row", name) }
	for _, name := range names[2:] {
		equal := call("double-equal", call("double-"+name, get("a"), get("b")), get(name))
		for _, body := range []string{equal, call("not", equal)} {
			if db.agree(t, allowIf(t, container("Row", attributes...), body), nil, rows, from, false) == 0 {
				t.Errorf("%s: no row is allowed", name)
			}
		}
	}
}

func TestEveryLetterIsLoweredAsTheEngineDoes(t *testing.T) {
	var values [][]string
	for _, letters := range unicode.CaseRanges {
		var text string
		for r := rune(letters.Lo); r <= rune(letters.Hi); r++ {
			text += string(r)
		}
		values = append(values, []string{text, strings.ToLower(text)})
	}
	db, rows, from := scalarTable(t, "text", []string{"a", "b"}, values)
	p := allowIf(t, container("Row", attribute("a", engine.String, ""), attribute("b", engine.String, "")),
		call("string-equal", call("string-normalize-to-lower-case", only(engine.String, "Row", "a")), only(engine.String, "Row", "b")))
	if n := db.agree(t, p, nil, rows, from, false); n != len(rows) {
		t.Errorf("%d of %d rows are allowed", n, len(rows))
	}
}

func TestPatternsKnownAtDecisionTimeMatchAsInTheEngine(t *testing.T) {
	var values [][]string
	for _, text := range []string{"", "a", "ab", "ba", "a b", "a\nb", "\r", "\f", "A", "k", "\u212a", "é", "É", "٣", "7", "_", "😀", `\`, "'", "]", "-", "a.b",
		strings.Repeat("a", 255), strings.Repeat("a", 300), strings.Repeat("a", 600), strings.Repeat("a", 601)} {
		values = append(values, []string{text})
	}
	db, rows, from := scalarTable(t, "text", []string{"x"}, values)
	patterns := []string{"", "^a{300}$", "^a{256,}$", "^a{255,600}$", "^a{0,510}$", "^a{0}$", "(", "[a[b]]", `\1`, "***=a", "(?=a)", `\`, `\Qa.b\E`, "[]a]", `\x00`, `[^\x00-\x{10ffff}]`}
	atoms := []string{"a", "b", ".", `[\s\S]`, `\d`, `\D`, `\s`, `\S`, `\w`, `\W`, `\b`, `\B`, "^", "$", "(?m:^)", "(?m:$)", `\A`, `\z`, "(?i:k)", "(?i:é)",
		`\p{Lu}`, `[\d_]`, "[^a]", `[\]\-]`, `\\`, "'", "😀", `\n`, "(a|)", "(a|b)", "|"}
	r := rand.New(rand.NewPCG(4, 1))
	for range 150 {
		var pattern string
		for range 1 + r.IntN(3) {
			pattern += pick(r, atoms) + pick(r, []string{"", "", "", "", "*", "+", "?", "+?", "{2}"})
		}
		patterns = append(patterns, fmt.Sprintf(pick(r, []string{"%s", "^(%s)$", "^(%s)+$"}), pattern))
	}
	containers := container("Row", attribute("x", engine.String, "")) + container("Known", attribute("x", engine.String, ""))
	matches := call("regexp-string-match", only(engine.String, "Known", "x"), only(engine.String, "Row", "x"))
	p := allowIf(t, containers, call("not", matches))
	for _, pattern := range patterns {
		db.agree(t, p, bags{"x": {pattern}}, rows, from, false)
	}
}
