package preferences

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/ppl"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// grace is the least time from being due to being late. An erasure is due at the very end of the person's delay.
const grace = time.Minute

// oblige adds what keeps one trigger of an obligation, or refuses it.
func (s *Store) oblige(m *meaning, o ppl.Obligation, trigger ppl.Trigger) error {
	o.Triggers = []ppl.Trigger{trigger}
	cannot := func(why string) error { return refuse("pgepal cannot enforce the obligation to %s: %s", o, why) }
	logs := o.Action == ppl.Log || o.Action == ppl.SecureLog
	erases := o.Action == ppl.Delete || o.Action == ppl.Anonymize
	switch byStatement := trigger.On == ppl.OnAccessed || trigger.On == ppl.OnSent; {
	case !logs && !erases && o.Action != ppl.Notify:
		return cannot("it knows no such action")
	case byStatement && logs:
		return s.logStatements(m, o.Action, trigger)
	case byStatement:
		return cannot("the proxy does not know whose rows a statement has read; it can log such statements")
	case trigger.On == ppl.OnViolation && logs: // every late duty is journalled, and synced
		return nil
	case trigger.On == ppl.OnViolation:
		return cannot("a violation can only be logged")
	case erases && trigger.On == ppl.OnDeleted:
		return cannot("the row is gone by then")
	case erases && trigger.On == ppl.OnPeriodic:
		return cannot("a row is erased once; ask for that within some time")
	case trigger.On == ppl.OnPeriodic && shortest(trigger.Period) < time.Second:
		return cannot("its period is less than a second")
	}
	duty := dutyFor(o, trigger, erases)
	if o.Action == ppl.Notify {
		if duty.Obligation = s.webhookFor(trigger.On); duty.Obligation == "" {
			return cannot("pgepal notifies through a webhook, and the mapping has no entry under obligations with `do: notify` and `on: " + trigger.On + "`")
		}
		duty.Parameters = map[string][]string{"media": {o.Media}, "address": {o.Address}}
		maps.DeleteFunc(duty.Parameters, func(_ string, values []string) bool { return values[0] == "" })
	}
	if !slices.ContainsFunc(m.Duties, func(other duties.Agreed) bool { return reflect.DeepEqual(other, duty) }) {
		m.Duties = append(m.Duties, duty)
	}
	return nil
}

// dutyFor keeps a row for as long as the person lets it be kept, and does anything else as soon as it can.
func dutyFor(o ppl.Obligation, trigger ppl.Trigger, erases bool) duties.Agreed {
	duty := duties.Agreed{Terms: schema.Terms{
		Obligation: o.Action, Rule: schema.AgreedRule, Do: o.Action, On: trigger.On, Op: mapping.Insert,
		At: trigger.Start.UTC(), From: o.From.UTC(), Until: o.Until.UTC(), MaxDelay: max(shortest(trigger.MaxDelay), grace).Seconds(),
	}}
	if o.Action == ppl.Delete {
		duty.Obligation = "retention"
	}
	switch {
	case erases && trigger.On == ppl.OnTime:
		duty.Months, duty.After, duty.MaxDelay = trigger.MaxDelay.Months, trigger.MaxDelay.Rest.Seconds(), grace.Seconds()
	case trigger.On == ppl.OnPeriodic:
		duty.Every = shortest(trigger.Period).Seconds()
		duty.After = duty.Every
		if end := trigger.End.UTC(); !end.IsZero() && (duty.Until.IsZero() || end.Before(duty.Until)) {
			duty.Until = end
		}
	}
	return duty
}

// shortest returns a span that a duration lasts at least, whenever it starts.
func shortest(d ppl.Duration) time.Duration {
	const day, longest = 24 * time.Hour, 100 * 12
	months := min(d.Months, longest)
	return time.Duration(months/12*365+months%12*28)*day + min(d.Rest, 100*365*day)
}

// logStatements has every statement journalled that might read the subject's rows for the trigger's purposes.
func (s *Store) logStatements(m *meaning, action string, trigger ppl.Trigger) error {
	purposes := []string{""}
	if len(trigger.Purposes) > 0 {
		var err error
		if purposes, err = s.expand(m, trigger.Purposes); err != nil {
			return err
		}
	}
	for _, purpose := range purposes {
		if demand := catalog.LogDemand(action, trigger.On, purpose); !slices.Contains(m.Logs, demand) {
			m.Logs = append(m.Logs, demand)
		}
	}
	return nil
}

// webhookFor returns the first of the mapping's entries that notify on a trigger, or "".
func (s *Store) webhookFor(trigger string) string {
	ids := slices.SortedFunc(maps.Keys(s.m.Obligations), func(a, b string) int {
		return cmp.Or(s.m.Obligations[a].Line-s.m.Obligations[b].Line, cmp.Compare(a, b))
	})
	for _, id := range ids {
		if entry := s.m.Obligations[id]; entry.Do == mapping.DoNotify && entry.Fires(trigger) {
			return id
		}
	}
	return ""
}
