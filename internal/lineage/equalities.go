package lineage

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/pgepal/pgepal/internal/catalog"
)

// spreadLaziness follows the planner, which takes a = b and b = c to mean a = c. If c can fail, so can
// the comparison of a with b, in the scan of a.
func (a *analyzer) spreadLaziness(all []*conjunct) {
	equated, members := map[*node][]*conjunct{}, map[*conjunct][]*node{}
	var lazy []*conjunct
	for _, t := range all {
		members[t] = a.equatedBy(t)
		for _, n := range members[t] {
			equated[n] = append(equated[n], t)
		}
		if a.out.Text.equatesLate && members[t] != nil && t.passesOn() {
			t.lazy = true
		}
		if t.lazy || !t.tame {
			lazy = append(lazy, t)
		}
	}
	for i := 0; i < len(lazy); i++ {
		for _, n := range members[lazy[i]] {
			for _, t := range equated[n] {
				if !t.lazy && t.passesOn() {
					t.lazy, lazy = true, append(lazy, t)
				}
			}
			delete(equated, n)
		}
	}
}

// passesOn is false for a comparison with a constant.
func (t *conjunct) passesOn() bool { return len(t.columns) > 1 || t.whole.GetSubLink() != nil }

// equatedBy returns the values that a conjunct may declare equal to something. Those that come from no table cannot
// be told apart, and nil stands for them all.
func (a *analyzer) equatedBy(t *conjunct) (members []*node) {
	if t.whole.GetSubLink().GetSubLinkType() == pg.SubLinkType_ANY_SUBLINK || t.whole != nil && (t.lazy || !t.tame) && a.hidesEquality(t.whole) {
		return append(a.reach([]*node{t.result}, values), nil)
	}
	if e := t.whole.GetAExpr(); e != nil && !isEquality(e) || t.whole.GetNullTest() != nil {
		return nil
	}
	for _, column := range t.columns {
		made := a.reach([]*node{column}, values)
		members = append(members, made...)
		if sitesOf(made) == nil || slices.ContainsFunc(made, func(n *node) bool { _, is := a.out.Text.inlined[n]; return is }) {
			members = append(members, nil)
		}
	}
	return members
}

// isEquality counts <>, which NOT turns into one.
func isEquality(e *pg.A_Expr) bool { return lastName(e.Name) == "=" || lastName(e.Name) == "<>" }

// hidesEquality reports whether a test may simplify to the equality of a column which is not plainly its operand,
// as (a = b) = true does, or the call of a function that the planner inlines.
func (a *analyzer) hidesEquality(n *pg.Node) bool {
	switch e := n.Node.(type) {
	case *pg.Node_BoolExpr:
		return slices.ContainsFunc(e.BoolExpr.Args, a.hidesEquality)
	case *pg.Node_NullTest, *pg.Node_SubLink, *pg.Node_ColumnRef:
		return false
	case *pg.Node_AExpr:
		if len(a.bodies) > 0 || !isEquality(e.AExpr) {
			return len(a.bodies) > 0
		}
		if fields := byField(e.AExpr); fields != nil {
			return a.hidesEquality(fields)
		}
		return slices.ContainsFunc([]*pg.Node{e.AExpr.Lexpr, e.AExpr.Rexpr}, func(operand *pg.Node) bool {
			return operand.GetColumnRef() == nil && operand.GetTypeCast().GetArg().GetColumnRef() == nil && a.mayVanish(operand)
		})
	}
	return a.mayVanish(n)
}

// mayVanish reports whether the planner might reduce an expression to a column, or an equality, inside it.
func (a *analyzer) mayVanish(n *pg.Node) bool {
	switch e := n.GetNode().(type) {
	case *pg.Node_TypeCast:
		return a.mayVanish(e.TypeCast.Arg)
	case *pg.Node_AExpr:
		if len(a.bodies) == 0 && !isEquality(e.AExpr) {
			return false
		}
	case *pg.Node_FuncCall:
		// A type's name is a cast.
		name := catalog.Name{Schema: "pg_catalog", Name: lastName(e.FuncCall.Funcname)}
		if len(a.bodies) == 0 && a.cat.Functions(name) != nil && a.cat.TypeNamed(name) == nil {
			return false
		}
	}
	return namesColumn(n, func(*pg.Node) bool { return false })
}

// equatedLate covers HAVING. What is left of it without an aggregate moves into WHERE, and may be an equality.
func (a *analyzer) equatedLate(sc *scope, n *pg.Node) {
	if namesColumn(n, func(part *pg.Node) bool { return a.staysPut(sc, part) }) {
		a.out.Text.equatesLate = true
	}
}

// namesColumn reports whether an expression does, outside its subqueries and the parts that are skipped.
func namesColumn(n *pg.Node, skip func(*pg.Node) bool) bool {
	var search func(m protoreflect.Message) bool
	search = func(m protoreflect.Message) (found bool) {
		if part, is := m.Interface().(*pg.Node); is && (part.GetColumnRef() != nil || part.GetSubLink() != nil || skip(part)) {
			return part.GetColumnRef() != nil
		}
		m.Range(func(f protoreflect.FieldDescriptor, v protoreflect.Value) bool {
			switch {
			case f.Message() == nil:
			case f.IsList():
				for i := 0; i < v.List().Len() && !found; i++ {
					found = search(v.List().Get(i).Message())
				}
			default:
				found = search(v.Message())
			}
			return !found
		})
		return found
	}
	return n != nil && search(n.ProtoReflect())
}
