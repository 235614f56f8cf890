package policydiff_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/policydiff"
)

type generator struct {
	*rand.Rand
	model string
}

func (g generator) pick(options ...string) string { return options[g.IntN(len(options))] }

func (g generator) condition(depth int) string {
	switch n := g.IntN(7); {
	case n < 2 && depth > 0:
		return "(" + g.condition(depth-1) + g.pick(" and ", " or ") + g.condition(depth-1) + ")"
	case n == 2 && depth > 0:
		return "not (" + g.condition(depth-1) + ")"
	case n < 5:
		return "P.Age " + g.pick("<", "<=", "==", ">", ">=") + g.pick(" 1", " 2")
	}
	return g.pick("P.Age < P.Limit", "P.Limit <= P.Age", "P.OptIn", `"a" in U.Roles`, "size(U.Roles) > 1", `subset(U.Roles, ["a"])`, `agreement("x")`)
}

func (g generator) rule(id int) string {
	verb, more := g.pick("allow", "allow", "deny"), g.pick("", "", ", obligations: log", ", obligations: {keep: {days: 1}}")
	switch {
	case g.model == "e-p3p":
		more += ", precedence: " + g.pick("1", "2")
	case g.model == "data-publication" && verb == "deny":
		verb, more = "restrict", ", only_if: '"+g.condition(1)+"'"
	}
	if g.model == "e-p3p" && g.IntN(2) == 0 {
		more += `, if: {xpath: "` + g.pick("P/Age > 1", "P/Age >= 2", "P/Age != 1", "not(P/Age)", "U/Roles != 'a'", "count(U/Roles) = 1", "P/OptIn = 'true'",
			"P[Age > 1]/OptIn = 'true'", "U/Roles[. = 'a']", "count(U/Roles[. != 'a']) = 1", "U/Roles[. != 'b' and /XmlADI/P/Age > 1]", "number(P[OptIn = 'true']/Age) > 1") + `"}`
	} else if g.IntN(3) > 0 {
		more += ", if: '" + g.condition(2) + "'"
	}
	return fmt.Sprintf("- {id: r%d, %s: %s, users: %s, data: %s%s%s}\n", id, verb, g.pick("read", "[read, store]"), g.pick("staff", "staff", "sales"),
		g.pick("record", "contact", "email", "card", "[phone, card]"), g.pick("", ", purposes: marketing", ", purposes: newsletter"), more)
}

// policies returns two that are a small edit apart.
func (g generator) policies() (old, revised string) {
	heading := func() string {
		return "model: " + g.model + "\n" + g.pick("", "", "", "default: not-applicable\n", "global_condition: '"+g.condition(0)+"'\n") + "rules:\n"
	}
	head, rules := heading(), []string{g.rule(0), g.rule(1), g.rule(2), g.rule(3)}
	old = head + strings.Join(rules, "")
	switch i := g.IntN(3); g.IntN(5) {
	case 0:
		head = heading()
	case 1:
		rules[i] = g.rule(9)
	case 2:
		rules = slices.Delete(rules, i, i+1)
	default:
		rules[i], rules[i+1] = rules[i+1], rules[i]
	}
	return old, head + strings.Join(rules, "")
}

// everyContext has a value on each side of whatever the generator's conditions ask.
func everyContext() (all []policydiff.Containers) {
	for _, age := range [][]string{nil, {"0"}, {"1"}, {"2"}, {"3"}, {"invalid"}} {
		for _, optIn := range [][]string{nil, {"true"}, {"false"}} {
			for _, roles := range [][]string{nil, {}, {"a"}, {"z"}, {"a", "a"}, {"a", "z"}, {"z", "z"}} {
				for _, met := range [][]string{nil, {`agreement("x")`}} {
					c := policydiff.Containers{"P": {"Age": age, "OptIn": optIn}, engine.Builtin: {"met": met}}
					if roles != nil {
						c["U"] = map[string][]string{"Roles": roles}
					}
					all = append(all, c)
				}
			}
		}
	}
	return all
}

// withLimits gives each context every Limit that matters beside its Age.
func withLimits(contexts []policydiff.Containers) (all []policydiff.Containers) {
	for _, c := range contexts {
		for _, limit := range [][]string{nil, {"-1"}, {"9"}} {
			next := maps.Clone(c)
			next["P"] = map[string][]string{"Age": c["P"]["Age"], "OptIn": c["P"]["OptIn"], "Limit": limit}
			all = append(all, next)
		}
	}
	return all
}

func requests(users, data, purposes, actions []string) (all []engine.Request) {
	for _, u := range users {
		for _, d := range data {
			for _, p := range purposes {
				for _, a := range actions {
					all = append(all, engine.Request{UserCategory: u, DataCategory: d, Purpose: p, Action: a})
				}
			}
		}
	}
	return all
}

func kindOf(old, revised engine.Decision) policydiff.Kind {
	owed := func(d engine.Decision) []engine.Obligation {
		if d.Rule == nil || d.Ruling == engine.Error {
			return nil
		}
		return d.Rule.Obligations
	}
	switch {
	case old.Ruling == revised.Ruling && reflect.DeepEqual(owed(old), owed(revised)):
		return ""
	case old.Ruling == revised.Ruling:
		return policydiff.Obligations
	case revised.Ruling == engine.Allow:
		return policydiff.Allowed
	case old.Ruling == engine.Allow:
		return policydiff.Denied
	}
	return policydiff.Ruling
}

type difference struct {
	engine.Request
	policydiff.Kind
}

func TestTheChangesAreExactlyThoseThatTryingEverythingFinds(t *testing.T) {
	t.Parallel()
	for seed := range uint64(21) {
		g := generator{rand.New(rand.NewPCG(seed, 0)), []string{"epal", "e-p3p", "data-publication"}[seed%3]}
		terms := strings.Replace(vocabulary, "phone: {parent: contact}", "phone: {parent: "+g.pick("contact", "[contact, card]")+"}", 1)
		oldText, newText := g.policies()
		old, revised := load(t, terms, oldText), load(t, terms, newText)
		contexts := everyContext()
		if strings.Contains(oldText+newText, "Limit") {
			contexts = withLimits(contexts)
		}
		v, want, got := old.Vocabulary(), map[difference]bool{}, map[difference]bool{}
		for _, r := range requests(v.UserCategories().IDs(), v.DataCategories().IDs(), v.Purposes().IDs(), v.Actions()) {
			for _, c := range contexts {
				if kind := kindOf(old.Decide(r, c), revised.Decide(r, c)); kind != "" {
					want[difference{r, kind}] = true
				}
			}
		}
		changes := policydiff.Compare(old, revised)
		for _, c := range changes {
			for _, r := range requests(c.UserCategories, c.DataCategories, c.Purposes, c.Actions) {
				got[difference{r, c.Kind}] = true
				for _, one := range c.Cases {
					if kindOf(old.Decide(r, one.Example), revised.Decide(r, one.Example)) != c.Kind {
						t.Fatalf("seed %d: the example of %+v does not hold for %v", seed, one, r)
					}
				}
			}
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("seed %d: %d differences, want %d\n%s\n%s\n%s", seed, len(got), len(want), oldText, newText, policydiff.Report(changes))
		}
	}
}
