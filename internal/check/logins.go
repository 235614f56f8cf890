package check

import (
	"cmp"
	"slices"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// idleLogins finds those that the policy allows none of the mapped data.
func (c *checker) idleLogins() {
	if len(c.categoriesInUse()) == 0 {
		return
	}
	for _, login := range c.Logins {
		if login.Unrestricted || login.DDL || c.busy(c.stances(login)) {
			continue
		}
		c.warn(login.Line, "idle-login", "the login %s can do nothing with mapped data: no rule allows %s any of it for %s; add a rule, or change its user_categories or purposes",
			login.Role, cmp.Or(some(c.UserCategories(login)), "it"), cmp.Or(some(login.Purposes), "any purpose"))
	}
}

func (c *checker) busy(stances []stance) bool {
	for name, table := range c.Tables {
		a := c.about(c.group(name))
		for _, s := range stances {
			for _, op := range ops {
				if !a.reachesRows(s, op, table) {
					continue
				}
				for categories := range holdings(table) {
					if len(categories) > 0 && a.possible(s, op, categories) {
						return true
					}
				}
			}
		}
	}
	for _, function := range c.Functions {
		for op, categories := range function.Categories {
			if slices.ContainsFunc(stances, func(s stance) bool { return c.about(nil).possible(s, op, categories) }) {
				return true
			}
		}
	}
	return false
}

// reachesRows reports whether what an operation does to the rows as such can be allowed.
func (a asker) reachesRows(s stance, op mapping.Op, table *mapping.Table) bool {
	return (op == mapping.Insert || a.possible(s, mapping.Select, table.Rows)) && (op == mapping.Update || a.possible(s, op, table.Rows))
}

// nullMasks finds the columns that an application takes never to be NULL, and that it will see as NULL.
func (c *checker) nullMasks() {
	masking := map[*mapping.Login][]stance{}
	for _, login := range c.Logins {
		if login.Mask {
			masking[login] = c.stances(login)
		}
	}
	for name, table := range c.Tables {
		rel := c.relation(name)
		if rel == nil {
			continue
		}
		for _, col := range rel.Columns {
			entry := cmp.Or(table.Columns[col.Name], table.Others)
			if entry == nil || !c.notNull[column{rel.OID, col.Name}] || entry.Mask != "" && !isNull.MatchString(entry.Mask) {
				continue
			}
			var logins []string
			for _, login := range c.Logins {
				if c.about(c.group(name)).masks(masking[login], table, entry) {
					logins = lists.With(logins, login.Role)
				}
			}
			if len(entry.Categories) == 0 && entry.Mask == "" {
				continue
			}
			if line, given := c.maskLine(name, col.Name); logins != nil {
				c.warn(line, "null-mask", "%s.%s is NOT NULL, and %s can get NULL in its place, which an application may not expect; give it a mask", name, quoted(col.Name), some(logins))
			} else if given {
				c.warn(line, "null-mask", "%s.%s is NOT NULL, and its mask is NULL, which an application may not expect; give it another", name, quoted(col.Name))
			}
		}
	}
}

// masks reports whether for some purpose a row can be seen whose column cannot, whichever user category answers.
func (a asker) masks(stances []stance, table *mapping.Table, column *mapping.Column) bool {
	masked, shown := map[string]bool{}, map[string]bool{}
	for _, s := range stances {
		if !a.possible(s, mapping.Select, table.Rows) {
			continue
		}
		if slices.ContainsFunc(column.Categories, func(category string) bool { return !a.shownWithRows(s, category, table.Rows) }) {
			masked[s.purpose] = true
		} else {
			shown[s.purpose] = true
		}
	}
	return len(masked) > 0 && slices.ContainsFunc(stances, func(s stance) bool { return masked[s.purpose] && !shown[s.purpose] })
}

// shownWithRows reports whether a category is allowed outright, or by the very rules that allow the rows.
func (a asker) shownWithRows(s stance, category string, rows []string) bool {
	p := a.ask(s, mapping.Select, category)
	return p.outright || slices.ContainsFunc(rows, func(other string) bool {
		return slices.EqualFunc(p.Ways(), a.ask(s, mapping.Select, other).Ways(), func(x, y engine.Step) bool { return x.Rule == y.Rule })
	})
}
