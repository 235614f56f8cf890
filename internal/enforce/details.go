package enforce

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// Report is the fields of an error or a notice from the server that may need changing.
type Report struct {
	Severity, Code, Message, Detail, Hint, Where string
	Schema, Table, Constraint                    string
}

// keyDetail is the English form of the detail of a unique or foreign key violation. The end is matched
// from the right, since the values can hold anything.
var keyDetail = regexp.MustCompile(`(?s)^(Key \((?:[^"=]|"[^"]*")*?\))=\(.*\)( already exists\.| is duplicated\.| is not present in table "[^"]*"\.| is still referenced from table "[^"]*"\.| is referenced from table "[^"]*"\.)$`)

// Review takes out of a report the values that the connection may not read. For a row that a trigger
// refused it returns the denial instead.
func (s *Step) Review(r *Report) *Refusal {
	if s.lenient() {
		return nil
	}
	if r.Code == schema.RowDenied && s.ruling != "" {
		return s.deny(s.denied(s.rowDenial(r.Message)))
	}
	if r.Code == "42501" && s.needs != nil && r.Hint == "" {
		var names []string
		for _, name := range s.needs {
			names = append(names, name.String())
		}
		r.Hint = s.Encode(fmt.Sprintf("pgepal's row filters and masks run with this role's privileges. It may need: GRANT SELECT ON %s TO %s.",
			strings.Join(names, ", "), sqltext.QuoteName(s.settings.role())))
	}
	if r.Detail == "" || s.mayShow(r) {
		return nil
	}
	if m := keyDetail.FindStringSubmatch(r.Detail); m != nil {
		r.Detail = m[1] + "=(hidden)" + m[2]
	} else {
		r.Detail = "pgepal withholds this detail, since it can show values that this connection may not read."
	}
	return nil
}

func (s *Step) rowDenial(table string) *denial {
	d := &denial{reason: byRow, message: "a new or changed row is not allowed for " + strings.Join(s.outcome.Purposes, ", "),
		detail: fmt.Sprintf("Policy %s. User category %s.", s.policyName(), s.outcome.UserCategory)}
	if len(s.outcome.Rules) > 0 {
		d.detail = fmt.Sprintf("Rule %s of %s. User category %s.", strings.Join(s.outcome.Rules, ", "), s.policyName(), s.outcome.UserCategory)
	}
	if condition, known := s.conditions[table]; known {
		d.message = fmt.Sprintf("a new or changed row of %s is not allowed for %s", table, strings.Join(s.outcome.Purposes, ", "))
		if slices.Contains(s.cascadesTo, table) {
			d.message += ", or one that a foreign key would change or delete"
		}
		// It can hold what a container's query returned, which is not the client's to see.
		if !s.volatile {
			d.hint = "A row is allowed where: " + condition + "."
		}
	}
	return d
}

// mayShow reports whether a detail can only hold values that the connection may read.
func (s *Step) mayShow(r *Report) bool {
	// With debug_print_plan it is a plan, with its estimates and the values of a foreign key's own queries.
	if r.Severity == "LOG" || r.Severity == "DEBUG" {
		return false
	}
	violation := strings.HasPrefix(r.Code, "23") || strings.HasPrefix(r.Code, "44")
	writes := s.commits || s.statement.Written != nil || s.statement.Late
	if !violation && (r.Where == "" || !writes) {
		return true
	}
	if s.view == nil {
		return false
	}
	named := s.view.Relation(catalog.Name{Schema: s.view.Schema(r.Schema), Name: r.Table})
	switch {
	case violation && named != nil:
		for _, key := range named.ForeignKeys {
			if key.Name == r.Constraint {
				return s.mayRead(key.From, key.Columns) && s.mayRead(key.To, key.Targets)
			}
		}
		if m := keyDetail.FindStringSubmatch(r.Detail); m != nil && r.Code == "23505" {
			columns := sqltext.SplitNames(m[1][len("Key (") : len(m[1])-1])
			if !slices.ContainsFunc(columns, func(name string) bool { return named.Column(name) == nil }) {
				return s.mayRead(named, columns)
			}
		}
		return s.mayRead(named, nil)
	case violation && (r.Table != "" || r.Where != ""), s.commits:
		return false
	}
	// It is a view's check, or a trigger's own report, about some table that was written.
	return !slices.ContainsFunc(s.statement.Written, func(rel *catalog.Relation) bool {
		return (violation || slices.ContainsFunc(lineage.Family(rel, false), func(r *catalog.Relation) bool { return r.Triggers })) && !s.mayRead(rel, nil)
	})
}

// mayRead reports whether columns could be read for every row, with no record owed. Nil is all of them.
func (s *Step) mayRead(rel *catalog.Relation, columns []string) bool {
	j := s.judge(lineage.Reads(&lineage.Env{Catalog: s.view, Mapping: s.Mapping, Login: s.login, Local: s.local}, rel, columns))
	return j.denial == nil && j.outcome.Obligations == nil && !j.onRecord && !slices.ContainsFunc(j.parts, func(p part) bool { return p.standing != allowed }) &&
		(!rel.Temporary() || s.statement.Fills == nil) && !s.restricted(rel)
}
