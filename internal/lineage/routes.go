package lineage

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// mostRoutes bounds the routes of one access.
const mostRoutes = 4

// hop names a node that routes lead through.
func (a *analyzer) hop(n *node, kind string, name catalog.Name) {
	if a.hops != nil {
		a.hops[n] = kind + short(name)
	}
}

func short(name catalog.Name) string { return strings.TrimPrefix(display(name), "public.") }

// trace finds the shortest way from the statement to each use, and notes it under the use's accesses.
func (a *analyzer) trace(root *node) {
	a.nameHops()
	at := map[accessKey]int{}
	for i, access := range a.out.Accesses {
		at[accessKey{access.Table, access.Group, access.Column, access.Op}] = i
	}
	a.out.Routes = make([][]string, len(a.out.Accesses))
	before := map[*node][]string{root: nil}
	for queue := []*node{root}; len(queue) > 0; queue = queue[1:] {
		n := queue[0]
		route := before[n]
		if hop := a.hopAt(n); hop != "" && !slices.Contains(route, hop) {
			route = append(slices.Clip(route), hop)
		}
		if n.use != nil {
			a.noteRoutes(at, n.use, route)
		}
		for _, next := range slices.Concat(n.from, n.needs, n.named) {
			if _, seen := before[next]; !seen && next != nil {
				before[next], queue = route, append(queue, next)
			}
		}
	}
	for i, routes := range a.out.Routes {
		if routes == nil {
			a.out.Routes[i] = []string{"the detail of an error"} // collect adds these apart from the root
		}
	}
}

func (a *analyzer) nameHops() {
	for _, b := range a.bodies {
		a.hop(b.result, "function ", b.function.Name)
	}
	for key, n := range a.cascaded {
		if key.key != nil {
			a.hops[n] = "foreign key " + key.key.Name
		}
	}
}

func (a *analyzer) hopAt(n *node) string {
	u := n.use
	if u == nil || u.rel == nil || u.op != mapping.Select {
		return a.hops[n]
	}
	var hops []string
	if how := u.unnamed(); how != "" {
		hops = append(hops, how)
	}
	if u.rel.IsView() {
		hops = append(hops, strings.TrimSuffix("view "+short(u.rel.Name)+"."+u.column, "."))
	}
	return strings.Join(hops, " > ")
}

// unnamed says how a column is read where the text does not spell its name.
func (u *use) unnamed() string {
	switch s := u.site; {
	case s == nil || u.column == "" || slices.ContainsFunc(s.Refs, func(r *Ref) bool { return r.Column == u.column }):
		return ""
	case s.Stars != nil:
		return "*"
	case s.Kind == Copied:
		return "COPY"
	case s.WholeRow:
		return "whole row"
	}
	return ""
}

func (a *analyzer) noteRoutes(at map[accessKey]int, u *use, route []string) {
	for _, access := range a.accesses(u) {
		hops := route
		switch {
		case u.rel == nil:
			hops = append(slices.Clip(hops), "its entry in functions")
		case !u.rel.IsView() && access.Table != mapping.Name(u.rel.Name) && (route == nil || u.op == mapping.Select):
			hops = append(slices.Clip(hops), "table "+short(u.rel.Name))
		case hops == nil:
			hops = []string{u.directly()}
		}
		text := strings.Join(hops, " > ")
		for _, op := range []mapping.Op{access.Op, mapping.CopyOut} {
			i, listed := at[accessKey{access.Table, access.Group, access.Column, op}]
			if listed && (op == access.Op || access.Op == mapping.Select) && len(a.out.Routes[i]) < mostRoutes && !slices.Contains(a.out.Routes[i], text) {
				a.out.Routes[i] = append(a.out.Routes[i], text)
			}
		}
	}
}

// directly words a use that the statement itself makes.
func (u *use) directly() string {
	switch {
	case u.op == mapping.Delete:
		return "deleted"
	case u.op != mapping.Select:
		return "written"
	case u.column == "":
		return "scanned"
	}
	return "named"
}
