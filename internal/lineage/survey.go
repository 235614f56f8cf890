package lineage

import (
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Stored returns what the mapping says of the rows and of each column that one table itself holds, as reads of them.
func Stored(env *Env, rel *catalog.Relation) []Access {
	a := newAnalyzer(env)
	list := accessList{at: map[accessKey]int{}}
	for _, c := range append([]*catalog.Column{{}}, rel.Columns...) {
		for _, h := range a.holdings(rel, c.Name) {
			// What a generated column lacks, its sources lack.
			list.add(Access{Table: mapping.Name(h.table), Column: c.Name, Op: mapping.Select, Categories: h.categories, Unmapped: h.unmapped && !c.Generated})
		}
	}
	return list.all
}

// Calling returns why any call of a function would be refused, or nil.
func Calling(env *Env, f *catalog.Function) *Refusal {
	a := newAnalyzer(env)
	return a.refusalOf(func(sc *scope) *node { return a.invoke(sc, f, nil) })
}

// refusalOf analyses code that no statement of a client's shows.
func (a *analyzer) refusalOf(analyse func(*scope) *node) (refusal *Refusal) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case *Refusal:
			refusal = cause
		default:
			refusal = &Refusal{Reason: Opaque, Message: "pgepal failed to analyse it"}
		}
	}()
	a.collect(needing(analyse(&scope{unit: &unit{text: a.out.Text, runtime: runtime{a.SearchPath, a.Role}}})))
	return a.out.Refusal
}

// Trigger is a trigger of the DBA's on a table.
type Trigger struct {
	Table       *catalog.Relation
	Function    *catalog.Function
	Arguments   []string
	Transitions []string // the names that REFERENCING gives
}

// Firing returns a Flow if a trigger copies data to where it loses its category, another refusal if that cannot
// be told, and else nil. The proxy trusts triggers, and never asks.
func Firing(env *Env, t *Trigger) *Refusal {
	a := newAnalyzer(env)
	a.trigger = t
	return a.refusalOf(func(sc *scope) *node {
		if !t.Function.OID.Builtin() {
			return a.invoke(sc, t.Function, nil)
		}
		if !strings.HasPrefix(t.Function.Name.Name, "tsvector_update_trigger") || len(t.Arguments) < 3 {
			return nil
		}
		var sources []*node
		for _, column := range t.Arguments[2:] {
			sources = append(sources, t.read(column))
		}
		return a.copyInto(t.Table, t.Arguments[0], flowing(sources...))
	})
}

func (t *Trigger) read(column string) *node {
	return &node{use: &use{rel: t.Table, column: column, op: mapping.Select}}
}

func (a *analyzer) declareTriggerVariables(b *body) {
	for _, name := range []string{"new", "old"} {
		row := &shape{}
		for _, c := range a.trigger.Table.Columns {
			row.columns = append(row.columns, column{name: c.Name, value: value{typ: c.Type, node: a.trigger.read(c.Name)}})
		}
		b.variables[name] = &variable{value: value{typ: a.trigger.Table.RowType, row: row, node: &node{from: []*node{row.values()}}}}
	}
	for name := range strings.FieldsSeq("name when level op relid relname table_name table_schema nargs argv") {
		b.variables["tg_"+name] = &variable{value: value{node: &node{}}}
	}
}
