package rowsql_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/rowsql"
)

var policies = flag.Int("policies", 400, "how many random policies to compare with the engine")

var orderings = []string{"equal", "less-than", "less-than-or-equal", "greater-than", "greater-than-or-equal"}

// generator writes random expressions over the attributes T0 and T1 of each type T.
type generator struct {
	*rand.Rand
	conditions []string
}

func (g *generator) anyType() engine.Type {
	return pick(g.Rand, []engine.Type{
		engine.String, engine.String, engine.Boolean, engine.Integer, engine.Integer, engine.Double, engine.Double, engine.Date, engine.Time, engine.DateTime,
	})
}

func (g *generator) samples(typ engine.Type, n int) (texts []string) {
	for range n {
		texts = append(texts, often(g.Rand, samples[typ]))
	}
	return texts
}

func (g *generator) bag(typ engine.Type) string {
	id := fmt.Sprint(typ.String(), g.IntN(2))
	switch n := g.IntN(100); {
	case n < 20:
		return bag(typ, g.samples(typ, 1+g.IntN(3))...)
	case n < 30:
		return ref("Known", id)
	case n < 31:
		return ref("Missing", id)
	}
	return ref("Row", id)
}

func (g *generator) value(typ engine.Type, depth int) string {
	if depth > 0 && g.IntN(2) == 0 {
		same := func() string { return g.value(typ, depth-1) }
		switch n := g.IntN(7); {
		case typ == engine.Boolean:
			return g.predicate(depth - 1)
		case typ == engine.String:
			return call(pick(g.Rand, []string{"string-normalize-space", "string-normalize-to-lower-case"}), same())
		case typ != engine.Integer && typ != engine.Double:
		case n < 3:
			return call(typ.String()+pick(g.Rand, []string{"-add", "-subtract", "-multiply", "-divide"}), same(), same())
		case n == 3:
			return call(typ.String()+"-add", same(), same(), same())
		case typ == engine.Double:
			return call("integer-to-double", g.value(engine.Integer, depth-1))
		case n == 4:
			return call("double-to-integer", g.value(engine.Double, depth-1))
		default:
			of := g.anyType()
			return call(of.String()+"-bag-size", g.bag(of))
		}
	}
	if g.IntN(5) < 2 {
		return value(typ, g.samples(typ, 1)[0])
	}
	return call(typ.String()+"-bag-to-value", g.bag(typ))
}

func (g *generator) predicate(depth int) string {
	typ := g.anyType()
	switch n := g.IntN(20); {
	case n < 4 && depth > 0:
		args := make([]string, 2+g.IntN(2))
		for i := range args {
			args[i] = g.predicate(depth - 1)
		}
		return call(pick(g.Rand, []string{"and", "or"}), args...)
	case n < 7 && depth > 0:
		return call("not", g.predicate(depth-1))
	case n < 8 && len(g.conditions) > 0:
		return conditionRef(pick(g.Rand, g.conditions))
	case n == 8:
		return call("regexp-string-match", value(engine.String, pick(g.Rand, []string{"a", "^.$", `^\s`, "(?i)é", ""})), g.value(engine.String, depth))
	case n < 11:
		return call(typ.String()+"-is-in", g.value(typ, depth), g.bag(typ))
	case n < 14:
		return call(typ.String()+pick(g.Rand, []string{"-at-least-one-value-equal", "-subset", "-set-equals"}), g.bag(typ), g.bag(typ))
	case typ == engine.Boolean:
		return call("boolean-equal", g.value(typ, depth), g.value(typ, depth))
	}
	return call(typ.String()+"-"+pick(g.Rand, orderings), g.value(typ, depth), g.value(typ, depth))
}

func (g *generator) policy(t *testing.T, containers string) *engine.Policy {
	var body string
	for i := range 1 + g.IntN(4) {
		id := fmt.Sprint("c", i)
		body += condition(id, g.predicate(2))
		g.conditions = append(g.conditions, id)
	}
	for i, id := range g.conditions {
		ids := []string{id, pick(g.Rand, g.conditions)}
		body += rule(fmt.Sprint("r", i), pick(g.Rand, []string{"allow", "allow", "deny"}), ids[:pick(g.Rand, []int{0, 1, 1, 1, 1, 1, 1, 1, 2, 2})]...)
	}
	attributes := fmt.Sprintf("default-ruling=%q", pick(g.Rand, []string{"allow", "deny", "not-applicable"}))
	if g.IntN(5) == 0 {
		attributes += fmt.Sprintf(" global-condition=%q", pick(g.Rand, g.conditions))
	}
	return load(t, containers, attributes, body)
}

// bagsOf gives an attribute a source, and returns its bag in each row.
func (g *generator) bagsOf(id string, typ engine.Type, columns []column, from sources) [][]string {
	c := pick(g.Rand, slices.DeleteFunc(slices.Clone(columns), func(c column) bool { return c.to != typ }))
	if g.IntN(25) == 0 {
		return make([][]string, tableRows)
	}
	source := c.source(g.Rand)
	// A constant is evaluated while planning, and so is whatever is done with it.
	if sql, bag := c.cell(pick(g.Rand, c.cells)); !c.array && g.IntN(5) == 0 &&
		!strings.ContainsFunc(sql, func(r rune) bool { return r > unicode.MaxASCII }) {
		source.SQL, c.bags = "("+sql+")", slices.Repeat([][]string{bag}, tableRows)
	}
	from[id] = source
	return c.bags
}

func TestFilterKeepsExactlyTheRowsThatTheEngineAllows(t *testing.T) {
	table, columns := randomTable(rand.New(rand.NewPCG(1, 1)))
	db := open(t, table)
	occurs := []string{`minOccurs="0" maxOccurs="unbounded"`, `minOccurs="0"`, ``, `maxOccurs="2"`, `minOccurs="0" maxOccurs="2"`, `minOccurs="2" maxOccurs="3"`}
	divided := 0
	for seed := range uint64(*policies) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			g := &generator{Rand: rand.New(rand.NewPCG(seed, 2))}
			known, from, rows := bags{}, sources{}, make([]bags, tableRows)
			for i := range rows {
				rows[i] = bags{}
			}
			var attributes []string
			for n := range 2 * len(samples) {
				typ := engine.Type(n / 2)
				id := fmt.Sprint(typ.String(), n%2)
				attributes = append(attributes, attribute(id, typ, often(g.Rand, occurs)))
				known[id] = g.samples(typ, pick(g.Rand, []int{0, 1, 1, 1, 2}))
				for i, bag := range g.bagsOf(id, typ, columns, from) {
					rows[i][id] = bag
				}
			}
			p := g.policy(t, container("Row", attributes...)+container("Known", attributes...)+container("Missing", attributes...))
			if n := db.agree(t, p, known, rows, from, g.IntN(2) == 0); n > 0 && n < tableRows {
				divided++
			}

			by := pick(g.Rand, append(slices.Clone(p.Rules()), nil))
			filter, err := rowsql.Decides(residuals(p, known)[0], by, from.find)
			if err != nil {
				t.Fatal(err)
			}
			want := decided(p, known, rows, func(d engine.Decision) bool { return d.Rule == by && d.Ruling != engine.Error })
			if got := db.kept(t, filter); !slices.Equal(got, want) {
				t.Errorf("rule %v decides %v, want %v", by, got, want)
			}
		})
	}
	if divided < *policies/4 {
		t.Errorf("only %d of %d policies allow some rows and not others", divided, *policies)
	}
}

func TestEveryKindOfSourceGivesTheValuesThatTheEngineReads(t *testing.T) {
	table, columns := randomTable(rand.New(rand.NewPCG(2, 1)))
	db := open(t, table)
	for _, c := range slices.DeleteFunc(columns, func(c column) bool { return c.array }) {
		t.Run(fmt.Sprint(c.to, " from ", c.sql), func(t *testing.T) {
			rows := make([]bags, tableRows)
			var valid []string
			for i, bag := range c.bags {
				if rows[i] = (bags{"x": bag}); len(bag) > 0 && c.to.Validate(bag[0]) == nil {
					valid = append(valid, bag[0])
				}
			}
			containers, name := container("Row", attribute("x", c.to, `minOccurs="0"`))+container("Known", attribute("x", c.to, `minOccurs="0" maxOccurs="unbounded"`)), c.to.String()
			for _, body := range []string{
				call(name+"-subset", ref("Row", "x"), ref("Known", "x")),
				call("integer-equal", call(name+"-bag-size", ref("Row", "x")), value(engine.Integer, "1")),
			} {
				for _, typ := range []string{c.sql, ""} {
					db.agree(t, allowIf(t, containers, body), bags{"x": valid}, rows, sources{"x": {SQL: "(t." + c.name + ")", Form: rowsql.Scalar, Type: typ}}, false)
				}
			}
			if c.to != engine.Integer || c.sql != "float8" && c.sql != "numeric" {
				return
			}
			for _, ordering := range orderings {
				for _, bound := range []string{"0", "18", "100000000000000", "9223372036854775807", "-9223372036854775808"} {
					test := call("integer-"+ordering, value(c.to, bound), only(c.to, "Row", "x"))
					for _, body := range []string{test, call("not", test)} {
						db.agree(t, allowIf(t, containers, body), nil, rows, sources{"x": {SQL: "(t." + c.name + ")", Form: rowsql.Scalar, Type: c.sql}}, false)
					}
				}
			}
		})
	}
}
