package check

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/plaintext"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

const notInstalled = "not-installed"

// oneInstall keeps the first of the findings that `pgepal install` cures, since every table may have one.
func oneInstall(findings []Finding) []Finding {
	first := slices.IndexFunc(findings, func(f Finding) bool { return f.Code == notInstalled })
	if first < 0 {
		return findings
	}
	rest := slices.DeleteFunc(slices.Clone(findings[first+1:]), func(f Finding) bool { return f.Code == notInstalled })
	if more := len(findings) - first - 1 - len(rest); more > 0 {
		findings[first].Message += fmt.Sprintf(", which cures %d more like this", more)
	}
	return append(findings[:first+1], rest...)
}

// obligationsRead reports whether the policy and every entry of `obligations` could be read.
func (c *checker) obligationsRead() bool {
	for _, entry := range c.Obligations {
		if entry == nil || entry.Do == "" || len(entry.On) == 0 {
			return false
		}
	}
	return c.Policy != nil
}

// obligations reports what would stop `serve`. A missing install is only a warning: CI checks a freshly loaded schema,
// and installing is a step of deployment. So is all of it for a proxy that only observes, since that promises nothing.
func (c *checker) obligations(ctx context.Context) {
	if !c.obligationsRead() {
		return
	}
	enforces := slices.ContainsFunc(c.Logins, func(l *mapping.Login) bool { return !l.Observe && !l.Unrestricted }) ||
		!slices.ContainsFunc(c.Logins, func(l *mapping.Login) bool { return l.Observe })
	line, _ := c.Line("obligations")
	broken, warnings, err := duties.Review(ctx, c.Mapping, c.database != nil)
	if err != nil {
		c.warn(line, "unchecked", "the obligations were not checked for every table: %s; check again later", plaintext.OneLine(err.Error()))
	}
	for i, p := range slices.Concat(broken, warnings) {
		severity, code := Warning, "obligation"
		switch {
		case strings.Contains(p.Message, "; run 'pgepal install"):
			code = notInstalled
		case strings.Contains(p.Message, "which the mapping gives as its subject"):
			continue // reported with the nearest name
		case i < len(broken) && enforces:
			severity = Error
		}
		c.add(p.File, cmp.Or(p.Line, line), severity, code, "%s", p.Message)
	}
}

// rowTriggers finds the tables whose new rows a condition must be checked on, and cannot be.
func (c *checker) rowTriggers() {
	for name, table := range c.Tables {
		rel := c.relation(name)
		if rel == nil || rel.IsView() || len(table.Containers) == 0 {
			continue
		}
		missing := schema.Missing(c.Mapping, schema.Write{Group: name, Check: "TRUE"}, rel)
		if missing != "" && slices.ContainsFunc(c.Logins, func(login *mapping.Login) bool {
			return !login.Observe && len(c.about(table).rowReads(c.stances(login), table, mapping.Insert, mapping.Update)) > 0
		}) {
			c.warn(table.Line, notInstalled, "writes under a row condition are denied, since %s; run 'pgepal install' as the tables' owner", missing)
		}
	}
}

// cascades finds what else goes, or stands in the way, when a duty deletes a row.
func (c *checker) cascades() {
	if !c.obligationsRead() {
		return
	}
	promises := schema.NewPromises(c.Mapping)
	for name, table := range c.Tables {
		rel := c.relation(name)
		if rel == nil {
			continue
		}
		for _, p := range promises.OnEntries(table) {
			if p.Do != mapping.DoDelete {
				continue
			}
			line, reached := c.Obligations[p.Obligation].Line, followDeletion(rel)
			if reached['c'] != nil {
				c.warn(line, "retention-cascade", "when obligation %s deletes a row of %s, foreign keys delete rows of %s with it, whatever their own retention; use do: anonymize to keep them",
					p.Obligation, name, some(reached['c']))
			}
			if reached['n'] != nil {
				c.warn(line, "retention-cascade", "when obligation %s deletes a row of %s, foreign keys change rows of %s", p.Obligation, name, some(reached['n']))
			}
			if reached['r'] != nil {
				c.warn(line, "retention-cascade", "obligation %s cannot delete a row of %s while rows of %s refer to it, and its duty then fails; use do: anonymize, or ON DELETE CASCADE",
					p.Obligation, name, some(reached['r']))
			}
		}
	}
}

// sameEffect joins the actions of foreign keys: SET DEFAULT changes as SET NULL does, and NO ACTION restricts.
var sameEffect = map[byte]byte{'c': 'c', 'n': 'n', 'd': 'n', 'r': 'r', 'a': 'r'}

// followDeletion returns the tables that refer to a deleted row, by the effect on them.
func followDeletion(from *catalog.Relation) map[byte][]string {
	reached, seen := map[byte][]string{}, map[*catalog.Relation]bool{from: true}
	for pending := []*catalog.Relation{from}; len(pending) > 0; pending = pending[1:] {
		for _, member := range lineage.Family(pending[0], false) {
			for _, key := range member.Referrers {
				table, effect := topmost(key.From), sameEffect[key.OnDelete]
				if reached[effect] = append(reached[effect], nameOf(table).String()); effect == 'c' && !seen[table] {
					seen[table], pending = true, append(pending, table)
				}
			}
		}
	}
	for effect, tables := range reached {
		reached[effect] = slices.Compact(slices.Sorted(slices.Values(tables)))
	}
	return reached
}
