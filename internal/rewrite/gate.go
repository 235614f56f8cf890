package rewrite

import (
	"strings"

	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// The gate is a relation of one row, joined to a filtered table. A filter names the table alone, so it runs
// in the table's scan. An expression that also names the gate can only run in a join, on rows that the scan
// has let through. That holds whatever the costs and the planner's settings are.
//
// The planner must not fold the gate away. That of a read is a call of a stable function, since a subquery
// without FROM would rule out a parallel plan. That of a statement's target has OFFSET 0, and no columns,
// which RETURNING * would show.
const (
	gateName = `"pgepal gate"`

	scanGate   = `pg_catalog.now() AS ` + gateName + ` (open)`
	scanIsOpen = gateName + `.open IS NOT NULL`

	targetGate   = `(SELECT OFFSET 0) AS ` + gateName
	targetIsOpen = gateName + `.* IS NULL`
)

// behindGate returns the same value, with its name, type and modifier, as an expression that needs the gate.
func behindGate(isOpen, value string) string {
	return "(CASE WHEN " + isOpen + " THEN " + value + " ELSE " + value + " END)"
}

// needsGate reports whether something of the client's that can fail or act might run in a site's scan.
func needsGate(site *lineage.Site) bool {
	for column := range site.Exposed {
		if site.Used[column] {
			return true
		}
	}
	return site.Counted
}

// upfront returns conjuncts that are always true, and that the server tests once before it reads a row.
func upfront(expressions []string) string {
	var b strings.Builder
	for _, e := range expressions {
		b.WriteString(" AND pg_catalog.num_nulls(" + e + ") OPERATOR(pg_catalog.>=) 0")
	}
	return b.String()
}

// checkName refuses a quoted name that could be one of ours. In U&"…", an escape could spell one.
func checkName(token string) {
	name := token[strings.IndexByte(token, '"'):]
	start, _, escaped := strings.Cut(name, `\`)
	if strings.HasPrefix(name, ownPrefix) || escaped && name != token && strings.HasPrefix(ownPrefix, start) && couldSpell(name) {
		cannot("Choose another.", "names that start with %s are reserved", sqltext.QuoteName(ownPrefix[1:]))
	}
}

const ownPrefix = `"pgepal `

// couldSpell reports whether a name with Unicode escapes has the space that all of ours have.
func couldSpell(name string) bool {
	return strings.Contains(name, " ") || strings.Contains(name, "0020")
}
