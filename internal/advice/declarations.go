package advice

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/internal/sqltext"
)

func (d denial) set(name, value string) string {
	verb := "SET "
	if d.login.Pooled {
		verb = "SET LOCAL "
	}
	return verb + name + " = " + sqltext.QuoteString(value) + ";\n"
}

func (d denial) declarable() []string { return d.m.Declarable(d.login) }

// allowing returns the first of the purposes for which one of the user categories is allowed the whole statement.
func (d denial) allowing(userCategories, purposes []string) (userCategory, purpose string) {
	for _, purpose := range purposes {
		for _, userCategory := range userCategories {
			if d.allows(userCategory, []string{purpose}) {
				return userCategory, purpose
			}
		}
	}
	return "", ""
}

// redeclared looks among the login's own user categories and purposes.
func (d denial) redeclared() []Change {
	if len(d.blocked()) == 0 {
		return nil
	}
	for _, other := range d.login.UserCategories {
		if d.allows(other, d.Purposes) {
			return []Change{{Kind: Declaration, Summary: "Declare the user category " + other + ".", Text: d.set("epal.user_category", other)}}
		}
	}
	userCategory, purpose := d.allowing(d.login.UserCategories, d.declarable())
	if purpose == "" {
		return nil
	}
	change := d.declaring(purpose)
	if userCategory != d.UserCategory {
		change.Text += strings.TrimSuffix(d.set("epal.user_category", userCategory), "\n") + " -- if another was declared\n"
	}
	return []Change{change}
}

func (d denial) declaring(purpose string) Change {
	return Change{Kind: Declaration, Summary: "Declare the purpose " + purpose + ", if that is what the statement is for.", Text: d.set("epal.purpose", purpose)}
}

func (d denial) forPurpose() []Change {
	userCategories := d.m.UserCategories(d.login)
	if _, purpose := d.allowing(userCategories, d.declarable()); purpose != "" {
		return []Change{d.declaring(purpose), d.inLogin("give it a default purpose, if the application cannot declare one", "default_purpose", purpose)}
	}
	if _, purpose := d.allowing(userCategories, d.m.Policy.Vocabulary().Purposes().IDs()); purpose != "" {
		return []Change{d.inLogin("give it the purpose "+purpose+", as its default", "purposes", lists.With(d.login.Purposes, purpose), "default_purpose", purpose)}
	}
	choices := d.declarable()
	if len(choices) == 0 || len(userCategories) == 0 {
		return d.entitling()
	}
	d.UserCategory, d.Purposes = userCategories[0], choices[:1]
	changes := d.newRules(d.blocked())
	for i := range changes {
		changes[i].Summary = "No purpose of this login is allowed it. Declare one, such as " + choices[0] + ", and change the policy too. " + changes[i].Summary
	}
	return changes
}

// attributes finds the conditions that stopped the statement for want of something that the client or the mapping gives.
func (d denial) attributes() (changes []Change) {
	var rules []*engine.Rule
	for _, q := range d.blocked() {
		ways := q.Ways()
		i := slices.IndexFunc(ways, func(way engine.Step) bool {
			return way.Rule != nil && (way.Ruling == engine.Error || q.readsConnection(way))
		})
		if i < 0 && d.masksOnly {
			continue
		} else if i < 0 {
			return nil // no attribute would help this part
		}
		if rule := ways[i].Rule; !slices.Contains(rules, rule) {
			rules, changes = append(rules, rule), append(changes, d.meeting(q, rule)...)
		}
	}
	return changes
}

const declareTrueValue = " Declare what it reads, with the true value in place of this example."

// declarations sets the attributes that conditions read and the client gives. To meet them, it takes their own values as examples.
func (d denial) declarations(q question, toMeet bool, conditions ...*engine.Expr) (text string) {
	for _, r := range Reads(conditions...) {
		if source := d.m.Containers[r.Container][r.ID]; !q.FromRow(r.Container) && source != nil && source.From == "session" {
			value := examples[r.Type]
			if toMeet {
				value = example(r, conditions)
			}
			text += d.set(source.Setting, value)
		}
	}
	return text
}

func (d denial) meeting(q question, rule *engine.Rule) []Change {
	for _, r := range Reads(rule.Conditions()...) {
		if !Supplied(d.m, q.table, r.Container) {
			return []Change{d.sourceFor(q, "The rule "+rule.ID, r.Container)}
		}
	}
	text := d.declarations(q, rule.Ruling == engine.Allow, rule.Conditions()...)
	words := "The rule " + rule.ID + " says: " + RuleInWords(d.m.Policy, rule)
	if project := d.projectFor(rule); project != "" {
		text += d.set("epal.project", project)
	}
	var wanted []string
	for _, r := range rule.Requirements() {
		wanted = append(wanted, r.String())
	}
	if wanted != nil {
		words += " Where the user has yet to meet " + list(wanted, "or") + ", the hint of the denial says how."
	}
	switch {
	case text != "":
		return []Change{{Kind: Declaration, Text: text, Summary: words + declareTrueValue}}
	case wanted != nil:
		return []Change{{Kind: Other, Summary: words}}
	}
	return nil
}

// projectFor returns a project of the mapping that an allow rule is for, if it is limited to some.
func (d denial) projectFor(rule *engine.Rule) string {
	kinds := d.m.Policy.Vocabulary().Projects()
	for _, id := range slices.Sorted(maps.Keys(d.m.Projects)) {
		if project := d.m.Projects[id]; rule.Ruling == engine.Allow && d.m.IsMember(project, "", d.login.Role) && slices.ContainsFunc(project.Kinds, func(kind string) bool {
			return slices.ContainsFunc(rule.Projects, func(named string) bool { return kinds.Within(kind, named) })
		}) {
			return id
		}
	}
	return ""
}

var examples = map[engine.Type]string{
	engine.String: "…", engine.Boolean: "true", engine.Integer: "1", engine.Double: "1",
	engine.Date: "2000-01-01", engine.Time: "12:00:00", engine.DateTime: "2000-01-01T12:00:00",
}

// example returns a value that one of the conditions compares the attribute with, or else any of its type.
func example(r Reference, conditions []*engine.Expr) string {
	seen := map[*engine.Expr]bool{}
	for pending := slices.Clone(conditions); len(pending) > 0; pending = pending[1:] {
		e := pending[0]
		if seen[e] {
			continue
		}
		seen[e], pending = true, append(pending, e.Args()...)
		if !slices.Contains(Reads(e), r) || !strings.HasSuffix(e.Function(), "-equal") && !strings.HasSuffix(e.Function(), "-is-in") {
			continue
		}
		for _, arg := range e.Args() {
			if constant := arg.Kind() == engine.ExprValue || arg.Kind() == engine.ExprBag; constant && arg.Type() == r.Type && len(arg.Values()) > 0 {
				return arg.Values()[0]
			}
		}
	}
	return examples[r.Type]
}

var (
	notDeclarable = regexp.MustCompile(`(?s)may not declare the (purpose|user category) (.+)$`)
	behindPooler  = regexp.MustCompile(`behind a pooler, so (\S+) would`)
)

func (d denial) forEntitlement() []Change {
	switch refused, pooled := notDeclarable.FindStringSubmatch(d.Message), behindPooler.FindStringSubmatch(d.Message); {
	case refused != nil && refused[1] == "purpose":
		return []Change{d.inLogin("let it declare the purpose "+refused[2], "purposes", lists.With(d.login.Purposes, refused[2]))}
	case refused != nil:
		return []Change{d.inLogin("let it act as "+refused[2], "user_categories", lists.With(d.login.UserCategories, refused[2]))}
	case pooled != nil:
		return []Change{{Kind: Declaration, Summary: "Declare it inside a transaction, for that transaction only.", Text: "BEGIN;\n" + d.set(pooled[1], d.choice(pooled[1]))}}
	}
	if strings.Contains(d.Message, "project") || strings.Contains(d.Message, "credential") || strings.Contains(d.Message, "certificate") {
		return []Change{{Kind: Other, Summary: "Declare a project or present a credential that fits, or change `projects` or `issuers` in the mapping. The hint of the denial names the choices."}}
	}
	name, choices := "epal.purpose", d.declarable()
	if strings.Contains(d.Message, "user category") {
		name, choices = "epal.user_category", d.login.UserCategories
	}
	if len(choices) == 0 {
		return d.entitling()
	}
	return []Change{{Kind: Declaration, Text: d.set(name, d.choice(name)),
		Summary: fmt.Sprintf("Correct the declaration. %s may be %s.", name, list(choices[:min(len(choices), 12)], "or"))}}
}

// choice returns a value that the login may give a setting, and if it can, one that allows the statement.
func (d denial) choice(setting string) string {
	userCategory, purpose := d.allowing(d.login.UserCategories, d.declarable())
	choices := map[string][]string{"epal.purpose": {purpose}, "epal.user_category": {userCategory}}
	if purpose == "" {
		choices = map[string][]string{"epal.purpose": d.declarable(), "epal.user_category": d.login.UserCategories}
	}
	return append(slices.Clone(choices[setting]), examples[engine.String])[0]
}
