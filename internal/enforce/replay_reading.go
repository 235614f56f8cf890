package enforce

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/rowsql"
	"github.com/pgepal/pgepal/obligations"
)

// reading is what one policy says to a recorded statement.
type reading struct {
	judgement
	// ways is equal for policies that allow the same rows and columns, whatever is unknown, and mandates for
	// those that also attach the same obligations. Neither depends on the rules' ids.
	ways, mandates string
	// rows says in words which rows are allowed. It is empty for all.
	rows string
	// unknown has the attributes that the answer depends on and the record lacks, and unknownIn their containers.
	unknown, unknownIn []string
}

func (s *stage) read(c circumstances) *reading {
	at, accesses := s.set(c)
	r := &reading{judgement: at.judge(accesses)}
	var ways, mandates strings.Builder
	for _, userCategory := range at.userCategories(at.settings) {
		for _, p := range at.answer(accesses, c.record.Purposes, userCategory, &containers{sight: at}).parts {
			fmt.Fprintln(&ways, rowsql.Describe([]engine.Residual{p.Residual}, s.Mapping.AllowNotApplicable))
			for _, rule := range p.applying() {
				fmt.Fprint(&mandates, rule.Obligations)
			}
			mandates.WriteByte('\n')
		}
	}
	if r.denial != nil && r.parts == nil { // it did not come to the rules
		ways.WriteString(r.denial.message)
	}
	r.ways, r.mandates = ways.String(), mandates.String()
	if r.denial == nil || refusedByPolicy(c.record) {
		s.noteConditions(r)
	}
	return r
}

// noteConditions tells the conditions on rows from those on what the record lacks.
func (s *stage) noteConditions(r *reading) {
	residuals := map[string][]engine.Residual{}
	for _, p := range r.parts {
		if p.standing != someRows {
			continue
		}
		what := p.access.Table.String()
		if p.masked {
			what += "." + p.access.Column
		}
		residuals[what] = append(residuals[what], p.Residual)
		for _, step := range p.Steps {
			for _, ref := range advice.Reads(step.When) {
				if name := attributeInWords(ref); s.lacks(p.access, ref.Container) && !slices.Contains(r.unknown, name) {
					r.unknown, r.unknownIn = append(r.unknown, name), append(r.unknownIn, ref.Container)
				}
			}
		}
	}
	var conditions []string
	for _, what := range slices.Sorted(maps.Keys(residuals)) {
		conditions = append(conditions, what+" where "+rowsql.Describe(residuals[what], s.Mapping.AllowNotApplicable))
	}
	r.rows = strings.Join(conditions, "; ")
	if r.denial != nil {
		r.unknown = nil // no value of them would allow it
	}
}

func attributeInWords(ref advice.Reference) string {
	if ref.Container == engine.Builtin {
		return "the requirements that were met"
	}
	return ref.Container + "." + ref.ID
}

// fits reports whether the record could have come of this reading.
func (r *reading) fits(record *obligations.Record) bool {
	refused := refusedByPolicy(record)
	switch {
	case r.unknown != nil:
		return true
	case r.outcome.UserCategory != record.UserCategory:
		return false
	case record.Ruling != "allow":
		return refused == (r.denial != nil) || !refused && record.Reason != byRow
	}
	return r.denial == nil && slices.Equal(r.outcome.Masked, record.Masked)
}

func (r *reading) allowance() string {
	text := "allow"
	if r.rows != "" {
		text += ", only " + r.rows
	}
	if r.outcome.Masked != nil {
		text += ", masking " + strings.Join(r.outcome.Masked, ", ")
	}
	return text
}

func change(kind, before, after, none string, now *reading) []Difference {
	if before == after {
		return nil
	}
	return []Difference{{Kind: kind, Before: cmp.Or(before, none), After: cmp.Or(after, none), Rules: now.outcome.Rules}}
}

func rowsChange(record *obligations.Record, then, now *reading) []Difference {
	switch {
	case then != nil && then.unknown == nil:
		return change(RowsChanged, then.rows, now.rows, "all rows", now)
	case then != nil:
		return []Difference{{Kind: Undetermined, Before: "allow", Rules: now.outcome.Rules,
			After: now.allowance() + "; which rows it had depended on " + strings.Join(then.unknown, ", ") + ", which the record does not hold"}}
	case now.rows != "":
		return []Difference{{Kind: Undetermined, Before: "allow", Rules: now.outcome.Rules,
			After: fmt.Sprintf("%s; which rows it had is in %s, revision %s, as that was then", now.allowance(), record.Policy, record.Revision)}}
	}
	return nil
}

func masksChange(record *obligations.Record, now *reading) []Difference {
	sorted := func(columns []string) string { return strings.Join(slices.Sorted(slices.Values(columns)), ", ") }
	return change(MasksChanged, sorted(record.Masked), sorted(now.outcome.Masked), "no masks", now)
}

func obligationsChange(before []obligations.Obligation, now *reading) []Difference {
	return change(ObligationsChanged, obligationsInWords(before), obligationsInWords(now.outcome.Obligations), "no obligations", now)
}

func obligationsInWords(all []obligations.Obligation) string {
	words := make([]string, len(all))
	for i, o := range all {
		words[i] = advice.ObligationInWords(engine.Obligation{ID: o.ID, Parameters: o.Parameters})
	}
	slices.Sort(words)
	return strings.Join(words, ", ")
}
