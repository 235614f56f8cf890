package lineage

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// block reads PL/pgSQL. The parser library has a reader of its own, but it knows no types, and so
// rejects ordinary functions. This one ignores control flow: it takes every statement to run, and hands
// each piece of SQL in it to the real parser.
type block struct {
	a      *analyzer
	sc     *scope
	body   *body
	lexer  sqltext.Lexer
	tokens []sqltext.Token
	at     int
	// cursors has what each cursor variable reads.
	cursors map[string]*node
}

func (a *analyzer) plpgsql(sc *scope, source string, escapes bool) {
	b := &block{a: a, sc: sc, body: sc.unit.body, lexer: sqltext.Lexer{Text: source, Escapes: escapes}, cursors: map[string]*node{}}
	a.spend(len(source) * 20)
	for t := b.lexer.NextCode(); t.Kind != sqltext.EOF; t = b.lexer.NextCode() {
		b.tokens = append(b.tokens, t)
	}
	for _, name := range []string{"found", "sqlstate", "sqlerrm"} {
		b.declare(name, 0)
	}
	for b.is("#") {
		b.at += 3 // #variable_conflict use_column, and its like
	}
	for b.at < len(b.tokens) {
		b.statement()
	}
}

func (b *block) text(i int) string {
	if i >= len(b.tokens) {
		return ""
	}
	return b.lexer.Of(b.tokens[i])
}

// word returns a token as a keyword. After a dot, none is one.
func (b *block) word(i int) string {
	if i > 0 && b.text(i-1) == "." && b.isName(i) {
		return "."
	}
	return sqltext.Fold(b.text(i))
}

func (b *block) isName(i int) bool {
	return i < len(b.tokens) && slices.Contains([]sqltext.Kind{sqltext.Word, sqltext.Quoted, sqltext.Param}, b.tokens[i].Kind)
}

func (b *block) is(words ...string) bool { return slices.Contains(words, b.word(b.at)) }

func (b *block) accept(words ...string) bool {
	is := b.is(words...)
	if is {
		b.at++
	}
	return is
}

func (b *block) malformed() {
	panic(&sqltext.Error{Code: "42601", Message: "syntax error in PL/pgSQL", Offset: -1})
}

func (b *block) expect(word string) {
	if !b.accept(word) {
		b.malformed()
	}
}

func (b *block) name() string {
	if !b.isName(b.at) || strings.HasPrefix(b.word(b.at), `u&`) {
		b.malformed()
	}
	b.at++
	return sqltext.Name(b.text(b.at - 1))
}

// until moves to the first of the given tokens outside brackets, and returns the text before it.
func (b *block) until(ends ...string) string {
	start := b.at
	for depth := 0; depth > 0 || !b.is(ends...); b.at++ {
		switch b.text(b.at) {
		case "(", "[":
			depth++
		case ")", "]":
			depth--
		case "":
			b.malformed()
		}
		if depth < 0 {
			b.malformed()
		}
	}
	return b.between(start, b.at)
}

func (b *block) between(start, end int) string {
	if start >= end {
		return ""
	}
	return b.lexer.Text[b.tokens[start].Start:b.tokens[end-1].End]
}

// sql analyses one SQL statement of the body.
func (b *block) sql(text string) *query {
	u := *b.sc.unit
	u.tree = b.a.parse(text, b.lexer.Escapes)
	if len(u.tree.Statements) != 1 {
		b.malformed()
	}
	q := b.a.statement(&scope{unit: &u}, u.tree.Statements[0].Stmt, false)
	b.body.result.need(q.all())
	return q
}

// asIs is the type for a value that is not converted.
const asIs = unknownType

// expression analyses the text up to one of the given tokens. As in the server, it may have a FROM.
func (b *block) expression(to catalog.OID, ends ...string) *node {
	text := b.until(ends...)
	if text == "" {
		return nil
	}
	v := b.a.assigned(b.sc, b.sql("SELECT "+text), to)
	b.body.result.need(v)
	return v
}

func (b *block) dynamic() {
	stop(refuse(Opaque, b.body.hint, "%s runs dynamic SQL, which cannot be analysed", b.body.what))
}

func (b *block) statement() {
	if b.labelled() || b.structure() || b.assignment() {
		return
	}
	start := b.at
	keyword := b.word(b.at)
	b.at++
	switch keyword {
	case "execute":
		b.dynamic()
	case "null":
	case "commit", "rollback":
		b.a.out.Commits = true
		b.until(";")
	case "perform":
		b.sql("SELECT " + b.until(";"))
	case "return":
		b.returnStatement()
	case "exit", "continue":
		if b.until("when", ";"); b.accept("when") {
			b.expression(boolType, ";")
		}
	case "assert":
		if b.expression(boolType, ",", ";"); b.accept(",") {
			b.expression(asIs, ";")
		}
	case "raise":
		b.raise()
	case "get":
		b.diagnostics()
	case "open":
		b.open()
	case "fetch", "move", "close":
		b.fetch(keyword)
	default:
		b.at = start
		b.plainSQL()
	}
	b.expect(";")
}

// labelled reads <<label>>.
func (b *block) labelled() bool {
	if !b.is("<<") {
		return false
	}
	b.at++
	b.declare(label(b.name()), 0)
	b.expect(">>")
	return true
}

// structure reads the reserved words that open, divide and close blocks, branches and loops.
func (b *block) structure() bool {
	switch keyword := b.word(b.at); keyword {
	case "begin", "loop", "else":
		b.at++
	case "declare":
		b.declarations()
	case "end":
		for b.at++; b.isName(b.at); {
			b.at++ // IF, LOOP, CASE, a label
		}
		if b.at < len(b.tokens) {
			b.expect(";")
		}
	case "if", "when", "elsif", "elseif", "exception":
		if !slices.Contains([]string{"if", "when"}, keyword) && b.startsAssignment() {
			return false
		}
		b.at++
		b.branch(keyword)
	case "case":
		b.at++
		b.caseSubject()
	case "while":
		b.at++
		b.expression(boolType, "loop")
	case "for", "foreach":
		b.at++
		b.loop()
	default:
		return false
	}
	return true
}

// caseSubject covers CASE x WHEN …, which the server runs as x IN (…).
func (b *block) caseSubject() {
	if subject := b.until("when"); subject != "" {
		v := b.sql("SELECT " + subject).at(0)
		b.body.result.need(b.a.operator(b.sc, implicitOperator("="), &v, value{}).node)
	}
}

func (b *block) branch(keyword string) {
	if keyword == "exception" {
		return
	}
	// The WHEN of a handler lists conditions: names that are no variables, and SQLSTATE '…'.
	start, handler := b.at, keyword == "when"
	b.until("then")
	for i := start; i < b.at && handler; i++ {
		isCondition := b.tokens[i].Kind == sqltext.Word && (b.word(i) == "sqlstate" || b.body.variables[b.word(i)] == nil)
		if handler = isCondition && (i+1 == b.at || b.word(i+1) == "or" || b.word(i) == "sqlstate" && b.tokens[i+1].Kind == sqltext.String); handler {
			for i+1 < b.at && b.word(i) != "or" && (b.word(i+1) == "or" || b.tokens[i+1].Kind == sqltext.String) {
				i++
			}
		}
	}
	if !handler {
		b.at = start
		b.expression(boolType, "then")
	}
	b.expect("then")
}

func (b *block) loop() {
	targets := b.targets()
	if b.accept("slice") {
		b.at++
	}
	b.expect("in")
	b.accept("array", "reverse")
	start := b.at
	var source *node
	switch cursor := b.cursors[sqltext.Name(b.text(b.at))]; {
	case b.is("execute"):
		b.dynamic()
	case cursor != nil && slices.Contains([]string{"loop", "("}, b.word(b.at+1)):
		b.at++
		source = flowing(cursor, b.cursorArguments(cursor))
	default:
		text := b.until("..", "loop")
		first := start
		for b.text(first) == "(" {
			first++
		}
		if b.is("loop") && slices.Contains([]string{"select", "with", "values", "table", "insert", "update", "delete", "merge", "explain", "show"}, b.word(first)) &&
			b.word(start-1) != "array" {
			b.into(targets, b.sql(text))
			break
		}
		b.at = start
		for source = b.expression(int4Type, "..", "by", "loop"); b.accept("..", "by"); {
			source = flowing(source, b.expression(int4Type, "by", "loop"))
		}
	}
	b.store(targets, source)
	b.expect("loop")
}

func (b *block) returnStatement() {
	if !b.accept("query") {
		b.accept("next")
		b.body.result.take(b.expression(b.body.returns, ";"))
		return
	}
	if b.is("execute") {
		b.dynamic()
	}
	b.body.result.take(b.sql(b.until(";")).values())
}

func (b *block) raise() {
	b.accept("debug", "log", "info", "notice", "warning", "exception")
	b.until(",", "using", ";") // the format, or a condition
	for b.accept(",") {
		b.expression(asIs, ",", "using", ";")
	}
	for b.accept("using", ",") {
		b.at++
		b.assignmentSign()
		b.expression(asIs, ",", ";")
	}
}

func (b *block) diagnostics() {
	for ; !b.is(";", ""); b.at++ {
		if b.is("pg_exception_detail", `"pg_exception_detail"`) {
			b.body.result.need(&node{reveals: true})
		}
	}
}

// plainSQL analyses a statement that is SQL but for an INTO that names variables.
func (b *block) plainSQL() {
	start := b.at
	b.until(";")
	end := b.at
	for i := start + 1; i < end; i++ {
		if b.word(i) != "into" || b.word(i-1) == "insert" || b.word(i-1) == "merge" {
			continue
		}
		b.at = i + 1
		b.accept("strict")
		targets := b.targets()
		q := b.sql(b.between(start, i) + " " + b.between(b.at, end))
		b.into(targets, q)
		b.at = end
		return
	}
	q := b.sql(b.between(start, end))
	if b.word(start) == "call" {
		// Any variable that is passed may be an OUT parameter.
		for i := start; i < end; i++ {
			if v := b.lookup(b.text(i)); v != nil {
				v.node.take(q.values())
			}
		}
	}
}
