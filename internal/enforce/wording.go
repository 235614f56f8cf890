package enforce

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

var verbs = map[mapping.Op][2]string{
	mapping.Select: {"read", "read"}, mapping.Insert: {"store", "stored"}, mapping.Update: {"update", "updated"},
	mapping.Delete: {"delete", "deleted"}, mapping.CopyOut: {"copy out", "copied out"},
}

func unmappedDenial(accesses []lineage.Access, i int) *denial {
	access := accesses[i]
	wholeTable := slices.ContainsFunc(accesses, func(a lineage.Access) bool { return a.Unmapped && a.Column == "" && a.Table == access.Table })
	if wholeTable {
		return &denial{reason: unmapped, message: "the table " + access.Table.String() + " has no entry in the mapping",
			hint: fmt.Sprintf("Add it under `tables:`. If it holds no personal data: %s: none", access.Table)}
	}
	return &denial{reason: unmapped, message: access.Describe() + " has no entry in the mapping",
		hint: fmt.Sprintf("Add it to the `columns:` of %s, with its data category or none.", access.Table)}
}

// named prefers a column to the rows, since it tells more.
func named(accesses []lineage.Access, first int) lineage.Access {
	if i := slices.IndexFunc(accesses, func(a lineage.Access) bool { return a.Column != "" && len(a.Categories) > 0 }); i >= 0 {
		return accesses[i]
	}
	return accesses[first]
}

func (s sight) noPurposeDenial(accesses []lineage.Access, personal int) *denial {
	access := named(accesses, personal)
	d := &denial{reason: noPurpose, message: fmt.Sprintf("%s may not be %s without a purpose", access.Describe(), verbs[access.Op][1]),
		detail: "Data category " + strings.Join(access.Categories, ", ") + ".", hint: "This login has no `purposes` in the mapping."}
	if purpose := s.otherPurpose(accesses); purpose != "" {
		d.hint = "Declare one: SET epal.purpose = " + sqltext.QuoteString(purpose) + "."
	} else if all := s.allowedPurposes(); len(all) > 0 {
		d.hint = "Declare one with SET epal.purpose. This login may declare: " + listed(all) + "."
	}
	return d
}

// otherPurpose returns a purpose that the login could declare to be allowed, or "".
func (s sight) otherPurpose(accesses []lineage.Access) string {
	all := slices.DeleteFunc(s.allowedPurposes(), func(id string) bool { return !s.serves(s.project(s.settings), id) })
	for _, purpose := range all[:min(len(all), 32)] {
		a := s.bestAnswer(accesses, []string{purpose}, s.userCategories(s.settings), &containers{sight: s})
		if a.userCategory != "" && a.worst <= someRows && a.masks == 0 {
			return purpose
		}
	}
	return ""
}

// policyName gives the policy's id, and its revision if it has one.
func (e *Enforcer) policyName() string {
	if revision := e.Mapping.Policy.Revision(); revision != "" {
		return e.Mapping.Policy.ID() + ", revision " + revision
	}
	return e.Mapping.Policy.ID()
}

func (s sight) policyDenial(accesses []lineage.Access, a answer, purposes []string) *denial {
	var p part
	for _, candidate := range a.parts {
		if !candidate.masked && candidate.standing == a.worst && (p.access == nil || p.access.Column == "" && candidate.access.Column != "") {
			p = candidate
		}
	}
	policy := s.policyName()
	verb := verbs[p.access.Op]
	d := &denial{reason: byDefault, message: fmt.Sprintf("%s may not be %s for %s", p.access.Describe(), verb[1], p.purpose),
		detail: "No rule of " + policy + " allows it.", hint: "No purpose of this login allows it. Leave it out of the statement, or have the policy changed."}
	switch last := p.Otherwise; {
	case p.standing == ruledOut:
		d.reason, d.detail = byRule, fmt.Sprintf("Rule %s of %s.", last.Rule.ID, policy)
	case p.standing == erred:
		d.reason, d.detail = byError, "Policy "+policy+"."
		if last.Rule != nil {
			d.detail = fmt.Sprintf("Rule %s of %s.", last.Rule.ID, policy)
		}
		d.message += fmt.Sprintf(": %v", last.Err)
		if !errors.Is(last.Err, engine.ErrNoRule) {
			d.hint = "Declare what the condition needs, or give its container a source in the mapping."
		}
	case last.Ruling == engine.NotApplicable:
		d.detail = "The policy " + policy + " does not apply to it, and the mapping has `not_applicable: deny`."
	}
	d.detail += fmt.Sprintf(" User category %s, data category %s.", a.userCategory, p.category)
	if others := a.alsoDenied(p); others != nil {
		d.detail += " Also denied: " + listed(others) + "."
	}
	if p.readBack {
		d.message = fmt.Sprintf("%s is masked for %s, and so may not be %s", p.access.Describe(), p.purpose, verb[1])
		d.hint = "Save only the columns that changed."
	}

	// Another user category may have come closer, and been stopped by something else.
	for _, other := range s.userCategories(s.settings) {
		parts := s.answer(accesses, purposes, other, &containers{sight: s}).parts
		stops := func(q part) bool { return q.standing > someRows && !q.masked }
		if i := slices.IndexFunc(parts, stops); i >= 0 && !slices.ContainsFunc(parts, func(q part) bool { return stops(q) && q.access == p.access }) {
			d.hint = fmt.Sprintf("The user category %s may %s it, but may not %s %s, and one user category must be allowed all of a statement.",
				other, verb[0], verbs[parts[i].access.Op][0], parts[i].access.Describe())
			break
		}
	}
	everyone := s.bestAnswer(accesses, purposes, s.heldCategories(s.settings), &containers{sight: s})
	if everyone.worst <= someRows {
		d.hint = fmt.Sprintf("This login may %s it as another user category: SET epal.user_category = %s.", verb[0], sqltext.QuoteString(everyone.userCategory))
	} else if purpose := s.otherPurpose(accesses); purpose != "" {
		d.hint = fmt.Sprintf("This login may %s it for another purpose: SET epal.purpose = %s.", verb[0], sqltext.QuoteString(purpose))
	}
	return d
}

// alsoDenied returns the columns that are denied besides the one that a denial names.
func (a *answer) alsoDenied(named part) (columns []string) {
	seen := map[string]bool{named.access.Describe(): true}
	for _, p := range a.parts {
		if name := p.access.Describe(); p.standing > someRows && !p.masked && p.access.Column != "" && !seen[name] {
			seen[name], columns = true, append(columns, name)
		}
	}
	return columns
}
