package mapping

import (
	"cmp"
	"strings"

	"gopkg.in/yaml.v3"
)

var (
	requiredOps = []Op{Select, Insert, Update, Delete}
	opKeys      = []string{string(Select), string(Insert), string(Update), string(Delete), string(CopyOut)}
)

func (l *loader) actions(n *yaml.Node) map[Op]string {
	s := l.section(n, "actions", opKeys...)
	for _, op := range requiredOps {
		s.require(string(op), "ACTION-OF-THE-VOCABULARY")
	}
	actions := map[Op]string{}
	for key, value := range s.values {
		if !isNull(value) {
			actions[Op(key)] = l.term(value, l.text(value, key), action)
		}
	}
	return actions
}

// byName reads a map whose keys are written as in SQL.
func byName[T any](r *reader, n *yaml.Node, what string, read func(entry) T) map[Name]T {
	values, first := map[Name]T{}, map[Name]entry{}
	for _, e := range r.entries(n, what+"s") {
		value := read(e)
		name, err := parseName(e.name, what == "function")
		if err != nil {
			r.fail(e.key, "%q is not a %s's name: %v", e.name, what, err)
			continue
		}
		name.Schema = cmp.Or(name.Schema, "public")
		if earlier, repeated := first[name]; repeated {
			r.fail(e.key, "%s and %s on line %d are both the %s %s; keep one", e.name, earlier.name, earlier.key.Line, what, name)
			continue
		}
		if e.key.Style == yaml.DoubleQuotedStyle && !strings.ContainsAny(e.name, `".`) && e.name != fold(e.name) {
			r.warn(e.key.Line, `"%s" means %s, because YAML takes the quotes away; write public."%[1]s" to keep the capitals`, e.name, name)
		}
		values[name], first[name] = value, e
	}
	return values
}

func (l *loader) tables(n *yaml.Node) map[Name]*Table { return byName(l.reader, n, "table", l.table) }

func (l *loader) table(e entry) *Table {
	table := &Table{Line: e.key.Line, SubjectKind: "default", Columns: map[string]*Column{}}
	if isNone(e.value) {
		table.Others = &Column{Line: e.key.Line}
		return table
	}
	if !is(e.value, yaml.MappingNode) {
		l.fail(e.key, `table %s must be none, or list its columns; to give them all one category, write {columns: {"*": CATEGORY}}`, e.name)
		return table
	}
	s := l.section(e.value, "table "+e.name, "rows", "subject", "subject_kind", "columns", "containers", "metadata")
	table.Rows = l.categories(s.get("rows"), "rows")
	table.Subject = truncate(l.text(s.get("subject"), "subject"))
	table.SubjectKind = cmp.Or(l.text(s.get("subject_kind"), "subject_kind"), table.SubjectKind)
	if s.get("subject_kind") != nil {
		s.require("subject", "id")
	}
	for _, c := range l.entries(s.get("columns"), "the columns of "+e.name) {
		column, name := l.column(c), truncate(c.name)
		switch earlier := table.Columns[name]; {
		case name == "*":
			table.Others = column
		case name == "":
			l.fail(c.key, "a column of %s has no name", e.name)
		case earlier != nil:
			l.fail(c.key, "column %q is the one on line %d, since PostgreSQL cuts names to %d bytes; keep one", c.name, earlier.Line, longestIdentifier)
		default:
			table.Columns[name] = column
		}
	}
	table.Containers = l.rowContainers(s.get("containers"))
	table.Metadata = l.bags(s.get("metadata"), "metadata")
	for id := range table.Metadata {
		if table.Containers[id] != nil {
			l.fail(s.get("metadata"), "the container %s is under both containers and metadata; it is either the row's or the table's", id)
		}
	}
	return table
}

func (l *loader) column(e entry) *Column {
	column := &Column{Line: e.key.Line}
	if !is(e.value, yaml.MappingNode) {
		column.Categories = l.categories(e.value, "column "+e.name)
		return column
	}
	s := l.section(e.value, "column "+e.name, "category", "mask", "accepts")
	column.Categories = l.categories(s.require("category", "none"), "category")
	column.Accepts = l.terms(s.get("accepts"), dataCategory)
	if mask := s.get("mask"); !isNull(mask) { // YAML's NULL is SQL's, and the default
		column.Mask = l.text(mask, "mask")
	}
	return column
}

// categories reads a data category, a list of them, or none. "No personal data" must be said, never left to be inferred.
func (l *loader) categories(n *yaml.Node, what string) []string {
	if n == nil || isNone(n) {
		return nil
	}
	if len(items(n)) == 0 {
		l.fail(n, "%s has no data category; give one, or write none", what)
	}
	return l.terms(n, dataCategory)
}

func (l *loader) functions(n *yaml.Node) map[Name]*Function {
	return byName(l.reader, n, "function", l.function)
}

func (l *loader) function(e entry) *Function {
	function := &Function{Line: e.key.Line, Categories: map[Op][]string{}}
	if isNone(e.value) {
		return function
	}
	if !is(e.value, yaml.MappingNode) || len(resolve(e.value).Content) == 0 {
		l.fail(e.key, "function %s must be none, or say what it does: {select: [CATEGORY, ...], update: [...]}", e.name)
		return function
	}
	for key, value := range l.section(e.value, "function "+e.name, opKeys[:len(requiredOps)]...).values {
		if is(value, yaml.SequenceNode) && len(items(value)) == 0 {
			continue
		}
		if categories := l.categories(value, key); categories != nil {
			function.Categories[Op(key)] = categories
		}
	}
	return function
}
