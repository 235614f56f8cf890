package rewrite

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// Expression turns an expression of the mapping, from lineage.Expression, into SQL whose every name
// means the same under the client's search_path.
func (r *Rewriter) Expression(text *lineage.Text) (sql RowSQL, refusal *lineage.Refusal) {
	defer catch(&refusal)
	s := r.splicer(text.SQL, text)
	s.pinNames()
	row := text.Sites[0]
	if len(row.Stars) > 0 {
		cannot("Name the columns.", "an expression in the mapping of %s uses *", row.Group)
	}
	for _, ref := range row.Refs {
		from := s.at(ref.Offset)
		switch to := s.dotted(from); {
		case ref.Column != "":
			s.replace(from, to, rowMark+"."+sqltext.QuoteName(ref.Column))
		case ref.Qualifier == 0 || s.token(to-1) == "*":
			s.replace(from, to, rowMark+".*")
		default:
			cannot("Write f(t).", "an expression in the mapping of %s calls a function as t.f", row.Group)
		}
	}
	for _, rel := range text.Reads {
		r.need(rel)
	}
	return RowSQL{strings.TrimSpace(strings.TrimPrefix(s.spliced(), "SELECT")), text.Subqueries}, nil
}

// pinNames qualifies the names in the DBA's text, and makes its strings mean the same whatever
// standard_conforming_strings is.
func (s *splicer) pinNames() {
	var operators []Change
	add := func(list *[]Change, c Change) {
		if !slices.Contains(*list, c) {
			*list = append(*list, c)
		}
	}
	for _, pin := range s.text.Pins {
		spelt := !pin.Implicit && pin.Schema != "" && pin.Offset >= 0
		switch {
		case pin.Kind != lineage.PinOperator && spelt:
			add(&s.inner, Change{pin.Offset, pin.Offset, sqltext.QuoteName(pin.Schema) + "."})
		case !s.captured(pin):
		case spelt && s.tokens[s.at(pin.Offset)].Kind == sqltext.Operator:
			add(&operators, Change{pin.Offset, pin.Offset + len(pin.Name), " OPERATOR(" + sqltext.QuoteName(pin.Schema) + "." + pin.Name + ") "})
		default:
			s.misled(pin.Name)
		}
	}
	if operators != nil {
		// OPERATOR() has one precedence for all, so the text must group as it did.
		slices.SortFunc(operators, func(a, b Change) int { return a.Start - b.Start })
		if outline(s.lexer.Text) != outline(Apply(s.lexer.Text, operators)) {
			s.misled("an operator")
		}
		s.inner = append(s.inner, operators...)
	}
	for _, t := range s.tokens {
		if text := s.lexer.Of(t); t.Kind == sqltext.String && text[0] == '\'' && strings.Contains(text, `\`) {
			s.inner = append(s.inner, Change{t.Start, t.End, " E" + strings.ReplaceAll(text, `\`, `\\`)})
		}
	}
}

func (s *splicer) misled(name string) {
	cannot("Use the default search_path.", "under this search_path, %s would not mean in a row filter what it means to the DBA", name)
}

// captured reports whether an unqualified operator or function might be another under the client's path.
// An extension's are no threat: they are for its own types.
func (s *splicer) captured(pin lineage.Pin) bool {
	if pin.Schema != "" && !slices.Contains(s.Path.Schemas, pin.Schema) {
		return true
	}
	foreign := func(f *catalog.Function, builtin bool) bool {
		return f == nil || f.Extension == "" && !builtin
	}
	for _, in := range s.Path.Schemas {
		name := catalog.Name{Schema: in, Name: pin.Name}
		switch {
		case in == pin.Schema || in == "pg_catalog" && (pin.Schema == "" || slices.Index(s.Path.Schemas, in) < slices.Index(s.Path.Schemas, pin.Schema)):
		case in == catalog.TempSchema:
		case pin.Kind == lineage.PinOperator:
			if slices.ContainsFunc(s.Catalog.Operators(name), func(op *catalog.Operator) bool {
				return foreign(s.Catalog.Function(op.Function), in == "pg_catalog")
			}) {
				return true
			}
		case slices.ContainsFunc(s.Catalog.Functions(name), func(f *catalog.Function) bool { return foreign(f, f.OID.Builtin()) }):
			return true
		}
	}
	return false
}

// outline returns how a text's expressions nest, without their names.
func outline(sql string) string {
	tree, err := sqltext.Parse(sql, sqltext.Dialect{})
	if err != nil {
		return ""
	}
	var b strings.Builder
	var walk func(m protoreflect.Message)
	walk = func(m protoreflect.Message) {
		b.WriteString("(" + string(m.Descriptor().Name()))
		for i, fields := 0, m.Descriptor().Fields(); i < fields.Len(); i++ {
			switch f := fields.Get(i); {
			case f.Message() == nil || !m.Has(f) || f.Name() == "name" || f.Name() == "oper_name":
			case f.IsList():
				for j := range m.Get(f).List().Len() {
					walk(m.Get(f).List().Get(j).Message())
				}
			default:
				walk(m.Get(f).Message())
			}
		}
		b.WriteString(")")
	}
	walk(tree.Statements[0].ProtoReflect())
	return b.String()
}
