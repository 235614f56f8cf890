package lineage

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
)

// handling says what is done with a column right where it is named.
type handling bool

const (
	computedWith handling = false
	// passedOn is a column that is only output, or given to an operator that cannot fail.
	passedOn handling = true
)

func endsInStar(list []*pg.Node) bool { return len(list) > 0 && list[len(list)-1].GetAStar() != nil }

func (a *analyzer) columnRef(sc *scope, ref *pg.ColumnRef, how handling) value {
	parts := stringsOf(ref.Fields)
	star := endsInStar(ref.Fields)
	if star {
		parts = parts[:len(parts)-1]
	}
	v, found := a.namedColumn(sc, ref, parts, star, how)
	// Which of a column and a variable wins depends on the language and on a setting, so both count.
	if variable, is := a.variable(sc, parts); is {
		if !found {
			return variable
		}
		return value{node: flowing(v.node, variable.node)}
	}
	if found {
		return v
	}
	if len(parts) == 1 && !star {
		sc.fail("42703", ref.Location, `column "%s" does not exist`, parts[0])
	}
	table := parts
	if !star {
		table = parts[:len(parts)-1]
	}
	if it, _ := a.findItem(sc, a.qualified(sc, table, ref.Location), ref.Location); it == nil {
		sc.fail("42P01", ref.Location, `missing FROM-clause entry for table "%s"`, table[len(table)-1])
	}
	sc.fail("42703", ref.Location, "column %s does not exist", strings.Join(parts[len(parts)-2:], "."))
	return value{}
}

func (a *analyzer) namedColumn(sc *scope, ref *pg.ColumnRef, parts []string, star bool, how handling) (value, bool) {
	if len(parts) == 1 && !star {
		m := a.findColumn(sc, parts[0], ref.Location, true)
		v := m.value
		if m.sure {
			a.noteColumn(sc, m.scope, ref, m.column, how)
		} else if it, where := a.findItem(sc, catalog.Name{Name: parts[0]}, ref.Location); it != nil {
			v, m.sure = a.wholeRow(sc, where, ref, it, 0), true
		}
		if m.maybe != nil {
			a.exposed = append(a.exposed, m.maybe)
			return value{node: flowing(v.node, m.maybe)}, true
		}
		return v, m.sure
	}
	table := parts
	if !star {
		table = parts[:len(parts)-1]
	}
	if sc.unit.body != nil && len(table) > 2 {
		return value{}, false // a label, a record and its fields
	}
	it, where := a.findItem(sc, a.qualified(sc, table, ref.Location), ref.Location)
	if it == nil {
		return value{}, false
	}
	if star {
		return a.wholeRow(sc, where, ref, it, len(table)), true
	}
	name := parts[len(parts)-1]
	switch found := a.lookup(it, name); {
	case it.open != nil:
	case len(found) > 1:
		sc.fail("42702", ref.Location, `column reference "%s" is ambiguous`, name)
	case len(found) == 1:
		a.noteColumn(sc, where, ref, found[0], how)
		return found[0].value, true
	}
	// t.f is also a way to write f(t).
	if it.open == nil && len(a.functionsNamed(sc, catalog.Name{Name: name})) == 0 && a.findType(sc, catalog.Name{Name: name}) == nil {
		return value{}, false
	}
	return a.field(sc, a.wholeRow(sc, where, ref, it, len(table)), name, ref.Location)
}

// noteColumn records a reference for rewriting.
func (a *analyzer) noteColumn(sc, where *scope, ref *pg.ColumnRef, c column, how handling) {
	exposed := a.noteUse(sc, where, c.node, how)
	if c.owner != nil && c.owner.unmaskable {
		a.unmaskable = append(a.unmaskable, c.node)
	}
	if c.owner != nil && c.owner.site != nil {
		c.owner.site.Refs = append(c.owner.site.Refs, &Ref{
			Offset: sc.unit.tree.Offset(ref.Location), Column: c.origin.column, Qualifier: len(ref.Fields) - 1,
			Clause: where.level.clause, Exposed: exposed, Shadowed: shadowed(sc, c.owner),
		})
	}
}

// noteUse reports whether an expression might get the value from a row that a filter has yet to remove.
func (a *analyzer) noteUse(sc, where *scope, n *node, how handling) bool {
	outer := where.level != sc.level
	if outer {
		where.level.outside++
	}
	exposed := where.level.clause == Condition && (how == computedWith || outer)
	if exposed {
		a.exposed = append(a.exposed, n)
	}
	return exposed
}

func (a *analyzer) wholeRow(sc, where *scope, ref *pg.ColumnRef, it *item, qualifier int) value {
	a.spend(len(it.columns) * 5)
	v := value{typ: recordType, node: it.values(), row: &it.shape}
	exposed := a.noteUse(sc, where, v.node, computedWith)
	if it.unmaskable {
		a.unmaskable = append(a.unmaskable, v.node)
	}
	for _, c := range it.columns {
		if c.owner != nil && c.owner.site != nil {
			c.owner.site.WholeRow = true
		}
	}
	switch {
	case it.scalar && it.open == nil:
		return it.columns[0].value
	case it.open != nil:
		v.typ = 0
	case it.rel != nil:
		v.typ = it.rel.RowType
	}
	if it.site != nil {
		it.site.Refs = append(it.site.Refs, &Ref{
			Offset: sc.unit.tree.Offset(ref.Location), Qualifier: qualifier,
			Clause: where.level.clause, Exposed: exposed, Shadowed: shadowed(sc, it),
		})
	}
	return v
}

// fieldsOf returns the fields of a composite value.
func (a *analyzer) fieldsOf(v value) *shape {
	s := &shape{}
	if v.row != nil {
		for _, c := range v.row.columns {
			s.columns = append(s.columns, column{name: c.name, value: value{typ: c.typ, row: c.row, node: flowing(c.node, needing(v.node))}})
		}
		s.open = v.row.open
		return s
	}
	if t := a.cat.Type(a.base(v.typ)); t != nil {
		if rel := a.cat.RelationByOID(t.Relation); rel != nil && a.Batch.relation(rel.Name) == nil && !a.Batch.unsettles(rel.Name.Name) {
			for _, c := range rel.Columns {
				s.columns = append(s.columns, column{name: c.Name, value: value{typ: c.Type, node: v.node}})
			}
			return s
		} else if rel == nil && t.Kind != 'p' {
			return s
		}
	}
	s.open = &node{from: []*node{v.node}}
	return s
}

// field selects a field of a value, or else calls the function of that name on it.
func (a *analyzer) field(sc *scope, v value, name string, location int32) (value, bool) {
	fields := a.fieldsOf(v)
	if i := slices.IndexFunc(fields.columns, func(c column) bool { return c.name == name }); i >= 0 && fields.open == nil {
		return fields.columns[i].value, true
	}
	called, found := a.callNamed(sc, call{name: catalog.Name{Name: name}, args: []value{v}, location: location, unspelt: true})
	if fields.open != nil {
		return value{node: flowing(v.node, called.node)}, true
	}
	return called.value, found
}

func (a *analyzer) indirection(sc *scope, v value, steps []*pg.Node) value {
	for i, step := range steps {
		switch s := step.Node.(type) {
		case *pg.Node_String_:
			next, found := a.field(sc, v, s.String_.Sval, -1)
			if !found {
				sc.fail("42703", -1, `could not identify column "%s" in record data type`, s.String_.Sval)
			}
			v = next
		case *pg.Node_AIndices:
			v = value{typ: v.typ, node: flowing(v.node, a.operand(sc, s.AIndices.Lidx).node, a.operand(sc, s.AIndices.Uidx).node)}
			if i+1 < len(steps) && steps[i+1].GetAIndices() != nil {
				continue
			}
			sliced := false
			for j := i; j >= 0 && steps[j].GetAIndices() != nil; j-- {
				sliced = sliced || steps[j].GetAIndices().IsSlice
			}
			switch container := a.base(v.typ); {
			case container == jsonbType, sliced && a.element(container) != 0 && !isVector(container):
				v.typ = container
			case sliced:
				v.typ = 0
			default:
				v.typ = a.element(v.typ)
			}
		}
	}
	return v
}

// expandStar returns the columns of an expression that ends in *, or nil for any other.
func (a *analyzer) expandStar(sc *scope, n *pg.Node) *shape {
	if ind := n.GetAIndirection(); ind != nil && endsInStar(ind.Indirection) {
		return a.fieldsOf(a.indirection(sc, a.expr(sc, ind.Arg), ind.Indirection))
	}
	ref := n.GetColumnRef()
	if ref == nil || !endsInStar(ref.Fields) {
		return nil
	}
	all, where := &shape{}, sc
	if parts := stringsOf(ref.Fields[:len(ref.Fields)-1]); len(parts) > 0 {
		var it *item
		if it, where = a.findItem(sc, a.qualified(sc, parts, ref.Location), ref.Location); it == nil {
			return a.fieldsOf(a.columnRef(sc, ref, passedOn))
		}
		if it.unmaskable {
			a.unmaskable = append(a.unmaskable, it.values())
		}
		all.extend(&it.shape)
	} else {
		if len(sc.items) == 0 {
			sc.fail("42601", ref.Location, "SELECT * with no tables specified is not valid")
		}
		for _, it := range sc.items {
			if !it.qualifiedOnly {
				all.extend(&it.shape)
			}
		}
	}
	a.spend(len(all.columns) * perColumn)
	all.columns = slices.DeleteFunc(all.columns, func(c column) bool { return c.unstarred })
	a.noteUse(sc, where, all.values(), passedOn)
	a.noteStar(sc, where, ref, all)
	return all
}

func (a *analyzer) noteStar(sc, where *scope, ref *pg.ColumnRef, all *shape) {
	star := &Star{Offset: sc.unit.tree.Offset(ref.Location), Clause: where.level.clause}
	writable := all.open == nil
	var last *item
	for _, c := range all.columns {
		out := StarColumn{Name: c.name}
		if c.owner == nil {
			writable = writable && where == sc && len(ref.Fields) == 1
		} else {
			out.Qualifier, out.Site = c.owner.name, c.owner.site
			writable = writable && c.owner.name != "" && (c.owner == last || !shadowed(sc, c.owner))
			if out.Site != nil {
				out.Column = c.origin.column
				if !slices.Contains(out.Site.Stars[max(0, len(out.Site.Stars)-1):], star) {
					out.Site.Stars = append(out.Site.Stars, star)
				}
			}
		}
		last = c.owner
		star.Columns = append(star.Columns, out)
	}
	if !writable {
		star.Columns = nil
	}
}
