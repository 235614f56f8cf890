package enforce

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// sticky is how people's own terms bear on one statement. The proxy knows only what is demanded for each kind of
// subject; whose rows are hidden is read by the filter, as it is committed.
type sticky struct {
	catalog.Demands
	purposes, vocabulary []string
	// thirdParty and copies are the two ways in which rows are passed on.
	thirdParty, copies bool
}

// sticky returns nil where statements are under the policy alone.
func (s sight) sticky(userCategory string) *sticky {
	// A connection's own view of the schema has no demands. It is made anew whenever the shared one changes.
	latest, _ := s.Catalogs.Latest()
	if latest = cmp.Or(latest, s.view); latest == nil || latest.Demands.None() || s.login.Unrestricted {
		return nil
	}
	acting := []string{userCategory}
	if userCategory == "" {
		acting = s.userCategories(s.settings)
	}
	return &sticky{Demands: latest.Demands, purposes: s.purposes(s.settings), vocabulary: s.Mapping.Policy.Vocabulary().Purposes().IDs(),
		thirdParty: slices.ContainsFunc(acting, func(id string) bool { return schema.ThirdParty(s.Mapping, id) })}
}

// declared returns the statement's purposes. Having none counts as one, which nobody has agreed to.
func (st *sticky) declared() []string {
	if len(st.purposes) == 0 {
		return []string{""}
	}
	return st.purposes
}

// limited returns those of them that some subject of a kind may not allow.
func (st *sticky) limited(kind string) []string {
	return st.Limited(kind, st.vocabulary, st.declared())
}

func (st *sticky) limitsForwarding(kind string) bool {
	return (st.thirdParty || st.copies) && st.Has(kind, catalog.DemandDownstream)
}

// hides reports whether some subject of a kind may be hidden from the statement.
func (st *sticky) hides(kind string) bool {
	return kind != "" && (st.Unreadable || len(st.limited(kind)) > 0 || st.limitsForwarding(kind))
}

// admits returns SQL that is true unless the terms of the subject in a column hide their rows.
func (st *sticky) admits(view *catalog.Snapshot, kind string, typ schema.SubjectType, column string) string {
	var calls []string
	byName := func(function, purpose string) {
		calls = append(calls, fmt.Sprintf("pgepal.%s(%s, %s, %s)", function, sqltext.QuoteString(kind), typ.Spelling(column), purpose))
	}
	for _, purpose := range st.limited(kind) {
		if f := (schema.Filter{Kind: kind, Purpose: purpose, Type: typ}); view.Functions(catalog.Name{Schema: catalog.OwnSchema, Name: f.Function()}) != nil {
			calls = append(calls, f.Call(column))
		} else {
			byName("allows", sqltext.QuoteString(purpose))
		}
	}
	switch {
	case !st.limitsForwarding(kind):
	case st.thirdParty:
		for _, purpose := range st.declared() {
			byName("forwards", sqltext.QuoteString(purpose))
		}
	default: // the purpose is the sender's, and says nothing of the recipient's
		byName("forwards", "NULL")
	}
	return strings.Join(calls, " IS NOT FALSE AND ") + " IS NOT FALSE"
}

// words says what admits does.
func (st *sticky) words(kind string) string {
	allowed := st.limited(kind)
	if slices.Contains(allowed, "") {
		allowed = []string{"any purpose"}
	}
	if st.limitsForwarding(kind) {
		allowed = append(allowed, "forwarding")
	}
	return "the subject's preferences, if any, allow " + strings.Join(allowed, " and ")
}

// owed returns the journal record that some subject of a kind asks for, or "".
func (st *sticky) owed(m *mapping.Mapping, kind string) string {
	triggers := []string{mapping.OnAccessed}
	if st.thirdParty || st.copies {
		triggers = append(triggers, mapping.OnSent)
	}
	// A broad purpose may be any of those below it.
	purposes, hierarchy := []string{""}, m.Policy.Vocabulary().Purposes()
	for _, id := range hierarchy.IDs() {
		if slices.ContainsFunc(st.purposes, func(declared string) bool { return hierarchy.Within(id, declared) || hierarchy.Within(declared, id) }) {
			purposes = append(purposes, id)
		}
	}
	for _, action := range []string{mapping.DoSecureLog, mapping.DoLog} {
		for _, trigger := range triggers {
			if slices.ContainsFunc(purposes, func(purpose string) bool { return st.Has(kind, catalog.LogDemand(action, trigger, purpose)) }) {
				return action
			}
		}
	}
	return ""
}

// oweRecord adds the obligation to log a statement that reaches a kind of subject, if somebody's terms have one.
func (d *decision) oweRecord(st *sticky, kind string) {
	action := st.owed(d.Mapping, kind)
	id := schema.AgreedPrefix + action
	if action == "" || slices.ContainsFunc(d.outcome.Obligations, func(o obligations.Obligation) bool { return o.ID == id }) {
		return
	}
	d.outcome.Obligations = append(d.outcome.Obligations, obligations.Obligation{ID: id, Rules: []string{schema.AgreedRule}})
	// Deciding anew takes the connection off the event loop, where it must not wait for the disk.
	d.volatile = d.volatile || action == mapping.DoSecureLog
}

// copiesOut is true of COPY TO, whether or not the mapping has an action for it.
func (d *decision) copiesOut() bool {
	l := sqltext.Lexer{Text: strings.TrimLeft(d.redacted, "; \t\r\n")}
	return l.Is(l.NextCode(), "copy") && !d.statement.CopiesIn ||
		slices.ContainsFunc(d.statement.Accesses, func(a lineage.Access) bool { return a.Op == mapping.CopyOut })
}

// subjectColumn says whose data the rows of a relation are. It is zero for rows that are nobody's.
type subjectColumn struct{ name, kind string }

// subjectOf takes it from the nearest entry that has one.
func subjectOf(m *mapping.Mapping, rel *catalog.Relation) subjectColumn {
	for ancestry := []*catalog.Relation{rel}; len(ancestry) > 0; ancestry = slices.Concat(ancestry[1:], ancestry[0].Parents) {
		if entry := m.Tables[mapping.Name(ancestry[0].Name)]; entry != nil && entry.Subject != "" {
			return subjectColumn{entry.Subject, entry.SubjectKind}
		}
	}
	return subjectColumn{}
}

// restricted reports whether reading a relation would need a filter or a record for the sake of somebody's terms.
func (s sight) restricted(rel *catalog.Relation) bool {
	st := s.sticky("")
	return st != nil && slices.ContainsFunc(lineage.Family(rel, false), func(member *catalog.Relation) bool {
		kind := subjectOf(s.Mapping, member).kind
		return st.hides(kind) || st.owed(s.Mapping, kind) != ""
	})
}
