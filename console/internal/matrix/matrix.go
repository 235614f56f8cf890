// Package matrix works out who may do what with each data category and column, and sets beside it what was done.
package matrix

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pgepal/pgepal/console/internal/index"
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

var ops = []mapping.Op{mapping.Select, mapping.Insert, mapping.Update, mapping.Delete, mapping.CopyOut}

// Matrix has a row for each data category that a column holds, and a cell in it for each of Actors.
type Matrix struct {
	Actors []Actor `json:"actors"`
	Rows   []Row   `json:"rows"`
}

// Actor is a user category with a purpose. Either is empty for statements that ran without one.
type Actor struct {
	UserCategory string   `json:"user_category"`
	Purpose      string   `json:"purpose"`
	Logins       []string `json:"logins"` // the roles whose entry in the mapping gives them both
}

// Row is a data category, or one of its columns.
type Row struct {
	DataCategory string `json:"data_category"`
	Table        string `json:"table,omitempty"`
	Column       string `json:"column,omitempty"` // empty, beside a table, for its rows as such
	Cells        []Cell `json:"cells"`
	Columns      []Row  `json:"columns,omitempty"`
}

// Cell has the actions that are allowed or were used.
type Cell []Entry

// Entry is one action.
type Entry struct {
	Op     mapping.Op `json:"op"`
	Action string     `json:"action"`
	Permission
	Used     int64      `json:"used"`
	LastUsed *time.Time `json:"last_used,omitempty"`
}

// Scope narrows a matrix. An empty field leaves all.
type Scope struct {
	UserCategory, Purpose, DataCategory string
	Columns                             bool // give the columns cells too
}

// Build leaves out the actors who may do nothing and did nothing. Without a snapshot, a table's "*" stays as it is.
func Build(m *mapping.Mapping, snapshot *catalog.Snapshot, uses map[index.UseKey]index.Tally, scope Scope) Matrix {
	b := &builder{m: m, uses: uses, mapped: mapped(m, snapshot)}
	held := b.holdings()
	categories := inOrder(m.Policy.Vocabulary().DataCategories().IDs(), slices.Collect(maps.Keys(held)))
	categories = slices.DeleteFunc(categories, func(id string) bool { return held[id] == nil || cmp.Or(scope.DataCategory, id) != id })

	matrix := Matrix{Actors: b.actors(categories, scope), Rows: []Row{}}
	for _, category := range categories {
		row := b.row(matrix.Actors, category, place{})
		for _, p := range slices.SortedFunc(maps.Keys(held[category]), func(a, b place) int {
			return cmp.Or(strings.Compare(a.table, b.table), strings.Compare(a.column, b.column))
		}) {
			switch {
			case p == place{}:
			case scope.Columns:
				row.Columns = append(row.Columns, b.row(matrix.Actors, category, p))
			default:
				row.Columns = append(row.Columns, b.row(nil, category, p))
			}
		}
		matrix.Rows = append(matrix.Rows, row)
	}
	return matrix
}

// inOrder returns a vocabulary's ids, and then those others that the journal has.
func inOrder(ids, others []string) []string {
	slices.Sort(others)
	return append(ids, slices.DeleteFunc(slices.Compact(others), func(id string) bool { return slices.Contains(ids, id) })...)
}

type builder struct {
	m      *mapping.Mapping
	uses   map[index.UseKey]index.Tally
	mapped map[place][]string // the categories of each
}

// actors puts last those whom no login can be, and who did nothing.
func (b *builder) actors(categories []string, scope Scope) []Actor {
	var usedBy, usedFor []string
	acted := map[[2]string]bool{}
	for key := range b.uses {
		if pair := [2]string{key.UserCategory, key.Purpose}; !acted[pair] {
			acted[pair], usedBy, usedFor = true, append(usedBy, key.UserCategory), append(usedFor, key.Purpose)
		}
	}
	v, actors, idle := b.m.Policy.Vocabulary(), []Actor{}, []Actor{}
	purposes := inOrder(v.Purposes().IDs(), usedFor)
	for _, user := range inOrder(v.UserCategories().IDs(), usedBy) {
		for _, purpose := range purposes {
			a := Actor{UserCategory: user, Purpose: purpose}
			if cmp.Or(scope.UserCategory, user) != user || cmp.Or(scope.Purpose, purpose) != purpose ||
				!slices.ContainsFunc(categories, func(category string) bool { return len(b.cell(a, category, place{})) > 0 }) {
				continue
			}
			if a.Logins = b.logins(user, purpose); len(a.Logins) > 0 || acted[[2]string{user, purpose}] {
				actors = append(actors, a)
			} else {
				idle = append(idle, a)
			}
		}
	}
	return append(actors, idle...)
}

func (b *builder) logins(user, purpose string) []string {
	roles := []string{}
	for _, login := range b.m.Logins {
		if slices.Contains(b.m.UserCategories(login), user) && !slices.Contains(roles, login.Role) && b.m.MayDeclare(login, purpose) {
			roles = append(roles, login.Role)
		}
	}
	return roles
}

func (b *builder) row(actors []Actor, category string, p place) Row {
	row := Row{DataCategory: category, Table: p.table, Column: p.column, Cells: []Cell{}}
	for _, a := range actors {
		row.Cells = append(row.Cells, b.cell(a, category, p))
	}
	return row
}

// cell is for a data category where the place is zero. A column must be allowed under each category that it holds.
func (b *builder) cell(a Actor, category string, p place) Cell {
	cell := Cell{}
	for _, op := range ops {
		key := index.UseKey{UserCategory: a.UserCategory, Purpose: a.Purpose, Op: string(op), DataCategory: category}
		e := Entry{Op: op, Action: b.m.Actions[op], Permission: b.permission(key)}
		for _, other := range b.mapped[p] {
			if also := key; other != category {
				also.DataCategory = other
				e.Permission = e.and(b.permission(also))
			}
		}
		key.Table, key.Column = p.table, p.column
		if tally, used := b.uses[key]; used {
			e.Used, e.LastUsed = tally.Count, &tally.Last
		}
		if e.Ruling != Denied || e.Used > 0 {
			cell = append(cell, e)
		}
	}
	return cell
}
