package ppl_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/pgepal/pgepal/internal/ppl"
)

type generator struct{ *rand.Rand }

func pick[T any](g generator, options ...T) T { return options[g.IntN(len(options))] }

func (g generator) purposes() (some []string) {
	for _, p := range []string{"a", "a.1", "b", "<no: 1>"} {
		if g.IntN(2) == 0 {
			some = append(some, p)
		}
	}
	return some
}

func (g generator) duration() ppl.Duration {
	return ppl.Duration{Months: pick(g, 0, 0, 1, 13), Rest: pick(g, 0, 1500*time.Millisecond, 90*24*time.Hour)}
}

func (g generator) moment(years int) time.Time { return pick(g, time.Time{}, now.AddDate(years, 0, 0)) }

func (g generator) obligation() ppl.Obligation {
	t := ppl.Trigger{On: pick(g, ppl.OnTime, ppl.OnPeriodic, ppl.OnAccessed, ppl.OnSent, ppl.OnDeleted, ppl.OnAccessRequest, ppl.OnDataLost, ppl.OnViolation), MaxDelay: g.duration()}
	switch t.On {
	case ppl.OnTime:
		t.Start = g.moment(1)
	case ppl.OnPeriodic:
		t.Start, t.End, t.Period = g.moment(1), g.moment(3), ppl.Duration{Months: 1 + g.IntN(2)}
	case ppl.OnAccessed:
		t.Purposes = g.purposes()
	case ppl.OnSent:
		t.To = pick(g, "", "courier")
	}
	o := ppl.Obligation{Action: pick(g, ppl.Delete, ppl.Anonymize, ppl.Log, ppl.SecureLog, ppl.Notify), Triggers: []ppl.Trigger{t}, From: g.moment(1), Until: g.moment(5)}
	if o.Action == ppl.Notify {
		o.Media, o.Address = pick(g, "", "email"), pick(g, "", "a&b@example.com")
	}
	return o
}

func (g generator) terms() ppl.Terms {
	t := ppl.Terms{AnyPurpose: g.IntN(5) == 0, Downstream: g.IntN(2) == 0}
	if !t.AnyPurpose {
		t.Purposes = g.purposes()
	}
	if t.Downstream && g.IntN(2) == 0 {
		t.Recipient = new(g.terms())
	}
	for range g.IntN(4) {
		if o := g.obligation(); !slices.ContainsFunc(t.Obligations, func(other ppl.Obligation) bool { return reflect.DeepEqual(o, other) }) {
			t.Obligations = append(t.Obligations, o)
		}
	}
	return t
}

// stricter asks for less, and promises more or sooner.
func (g generator) stricter(t ppl.Terms) ppl.Terms {
	s := ppl.Terms{Purposes: g.purposes(), Downstream: t.Downstream && g.IntN(3) > 0}
	if !t.AnyPurpose {
		s.Purposes = nil
		for _, p := range t.Purposes {
			s.Purposes = append(s.Purposes, pick(g, nil, []string{p}, []string{p + ".x"})...)
		}
	}
	if s.Downstream && t.Recipient != nil {
		s.Recipient = new(g.stricter(*t.Recipient))
	}
	for _, o := range t.Obligations {
		o.Triggers = slices.Clone(o.Triggers)
		o.Triggers[0].MaxDelay.Rest /= 2
		if o.Until = pick(g, o.Until, time.Time{}); o.Action == ppl.Log {
			o.Action = pick(g, ppl.Log, ppl.SecureLog)
		}
		s.Obligations = append(s.Obligations, g.obligation(), o)
	}
	return s
}

func forRandomTerms(t *testing.T, check func(t *testing.T, g generator, terms ppl.Terms)) {
	for seed := range uint64(300) {
		g := generator{rand.New(rand.NewPCG(seed, 0))}
		t.Run(fmt.Sprint(seed), func(t *testing.T) { check(t, g, g.terms()) })
	}
}

func wantMatch(t *testing.T, policy, preferences ppl.Terms) ppl.Terms {
	t.Helper()
	sticky, mismatches := ppl.Match(policy, preferences, dotted, now)
	if mismatches != nil {
		t.Fatalf("%s\ndoes not match\n%s\n%q", policy.YAML(), preferences.YAML(), mismatches)
	}
	return sticky
}

func TestTermsMatchThemselvesAndSoDoesWhateverIsStricter(t *testing.T) {
	forRandomTerms(t, func(t *testing.T, g generator, loose ppl.Terms) {
		middle := g.stricter(loose)
		wantMatch(t, loose, loose)
		wantMatch(t, g.stricter(middle), loose)
		sticky := wantMatch(t, middle, loose)
		wantMatch(t, sticky, loose)
		wantMatch(t, sticky, middle)
	})
}

func TestAnObligationThatIsOnlyRequiredIsAMismatch(t *testing.T) {
	forRandomTerms(t, func(t *testing.T, g generator, preferences ppl.Terms) {
		policy, extra := preferences, g.obligation()
		policy.Obligations = slices.DeleteFunc(slices.Clone(policy.Obligations), func(o ppl.Obligation) bool { return o.Triggers[0].On == extra.Triggers[0].On })
		preferences.Obligations = append(slices.Clone(policy.Obligations), extra)
		if _, mismatches := ppl.Match(policy, preferences, dotted, now); mismatches == nil {
			t.Errorf("nothing meets %s", extra)
		}
	})
}

func wantRoundTrips(t *testing.T, want ppl.Terms) {
	t.Helper()
	var decoded ppl.Terms
	encoded, _ := json.Marshal(want)
	if err := json.Unmarshal(encoded, &decoded); err != nil || !reflect.DeepEqual(decoded, want) {
		t.Errorf("%s gives %+v, %v", encoded, decoded, err)
	}
	texts := [][]byte{want.YAML()}
	if text, err := want.XML(); err == nil {
		texts = append(texts, text)
	} else if !want.Downstream {
		t.Error(err)
	}
	for _, text := range texts {
		if doc := read(t, string(text)); !reflect.DeepEqual(doc.Terms(nil), want) || doc.Warnings != nil {
			t.Errorf("%s\ngives %+v", text, doc)
		}
	}
}

func TestWrittenTermsAreReadBackTheSame(t *testing.T) {
	forRandomTerms(t, func(t *testing.T, _ generator, terms ppl.Terms) { wantRoundTrips(t, terms) })
}

func TestADurationIsAtMostAnotherOnlyIfItIsFromEveryDay(t *testing.T) {
	for _, months := range []int{1, 2, 12} {
		for days := 28*months + months/12*27; days <= min(31*months+1, 367); days++ {
			a, b := ppl.Duration{Months: months}, ppl.Duration{Rest: time.Duration(days) * 24 * time.Hour}
			always, never := true, true
			for start := now; start.Year() < 2035; start = start.AddDate(0, 0, 1) {
				always, never = always && !a.After(start).After(b.After(start)), never && !b.After(start).After(a.After(start))
			}
			if a.AtMost(b) != always || b.AtMost(a) != never {
				t.Errorf("%s and %s", a, b)
			}
		}
	}
}
