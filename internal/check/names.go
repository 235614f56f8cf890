package check

import (
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// names finds what the mapping names and the database lacks.
func (c *checker) names() {
	relations := c.relationNames()
	for _, name := range sortedNames(c.Tables) {
		if rel := c.relation(name); rel != nil {
			c.columnNames(rel, c.Tables[name])
		} else {
			c.fail(c.Tables[name].Line, "unknown-table", "the database has no table or view %s%s", name, c.suggestName(name, relations))
		}
	}
	functions := c.functionNames()
	for _, name := range sortedNames(c.Functions) {
		if len(c.catalog.Functions(catalog.Name(name))) > 0 {
			continue
		}
		candidates := functions
		if builtin := (catalog.Name{Schema: "pg_catalog", Name: name.Name}); len(c.catalog.Functions(builtin)) > 0 {
			candidates = []string{mapping.Name(builtin).String()}
		}
		c.fail(c.Functions[name].Line, "unknown-function", "the database has no function %s%s", name, c.suggestName(name, candidates))
	}
	for _, login := range c.Logins {
		c.roleName(login)
	}
}

// suggestName prefers the same name in another schema, however unlike the schemas are.
func (c *checker) suggestName(name mapping.Name, candidates []string) string {
	if c.suggested <= mostComparisons {
		suffix := "." + quoted(name.Name)
		if i := slices.IndexFunc(candidates, func(other string) bool { return strings.HasSuffix(other, suffix) }); i >= 0 {
			candidates = candidates[i : i+1]
		}
	}
	suggestion := c.suggest(name.String(), candidates)
	for _, candidate := range candidates {
		if strings.Contains(candidate, `"`) { // a name as in SQL has its own quotes, and needs no more
			suggestion = strings.Replace(suggestion, strconv.Quote(candidate), candidate, 1)
		}
	}
	return suggestion
}

func (db *database) relationNames() (names []string) {
	for _, rel := range db.relations {
		names = append(names, nameOf(rel).String())
	}
	return names
}

func (db *database) functionNames() (names []string) {
	for _, f := range db.functions {
		names = append(names, mapping.Name(f.Name).String())
	}
	return slices.Compact(names)
}

// columnsOf includes those that only a child has, for which the parent's entry may speak.
func columnsOf(rel *catalog.Relation) (names []string) {
	for _, member := range lineage.Family(rel, false) {
		for _, column := range member.Columns {
			if member == rel || rel.Column(column.Name) == nil {
				names = append(names, column.Name)
			}
		}
	}
	return names
}

func (c *checker) columnNames(rel *catalog.Relation, entry *mapping.Table) {
	columns := columnsOf(rel)
	for name, column := range entry.Columns {
		if !slices.Contains(columns, name) {
			c.fail(column.Line, "unknown-column", "%s has no column %q%s", nameOf(rel), name, c.suggest(name, columns))
		}
	}
	if entry.Subject != "" && rel.Column(entry.Subject) == nil {
		line, _ := c.TableLine(nameOf(rel), "subject")
		c.fail(line, "unknown-column", "%s has no column %q to be its subject%s", nameOf(rel), entry.Subject, c.suggest(entry.Subject, columns))
	}
}

func (c *checker) roleName(login *mapping.Login) {
	var all []string
	exists, logsIn := false, false
	for _, r := range c.roles {
		if all = append(all, r.Name); login.Fits(r.Name) {
			exists, logsIn = true, logsIn || r.CanLogIn
		}
	}
	switch {
	case login.Role == "" || logsIn:
	case exists:
		c.warn(login.Line, "idle-login", "the login %s can do nothing: the database does not let it log in; give the role LOGIN, or name the roles that are its members", login.Role)
	case strings.ContainsAny(login.Role, "*?["):
		c.warn(login.Line, "idle-login", "the login %s can do nothing: no role of the database matches it%s", login.Role, c.suggest(login.Role, all))
	default:
		c.fail(login.Line, "unknown-role", "the database has no role %q%s", login.Role, c.suggest(login.Role, all))
	}
}

// rolesOf returns the roles that can connect under a login's entry.
func (c *checker) rolesOf(login *mapping.Login) (roles []role) {
	earlier := c.Logins[:slices.Index(c.Logins, login)]
	for _, r := range c.roles {
		if r.CanLogIn && login.Fits(r.Name) && !slices.ContainsFunc(earlier, func(other *mapping.Login) bool {
			return other.Fits(r.Name) && (other.ApplicationName == "" || other.ApplicationName == "*") && !other.Address.IsValid()
		}) {
			roles = append(roles, r)
		}
	}
	return roles
}

// unmapped finds the tables and columns that the mapping does not speak of.
func (c *checker) unmapped() {
	strict := *c.Mapping
	strict.AllowUnmapped = false
	env := &lineage.Env{Catalog: c.catalog, Mapping: &strict, Login: &mapping.Login{}}
	tablesLine, _ := c.Line("tables")
	for _, rel := range c.relations {
		// A partitioned table holds nothing itself, so entries for its partitions will do.
		if !isTable(rel) || rel.Kind == catalog.Partitioned && len(rel.Children) > 0 {
			continue
		}
		effect := "every statement that uses it is denied"
		if c.AllowUnmapped && rel.Kind != catalog.Foreign {
			effect = "no rule protects it"
		}
		for _, access := range lineage.Stored(env, rel) {
			if !access.Unmapped {
				continue
			}
			if access.Column == "" {
				c.warn(tablesLine, "unmapped-table", "the table %s has no entry, so %s; list its columns, or if it holds no personal data, add %[1]s: none", access.Table, effect)
				break
			}
			c.warn(c.entryLine(rel), "unmapped-column", "the column %s.%s has no entry, so %s; give it a data category, or none", access.Table, quoted(access.Column), effect)
		}
	}
}

// entryLine returns the line of the entry that speaks for a relation, or else that of `tables`.
func (c *checker) entryLine(rel *catalog.Relation) int {
	for pending := []*catalog.Relation{rel}; len(pending) > 0; pending = append(pending[1:], pending[0].Parents...) {
		if entry := c.Tables[nameOf(pending[0])]; entry != nil {
			return entry.Line
		}
	}
	line, _ := c.Line("tables")
	return line
}
