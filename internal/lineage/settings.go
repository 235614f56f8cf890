package lineage

import (
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// The settings that decide how the server reads a statement.
const (
	SearchPath           = "search_path"
	Role                 = "role"
	SessionAuthorization = "session_authorization"
	ClientEncoding       = "client_encoding"
	StandardStrings      = "standard_conforming_strings"
)

// Tracked reports whether a ruling can depend on a setting, named in lower case. Those that start with
// pgepal. are how the proxy speaks to its triggers.
func Tracked(name string) bool {
	switch name {
	case SearchPath, Role, SessionAuthorization, ClientEncoding, StandardStrings:
		return true
	}
	return strings.HasPrefix(name, "epal.") || strings.HasPrefix(name, "pgepal.")
}

func (a *analyzer) set(sc *scope, s *pg.VariableSetStmt, top bool) *node {
	e := Effect{Name: sqltext.Fold(s.Name), Local: s.IsLocal}
	switch s.Kind {
	case pg.VariableSetKind_VAR_RESET_ALL:
		return a.effect(sc, top, "RESET ALL", Effect{Kind: ResetAll})
	case pg.VariableSetKind_VAR_RESET, pg.VariableSetKind_VAR_SET_DEFAULT:
		e.Kind = Reset
	case pg.VariableSetKind_VAR_SET_CURRENT:
		e.Kind = KeepCurrent
	default:
		var parts []string
		for _, n := range s.Args {
			operand, _ := constant(n)
			if e.Name == SearchPath && n.GetAConst().GetSval() != nil {
				operand.Text = sqltext.QuoteName(operand.Text)
			}
			parts = append(parts, operand.Text)
		}
		e.Kind, e.Value = Set, strings.Join(parts, ", ")
	}
	if !Tracked(e.Name) {
		return nil
	}
	return a.effect(sc, top, "a change of "+e.Name, e)
}

// constant reads a literal or a parameter, under a cast that leaves it as it is.
func constant(n *pg.Node) (Operand, bool) {
	if cast := n.GetTypeCast(); cast != nil {
		names := stringsOf(cast.TypeName.Names)
		if cast.TypeName.Typmods != nil || cast.TypeName.ArrayBounds != nil || len(names) > 1 && names[0] != "pg_catalog" ||
			!slices.Contains([]string{"text", "varchar", "bool"}, names[len(names)-1]) {
			return Operand{}, false
		}
		n = cast.Arg
	}
	if p := n.GetParamRef(); p != nil {
		return Operand{Param: int(p.Number)}, p.Number > 0
	}
	c := n.GetAConst()
	switch v := c.GetVal().(type) {
	case *pg.A_Const_Sval:
		return Operand{Text: v.Sval.Sval}, true
	case *pg.A_Const_Ival:
		return Operand{Text: strconv.Itoa(int(v.Ival.Ival))}, true
	case *pg.A_Const_Fval:
		return Operand{Text: v.Fval.Fval}, true
	case *pg.A_Const_Boolval:
		return Operand{Text: strconv.FormatBool(v.Boolval.Boolval)}, true
	}
	return Operand{Null: true}, c.GetIsnull()
}

// onlySets notes the calls of a SELECT that runs each of its outputs exactly once. Only there can a
// set_config be followed.
func (a *analyzer) onlySets(s *pg.SelectStmt) bool {
	if s.Op != pg.SetOperation_SETOP_NONE || s.FromClause != nil || s.WhereClause != nil || s.HavingClause != nil ||
		s.GroupClause != nil || s.LimitCount != nil || s.LimitOffset != nil || s.WithClause != nil || s.SortClause != nil ||
		s.DistinctClause != nil || s.WindowClause != nil {
		return false
	}
	var calls []*pg.FuncCall
	for _, n := range s.TargetList {
		target := n.GetResTarget().Val
		f := target.GetFuncCall()
		if _, fixed := constant(target); !fixed && (f == nil || !slices.Contains([]string{"set_config", "current_setting"}, lastName(f.Funcname))) {
			return false
		}
		calls = append(calls, f)
	}
	a.followable = calls
	return true
}

// noteSetsNothing knows how pg_dump sets something only if the server has it:
// SELECT set_config(name, …) FROM pg_settings WHERE name = 'a setting that we do not follow'.
func (a *analyzer) noteSetsNothing(s *pg.SelectStmt) {
	if len(s.TargetList) != 1 || len(s.FromClause) != 1 || s.WithClause != nil {
		return
	}
	isName := func(n *pg.Node) bool { return slices.Equal(stringsOf(n.GetColumnRef().GetFields()), []string{"name"}) }
	f, from, test := s.TargetList[0].GetResTarget().Val.GetFuncCall(), s.FromClause[0].GetRangeVar(), s.WhereClause.GetAExpr()
	if name := test.GetRexpr().GetAConst().GetSval(); name != nil && !Tracked(sqltext.Fold(name.Sval)) &&
		len(f.GetArgs()) == 3 && isName(f.Args[0]) && from.GetRelname() == "pg_settings" && from.Alias == nil &&
		test.Kind == pg.A_Expr_Kind_AEXPR_OP && slices.Equal(stringsOf(test.Name), []string{"="}) && isName(test.Lexpr) {
		a.setsNothing = f
	}
}

func (a *analyzer) equalIsBuiltin(sc *scope) bool {
	for _, op := range a.operatorsNamed(sc, catalog.Name{Name: "="}) {
		if op.Left == textType && op.Right == textType {
			return op.Schema == "pg_catalog"
		}
	}
	return false
}

// checkOnlySets makes sure that nothing runs between or after the changes that we follow.
func (a *analyzer) checkOnlySets() {
	if len(a.out.Effects) > 0 && (len(a.named) > 0 || len(a.bodies) > 0) {
		stop(cannotFollow())
	}
}

func cannotFollow() *node {
	return refuse(Opaque, "Use SET, or a SELECT of nothing but set_config calls whose arguments are literals or parameters.",
		"this set_config might change search_path, the role or an epal setting in a way that cannot be followed")
}

func (a *analyzer) setConfig(sc *scope, c call) *node {
	a.out.Literal = true
	if c.syntax == nil || len(c.syntax.Args) != 3 {
		return cannotFollow()
	}
	if c.syntax == a.setsNothing && c.args[0].origin != nil && c.args[0].origin.item.rel.OID.Builtin() && a.equalIsBuiltin(sc) {
		return nil
	}
	e, readable := Effect{Kind: SetConfig}, true
	for i, arg := range c.syntax.Args {
		var fixed bool
		e.Args[i], fixed = constant(arg)
		// Any other type, even one called text, could be converted by a function.
		fixed = fixed && slices.Contains([]catalog.OID{0, unknownType, textType, varcharType, boolType}, c.args[i].typ) && c.args[i].node == nil
		if p := e.Args[i].Param; p > 0 && p <= len(sc.unit.params) {
			t := sc.unit.params[p-1].typ
			fixed = fixed && (t == 0 || t == unknownType || t == textType || t == varcharType || t == boolType && i == 2)
		}
		if name := e.Args[0]; i == 0 && fixed && name.Param == 0 && !Tracked(sqltext.Fold(name.Text)) {
			return nil
		}
		readable = readable && fixed && (e.Args[i].Param == 0 || a.out.Executes == "")
	}
	if !readable || !slices.Contains(a.followable, c.syntax) {
		n := cannotFollow()
		if b := sc.unit.body; b != nil {
			n.refusal.Message += ", " + sc.unit.fixed
			n.refusal.Hint += " " + b.hint
		}
		return n
	}
	a.out.Effects = append(a.out.Effects, e)
	return nil
}
