package enforce

import (
	"reflect"
	"slices"
	"time"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/facts"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// judgement is what the policy says to a statement's accesses.
type judgement struct {
	outcome obligations.Outcome
	denial  *denial
	parts   []part
	// attributes has the auditable values that were consulted.
	attributes map[string][]string
	// volatile is true where the time or a query was consulted, so that it holds for this once only.
	volatile bool
	// until is when it must be made anew, for an open cursor too. Zero is never.
	until time.Time
	// doubtful is true for a denial in observe mode that is one only if the server takes the statement.
	doubtful bool
	// renews is set where it is an open portal's new one, which counts only once it has been admitted.
	renews *renewal

	asker facts.Asker
	// met is the requirements that were.
	met []string
	// spends is the uses that running takes, and spent their count once it has.
	spends []engine.Requirement
	spent  map[string]int
	// paid lists those and the uses that its portal took before, as paidSetting does.
	paid string
	// onRecord is true where a record is owed with or without obligations: for a project, or a provisional action.
	onRecord bool
}

// standing is how a simple request ends. The greater is the one that a denial names.
type standing uint8

const (
	allowed standing = iota
	someRows
	noRule
	erred
	ruledOut
)

// part is one simple request of a statement.
type part struct {
	access            *lineage.Access
	category, purpose string
	engine.Residual
	standing standing
	masked   bool
	// readBack is a read that the statement does not make. A login with masks may write only what it can read.
	readBack bool
}

// answer is what one user category gets.
type answer struct {
	userCategory string
	parts        []part
	worst        standing // of the parts that are not masked
	masks        int
}

// rank orders the user categories: outright, then for some rows, then with the fewest masks, then a
// denial before an error.
func (a *answer) rank() int {
	switch {
	case a.worst > someRows && slices.ContainsFunc(a.parts, func(p part) bool { return !p.masked && p.standing == erred }):
		return 1 << 30
	case a.worst > someRows:
		return 1 << 29
	case a.masks > 0:
		return 1 + a.masks
	case slices.ContainsFunc(a.parts, func(p part) bool { return p.standing == someRows }):
		return 1
	}
	return 0
}

// judge asks the policy. A single user category must answer for all the accesses.
func (s sight) judge(accesses []lineage.Access) judgement {
	purposes := s.purposes(s.settings)
	j := judgement{outcome: obligations.Outcome{Ruling: "allow", Purposes: purposes}, asker: s.asker(s.settings), until: s.expiry(s.settings)}
	personal := slices.IndexFunc(accesses, func(a lineage.Access) bool { return len(a.Categories) > 0 })
	var best answer
	var lapsed *denial
	if personal >= 0 && !s.login.Unrestricted {
		lapsed = s.stillEntitled(s.settings)
	}
	if personal >= 0 && len(purposes) > 0 && !s.login.Unrestricted && lapsed == nil {
		best = j.ask(s, accesses, purposes)
	}
	j.describe(s, accesses)

	missing := slices.IndexFunc(accesses, func(a lineage.Access) bool { return a.Unmapped })
	switch {
	case s.login.Unrestricted:
	case missing >= 0:
		j.refuse(unmappedDenial(accesses, missing))
	case personal < 0:
	case lapsed != nil:
		j.refuse(lapsed)
	case len(purposes) == 0:
		j.refuse(s.noPurposeDenial(accesses, personal))
	case best.userCategory == "":
		d := &denial{reason: byDefault, message: "this login has no user category, so no rule allows " + accesses[personal].Describe(),
			hint: "Give it `user_categories` in the mapping."}
		s.addWants(d, accesses, purposes)
		j.refuse(d)
	case best.worst > someRows:
		d := s.policyDenial(accesses, best, purposes)
		s.addWants(d, accesses, purposes)
		j.refuse(d)
		j.mandate(s, func(p part) []*engine.Rule {
			if p.standing == ruledOut && !p.masked {
				return []*engine.Rule{p.Otherwise.Rule}
			}
			return nil
		})
	default:
		j.provide(s, j.mandate(s, part.applying))
	}
	s.adviseLocally(j.denial)
	return j
}

// ask finds the best answer, and notes what it rests on.
func (j *judgement) ask(s sight, accesses []lineage.Access, purposes []string) answer {
	context := &containers{sight: s}
	best := s.bestAnswer(accesses, purposes, s.userCategories(s.settings), context)
	// The user may just have done what was missing, or spent the last use through another proxy.
	if context.kept && (best.worst > someRows || slices.ContainsFunc(best.parts, func(p part) bool { return spending(p.applying()) != nil })) {
		context = &containers{sight: s, fresh: true}
		best = s.bestAnswer(accesses, purposes, s.userCategories(s.settings), context)
	}
	j.parts, j.attributes, j.outcome.UserCategory = best.parts, context.audited, best.userCategory
	j.met = context.fetched[engine.Builtin]["met"]
	j.volatile, j.until = context.volatile || !context.until.IsZero() && best.worst > someRows, sooner(j.until, context.until)
	return best
}

// provide notes the provisional actions of the rules that allow a statement.
func (j *judgement) provide(s sight, rules []*engine.Rule) {
	j.paid = s.settings.values[paidSetting]
	for _, r := range spending(rules) {
		if !s.hasPaid(j.asker, r) && !s.lenient() {
			j.spends, j.paid = append(j.spends, r), j.paid+receipt(j.asker, r)
		}
	}
	j.volatile = j.volatile || j.spends != nil
	j.onRecord = j.asker.Project != "" || slices.ContainsFunc(rules, func(rule *engine.Rule) bool {
		return slices.ContainsFunc(rule.Requirements(), func(r engine.Requirement) bool { return !facts.Stored(r.Kind) || r.Kind == facts.Signed })
	})
}

func (s sight) bestAnswer(accesses []lineage.Access, purposes, userCategories []string, context *containers) (best answer) {
	for i, userCategory := range userCategories {
		if next := s.answer(accesses, purposes, userCategory, context); i == 0 || next.rank() < best.rank() {
			best = next
		}
		if best.rank() == 0 {
			break
		}
	}
	return best
}

func (s sight) answer(accesses []lineage.Access, purposes []string, userCategory string, context *containers) answer {
	out := answer{userCategory: userCategory}
	type question struct {
		engine.Request
		rows rowScope
	}
	known := map[question]engine.Residual{}
	ask := func(access *lineage.Access, op mapping.Op, category, purpose string, rows rowScope) {
		q := question{engine.Request{UserCategory: userCategory, DataCategory: category, Purpose: purpose, Action: s.Mapping.Actions[op]}, rows}
		residual, asked := known[q]
		if !asked {
			context.rows = rows
			residual = s.Mapping.Policy.DecidePartly(q.Request, context)
			known[q] = residual
		}
		p := part{access: access, category: category, purpose: purpose, Residual: residual, standing: s.standing(residual), readBack: op != access.Op}
		if rows.met && p.standing == someRows {
			p.standing = allowed
		}
		if p.masked = s.login.Mask && access.Maskable && access.Held == nil && p.standing != allowed; !p.masked {
			out.worst = max(out.worst, p.standing)
		} else if p.standing != someRows {
			out.masks++
		}
		out.parts = append(out.parts, p)
	}
	for i := range accesses {
		access := &accesses[i]
		for _, purpose := range purposes {
			for _, held := range access.Held {
				request := engine.Request{UserCategory: userCategory, DataCategory: held.Category, Purpose: purpose, Action: s.Mapping.Actions[access.Op]}
				ask(access, access.Op, held.Category, purpose, s.heldScope(held, request, context))
			}
			if access.Held != nil {
				continue
			}
			for _, category := range access.Categories {
				for _, described := range s.describing(access) {
					rows := rowScope{table: s.Mapping.Tables[access.Group], described: described, declared: access.Declared}
					ask(access, access.Op, category, purpose, rows)
					if s.login.Mask && access.Column != "" && (access.Op == mapping.Insert || access.Op == mapping.Update) {
						ask(access, mapping.Select, category, purpose, rows)
					}
				}
			}
		}
	}
	out.dropIdleMasks()
	return out
}

// dropIdleMasks unmasks what every row that the filter keeps would show anyway. A mask would cost a key its index.
func (a *answer) dropIdleMasks() {
	var filters []part
	for _, p := range a.parts {
		if p.access.Column == "" && p.standing == someRows && !p.masked && p.access.Held == nil && !p.access.Declared {
			filters = append(filters, p)
		}
	}
	for i := range a.parts {
		p := &a.parts[i]
		p.masked = p.masked && !slices.ContainsFunc(filters, func(f part) bool {
			return f.access.Group == p.access.Group && f.access.Op == p.access.Op && reflect.DeepEqual(f.Residual, p.Residual)
		})
	}
}

func (s sight) permits(r engine.Ruling) bool {
	return r == engine.Allow || r == engine.NotApplicable && s.Mapping.AllowNotApplicable
}

func (s sight) standing(r engine.Residual) standing {
	last := r.Otherwise
	switch {
	case len(r.Steps) == 0 && s.permits(last.Ruling):
		return allowed
	case s.permits(last.Ruling) || slices.ContainsFunc(r.Steps, func(step engine.Step) bool { return s.permits(step.Ruling) }):
		return someRows
	case last.Ruling == engine.Error:
		return erred
	case last.Rule != nil:
		return ruledOut
	}
	return noRule
}

// applying returns the rules whose obligations a part brings to an allowed statement: every allow rule
// that could apply, or the deny rule that masks a column.
func (p part) applying() (rules []*engine.Rule) {
	if p.readBack {
		return nil
	}
	for _, step := range p.Steps {
		if step.Rule != nil && step.Ruling == engine.Allow {
			rules = append(rules, step.Rule)
		}
	}
	if last := p.Otherwise; last.Rule != nil && (last.Ruling == engine.Allow || p.standing == ruledOut) {
		rules = append(rules, last.Rule)
	}
	return rules
}

func (j *judgement) mandate(s sight, rulesOf func(part) []*engine.Rule) (rules []*engine.Rule) {
	for _, p := range j.parts {
		for _, rule := range rulesOf(p) {
			if !slices.Contains(rules, rule) {
				rules = append(rules, rule)
			}
		}
	}
	slices.SortFunc(rules, func(a, b *engine.Rule) int { return s.ruleOrder[a] - s.ruleOrder[b] })
	for _, rule := range rules {
		j.outcome.Rules = append(j.outcome.Rules, rule.ID)
	}
	for _, m := range engine.Mandates(rules) {
		j.outcome.Obligations = append(j.outcome.Obligations, obligations.Obligation{ID: m.ID, Parameters: m.Parameters, Rules: m.Rules})
	}
	return rules
}

// describe lists the accesses, each with its own ruling.
func (j *judgement) describe(s sight, accesses []lineage.Access) {
	next := 0
	for i := range accesses {
		access := &accesses[i]
		out := obligations.Access{Table: access.Table.String(), Column: access.Column, Op: string(access.Op), Categories: access.Categories, Ruling: "allow"}
		if access.Declared {
			out.Table, out.Function = "", out.Table
		}
		worst, masked := part{}, false
		if len(access.Categories) > 0 && j.parts == nil || access.Unmapped {
			worst.standing = noRule
		}
		for ; next < len(j.parts) && j.parts[next].access == access; next++ {
			if masked = masked || j.parts[next].masked; j.parts[next].standing > worst.standing {
				worst = j.parts[next]
			}
		}
		switch {
		case s.login.Unrestricted || worst.standing <= someRows:
		case worst.standing == erred || worst.Otherwise.Ruling == engine.NotApplicable:
			out.Ruling = worst.Otherwise.Ruling.String()
		default:
			out.Ruling = "deny"
		}
		if name := out.Table + "." + out.Column; masked && !slices.Contains(j.outcome.Masked, name) {
			j.outcome.Masked = append(j.outcome.Masked, name)
		}
		j.outcome.Accesses = append(j.outcome.Accesses, out)
	}
}

// refuse makes the judgement a denial. Nothing runs, so nothing that was owed for running is.
func (j *judgement) refuse(d *denial) {
	j.denial = d
	o := &j.outcome
	o.Ruling, o.Reason, o.Message, o.Rules, o.Obligations, o.Masked = "deny", d.reason, d.message, nil, nil, nil
}
