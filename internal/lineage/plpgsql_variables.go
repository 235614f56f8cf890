package lineage

import (
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
)

func (b *block) declare(name string, typ catalog.OID) *variable {
	v := b.body.variables[name]
	switch {
	case v == nil:
		v = &variable{value: value{typ: typ, node: &node{}}}
		b.body.variables[name] = v
	case v.typ != typ:
		// From here on it could be either, since we do not follow blocks.
		v.typ = 0
	}
	return v
}

// lookup returns the variable or the numbered parameter that a token names, or nil.
func (b *block) lookup(token string) *variable {
	if n, err := strconv.Atoi(strings.TrimPrefix(token, "$")); err == nil && token[0] == '$' && n >= 1 && n <= len(b.sc.unit.params) {
		return &variable{value: b.sc.unit.params[n-1]}
	}
	return b.body.variables[sqltext.Name(token)]
}

func (b *block) declarations() {
	for !b.is("begin") {
		if b.accept("declare") {
			continue
		}
		name := b.name()
		switch {
		case b.accept("alias"):
			b.expect("for")
			for _, original := range b.targets() {
				v := b.declare(name, original.typ)
				v.node.take(original.node)
				original.node.take(v.node)
			}
		case b.is("cursor", "scroll") || b.is("no") && b.word(b.at+1) == "scroll":
			b.cursorDeclaration(name)
		default:
			b.accept("constant")
			typeAt, known := b.at, b.body.variables[name] != nil
			typ := b.typeUntil("collate", "not", "default", ":=", "=", "=-", ";")
			b.until("default", ":=", "=", "=-", ";")
			var initial *node
			if !b.is(";") {
				b.at++
				initial = b.expression(typ, ";")
			}
			v := b.declare(name, typ)
			v.node.take(initial)
			v.record = b.word(typeAt) == "record" && (v.record || !known)
			v.named = v.named || initial != nil || b.word(b.at-1) != "refcursor"
		}
		b.expect(";")
	}
}

// typeUntil reads a variable's type. One that is copied with %TYPE or %ROWTYPE is resolved only for the
// constraints of its domains.
func (b *block) typeUntil(ends ...string) catalog.OID {
	start := b.at
	text := b.until(ends...)
	for i := start; i < b.at; i++ {
		if b.text(i) != "%" {
			continue
		}
		var parts []string
		for j := start; j < i; j += 2 {
			parts = append(parts, sqltext.Name(b.text(j)))
		}
		column := ""
		if b.word(i+1) == "type" {
			parts, column = parts[:len(parts)-1], parts[len(parts)-1]
		}
		if len(parts) == 0 {
			return 0
		}
		rel := b.a.findRelation(b.sc, b.a.qualified(b.sc, parts, -1))
		if rel == nil || i+2 != b.at && !b.is(";") {
			return 0
		}
		typ := rel.RowType
		if c := rel.Column(column); c != nil {
			typ = c.Type
		}
		b.body.result.need(b.a.entering(b.sc, typ))
		if i+2 != b.at || b.lookup(b.text(start)) != nil {
			return 0
		}
		return typ
	}
	typ := b.sql("SELECT NULL::" + text).at(0).typ
	if t := b.a.cat.Type(typ); t == nil || t.Kind == 'p' {
		return 0
	}
	return typ
}

func (b *block) cursorDeclaration(name string) {
	b.until("cursor")
	b.at++
	rows := &node{}
	for b.accept("(", ",") {
		parameter := b.name()
		b.declare(parameter, b.typeUntil(",", ")")).node.take(b.argumentsOf(rows))
	}
	b.accept(")")
	if !b.accept("for", "is") {
		b.malformed()
	}
	rows.take(b.a.assigned(b.sc, b.sql(b.until(";")), 0))
	b.declare(name, cursorType)
	b.cursors[name] = flowing(rows, b.cursors[name])
	b.a.out.OpensCursor = true
}

// argumentsOf returns the node for what a cursor is opened with.
func (b *block) argumentsOf(cursor *node) *node {
	if cursor.args == nil {
		cursor.args = []*node{{}}
	}
	return cursor.args[0]
}

func (b *block) cursorArguments(cursor *node) *node {
	var all *node
	for b.accept("(", ",") {
		if next := b.text(b.at + 1); next == ":=" || next == "=>" {
			b.at += 2
		}
		all = flowing(all, b.expression(0, ",", ")"))
	}
	b.accept(")")
	if cursor != nil {
		b.argumentsOf(cursor).take(all)
	}
	return all
}

func (b *block) open() {
	name := sqltext.Name(b.text(b.at))
	v := b.targets()[0]
	b.a.out.OpensCursor = true
	// A cursor that has its name from elsewhere may be another's, if this OPEN is never reached.
	v.opened = !v.named && !slices.Contains(b.body.params, v.node)
	b.accept("no")
	b.accept("scroll")
	if !b.accept("for") {
		b.cursorArguments(b.cursors[name])
		v.node.take(b.cursors[name])
		return
	}
	if b.is("execute") {
		b.dynamic()
	}
	v.node.take(b.a.assigned(b.sc, b.sql(b.until(";")), 0))
}

func (b *block) fetch(keyword string) {
	start := b.at
	b.until("into", ";")
	end := b.at
	if end-start > 2 {
		// The direction may be followed by a count.
		b.at = start
		b.accept("next", "prior", "first", "last", "absolute", "relative", "forward", "backward")
		b.accept("all")
		b.expression(int4Type, "from", "in", "into", ";")
		b.at = end
	}
	cursor := b.lookup(b.text(end - 1))
	if cursor == nil {
		b.malformed()
	}
	if keyword != "close" {
		b.a.fetch(b.sc, sqltext.Name(b.text(end-1)))
	}
	if b.accept("into") {
		b.store(b.targets(), cursor.node)
	}
}

// targets reads the variables that a statement stores into. A loop declares its own.
func (b *block) targets() (all []*variable) {
	for more := true; more; more = b.accept(",") {
		token := b.text(b.at)
		name := b.name()
		if b.is(".") && (name == b.body.name || b.body.variables[label(name)] != nil) && b.lookup(b.text(b.at+1)) != nil {
			all = append(all, b.lookup(b.text(b.at+1)))
		}
		v := b.lookup(token)
		if v == nil || b.is("in") && b.word(b.at-2) == "for" && b.a.cat.Type(v.typ) != nil && b.a.cat.Type(v.typ).Kind != 'c' {
			v = b.declare(name, 0)
		}
		all = append(all, v)
		for b.accept(".") {
			b.name()
		}
	}
	return all
}

// into stores a query's columns in variables, or its whole row in one.
func (b *block) into(targets []*variable, q *query) {
	for i, target := range targets {
		one := q
		if len(targets) > 1 {
			one = &query{shape: shape{columns: []column{{value: q.at(i)}}}}
		}
		to := target.typ
		if target.record {
			to = asIs
		}
		b.store([]*variable{target}, b.a.assigned(b.sc, one, to))
	}
}

func (b *block) store(targets []*variable, from *node) {
	for _, v := range targets {
		v.node.take(from)
		if !v.named && v.typ == cursorType {
			b.a.out.FetchesAny = true
		}
		v.named = true
	}
	b.body.result.need(from)
}

// startsAssignment goes by the second token, so that a variable may be named like a statement.
func (b *block) startsAssignment() bool {
	next := b.text(b.at + 1)
	return b.isName(b.at) && (next == ":=" || strings.HasPrefix(next, "=") || next == "[" || next == ".")
}

func (b *block) assignment() bool {
	if !b.startsAssignment() {
		return false
	}
	start := b.at
	targets := b.targets()
	to := targets[len(targets)-1].typ // which covers its fields and elements
	if b.at > start+1 && len(targets) > 1 {
		to = 0
	}
	var subscripts *node
	for b.is("[", ".") {
		if b.accept(".") {
			b.name()
			continue
		}
		for b.accept("[", ":") {
			subscripts = flowing(subscripts, b.expression(int4Type, ":", "]"))
		}
		b.expect("]")
	}
	b.assignmentSign()
	assigned := flowing(subscripts, b.expression(to, ";"))
	b.store(targets, assigned)
	if t := b.a.trigger; t != nil && b.word(start) == "new" && b.text(start+1) == "." {
		b.body.result.need(b.a.copyInto(t.Table, sqltext.Name(b.text(start+2)), assigned))
	}
	b.expect(";")
	return true
}

// assignmentSign reads := or =. A sign that touches it, as in x=-1, stays for the expression.
func (b *block) assignmentSign() {
	switch text := b.text(b.at); {
	case text == ":=" || text == "=":
		b.at++
	case strings.HasPrefix(text, "="):
		b.tokens[b.at].Start++
	default:
		b.malformed()
	}
}
