package lineage

import (
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// withoutVoids returns the other calls that the server might make of this one. It drops an argument that
// is a parameter of type void, and an undeclared parameter gets that type from a cast or from another use.
func (a *analyzer) withoutVoids(sc *scope, c call, overloads []*catalog.Function) []call {
	const maxCalls = 1024
	if c.syntax.AggWithinGroup || !slices.ContainsFunc(overloads, func(f *catalog.Function) bool { return len(f.Inputs)-f.Optional < len(c.args) }) {
		return nil
	}
	all := []call{c}
	for i := len(c.args) - len(c.names) - 1; i >= 0; i-- {
		if t := c.args[i].typ; t != voidType && (t != 0 || sc.unit.body != nil || !usedAgain(sc, c.written[i].GetParamRef())) {
			continue
		}
		for _, shorter := range all {
			shorter.args = slices.Delete(slices.Clone(shorter.args), i, i+1)
			shorter.written = slices.Delete(slices.Clone(shorter.written), i, i+1)
			a.spend(len(all) * len(c.args))
			// Calls with the same types go to the same overloads.
			if !slices.ContainsFunc(all, func(seen call) bool {
				return slices.EqualFunc(seen.args, shorter.args, func(x, y value) bool { return x.typ == y.typ })
			}) {
				all = append(all, shorter)
			}
		}
		if len(all) > maxCalls {
			stop(refuse(Opaque, "Declare the parameters' types, or cast them.", "too many arguments of %s are parameters of no known type", c.name.Name))
		}
	}
	return all[1:]
}

// usedAgain reports whether a parameter stands in the text more than once.
func usedAgain(sc *scope, param *pg.ParamRef) bool {
	if param == nil {
		return false
	}
	for sc.parent != nil {
		sc = sc.parent
	}
	if sc.paramUses == nil {
		sc.paramUses = map[int]int{}
		l := sqltext.Lexer{Text: sc.unit.tree.Text, Escapes: sc.unit.tree.Dialect.Escapes}
		for t := l.Next(); t.Kind != sqltext.EOF; t = l.Next() {
			if t.Kind == sqltext.Param {
				number, _ := strconv.Atoi(l.Of(t)[1:])
				sc.paramUses[number]++
			}
		}
	}
	return sc.paramUses[int(param.Number)] != 1
}
