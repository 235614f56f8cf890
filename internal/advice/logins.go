package advice

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// inLogin sets keys of the login's entry.
func (d denial) inLogin(what string, settings ...any) Change {
	return d.inMapping(fmt.Sprintf("In the entry for the login %s, on line %d of the mapping, %s.", d.login.Role, d.login.Line, what),
		d.login.Line, "logins", []any{append(keys{"role", d.login.Role}, settings...)})
}

func (d denial) inMapping(summary string, line int, key string, value any) Change {
	return Change{Kind: Mapping, Summary: summary, File: d.m.File, Line: line, Text: asYAML(keys{key, value})}
}

// forUserCategory looks for a user category that the policy allows the statement, and that the login lacks.
func (d denial) forUserCategory() []Change {
	if d.UserCategory != "" && len(d.blocked()) == 0 || len(d.redeclared()) > 0 {
		return nil
	}
	for _, granted := range d.m.UserCategories(d.login)[len(d.login.UserCategories):] {
		if d.allows(granted, d.Purposes) {
			return []Change{{Kind: Other, Summary: "Present a credential from " + list(d.login.Issuers, "or") + " that grants the user category " + granted + "."}}
		}
	}
	for _, other := range d.m.Policy.Vocabulary().UserCategories().IDs() {
		if !slices.Contains(d.login.UserCategories, other) && d.allows(other, d.Purposes) {
			return []Change{d.inLogin("let it act as "+other+" too, with all that "+other+" may do", "user_categories", lists.With(d.login.UserCategories, other))}
		}
	}
	if d.UserCategory == "" {
		return d.entitling()
	}
	return nil
}

// entitlement returns the keys of a login for which the statement is allowed, if there is any such.
func (d denial) entitlement(userCategories, purposes []string) keys {
	v := d.m.Policy.Vocabulary()
	userCategory, purpose := d.allowing(v.UserCategories().IDs(), slices.Concat(d.Purposes, v.Purposes().IDs()))
	if purpose == "" {
		userCategory, purpose = append(v.UserCategories().IDs(), "USER-CATEGORY")[0], append(v.Purposes().IDs(), "PURPOSE")[0]
	}
	return keys{"user_categories", lists.With(userCategories, userCategory), "purposes", lists.With(purposes, purpose), "default_purpose", purpose}
}

func (d denial) entitling() []Change {
	return []Change{d.inLogin("give it a user category and a purpose that fit the application", d.entitlement(d.login.UserCategories, d.login.Purposes)...)}
}

var globCharacters = strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`)

func (d denial) forLogin() []Change {
	_, role, unmatched := strings.Cut(d.Message, "matches the role ")
	switch {
	case unmatched && d.login == nil:
		entry := append(keys{"role", globCharacters.Replace(role)}, d.entitlement(nil, nil)...)
		return []Change{d.inMapping("Add an entry for "+role+" at the end of `logins` in the mapping, with a user category and a purpose that fit the application.",
			0, "logins", []any{entry})}
	case unmatched:
		return nil
	case strings.Contains(d.Message, "serves the database"):
		return []Change{{Kind: Other, Summary: "Connect to the database that `upstream` names. Another database needs a proxy and a mapping of its own."}}
	case d.login == nil && d.Reason != "login":
		return []Change{{Kind: Other, Summary: "No entry of `logins` in the mapping matches this client any more. Add one first."}}
	}
	return d.unrestricted()
}

// unrestricted is the last resort. It is never offered for the application's own login.
func (d denial) unrestricted() []Change {
	const role = "maintenance"
	return []Change{d.inMapping("No rule can allow it as it is. Rewrite it, or have a DBA run it as a role of its own, such as "+role+
		", whose entry goes first under `logins` in the mapping. Nothing is blocked for that role, and all is recorded.",
		0, "logins", []any{keys{"role", role, "unrestricted", true}})}
}

func (d denial) forDDL() []Change {
	switch {
	case !strings.Contains(d.Message, "this login may not change the schema"):
		return d.unrestricted()
	case d.login.DDL:
		return nil
	}
	// The statement was refused before it was analysed, so what else it does is not known.
	change := d.inLogin("let it change the schema", "ddl", true)
	change.Summary += " To rename, move or copy mapped data, or to drop a trigger or a rule, it takes an `unrestricted` login."
	return []Change{change}
}

// NamedRoles returns the roles that the mapping's logins name without a pattern.
func NamedRoles(m *mapping.Mapping) (roles []string) {
	for _, login := range m.Logins {
		if !strings.ContainsAny(login.Role, "*?[") {
			roles = lists.With(roles, login.Role)
		}
	}
	return roles
}
