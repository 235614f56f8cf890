package enforce

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// checkUnseen refuses data whose subjects no filter can tell: what a declared function reaches, and what a temporary
// table was given under another filter. Such data is taken to be of each kind whose tables have its category.
func (p *protector) checkUnseen(st *sticky) {
	for _, access := range p.statement.Accesses {
		if access.Declared {
			for _, kind := range p.kindsHolding(access.Categories...) {
				if p.oweRecord(st, kind); st.hides(kind) && access.Op != mapping.Insert {
					p.fail(&denial{reason: lineage.Opaque, hint: "Name the tables in the statement itself.",
						message: fmt.Sprintf("some people's preferences hide their rows, and no filter can be placed inside the function %s", access.Table)})
				}
			}
		}
		for _, held := range access.Held {
			for _, kind := range p.kindsHolding(held.Category) {
				if p.oweRecord(st, kind); !p.filledAlike(st, kind, held) {
					filled, _ := p.filledFor(held)
					p.fail(&denial{reason: byError, hint: "Read the tables themselves.",
						message: fmt.Sprintf("%s may hold rows that people's preferences allowed for %s, and do not allow for this use", access.Table, strings.Join(filled, ", "))})
				}
			}
		}
	}
}

// filledAlike reports whether a temporary table was filled under a filter that is as strict as this statement's.
func (p *protector) filledAlike(st *sticky, kind string, held lineage.Held) bool {
	if !st.hides(kind) {
		return true
	}
	filled, _ := p.filledFor(held)
	alwaysOutside := len(p.login.Issuers) == 0 && !slices.ContainsFunc(p.login.UserCategories, func(id string) bool { return !schema.ThirdParty(p.Mapping, id) })
	return (alwaysOutside || !st.limitsForwarding(kind)) && !slices.ContainsFunc(st.purposes, func(purpose string) bool { return !slices.Contains(filled, purpose) })
}

func (p *protector) kindsHolding(categories ...string) []string {
	kinds, hierarchy := map[string]bool{}, p.Mapping.Policy.Vocabulary().DataCategories()
	for _, entry := range p.Mapping.Tables {
		if entry.Subject == "" || kinds[entry.SubjectKind] {
			continue
		}
		for _, its := range schema.CategoriesOf(entry) {
			if slices.ContainsFunc(categories, func(id string) bool { return hierarchy.Within(id, its) || hierarchy.Within(its, id) }) {
				kinds[entry.SubjectKind] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(kinds))
}
