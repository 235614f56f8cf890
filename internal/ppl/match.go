package ppl

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// Mismatch is one way in which a policy falls short of preferences.
type Mismatch struct {
	Kind    string `json:"kind"` // purpose, downstream or obligation
	Message string `json:"message"`
}

// Match returns the sticky policy for an agreement made now or later, or else every mismatch.
// The sticky policy is what the policy proposes, with what it leaves open taken from the preferences:
// the terms for recipients, and how to notify.
func Match(policy, preferences Terms, within Within, now time.Time) (Terms, []Mismatch) {
	m := matcher{within: within, now: now}
	sticky := m.terms(policy, preferences)
	if len(m.mismatches) > 0 {
		return Terms{}, m.mismatches
	}
	return sticky, nil
}

type matcher struct {
	within     Within
	now        time.Time
	prefix     string // says how far downstream the terms are
	mismatches []Mismatch
}

func (m *matcher) mismatch(kind, format string, args ...any) {
	found := Mismatch{kind, m.prefix + fmt.Sprintf(format, args...)}
	if !slices.Contains(m.mismatches, found) {
		m.mismatches = append(m.mismatches, found)
	}
}

func (m *matcher) terms(policy, preferences Terms) Terms {
	sticky := policy
	m.purposes(policy, preferences)
	sticky.Obligations = m.obligations(policy.Obligations, preferences.Obligations)
	switch {
	case !policy.Downstream:
	case !preferences.Downstream:
		m.mismatch("downstream", "the policy passes the data on to third parties, which the preferences do not allow")
	case policy.Recipient == nil:
		sticky.Recipient = preferences.Recipient
	case preferences.Recipient != nil:
		m.prefix += "for a recipient: "
		recipient := m.terms(*policy.Recipient, *preferences.Recipient)
		sticky.Recipient = &recipient
	}
	return sticky
}

func (m *matcher) purposes(policy, preferences Terms) {
	switch {
	case preferences.AnyPurpose:
	case policy.AnyPurpose:
		m.mismatch("purpose", "the policy does not limit the purposes, and the preferences allow use %s", preferences.purposesInWords())
	default:
		for _, purpose := range policy.Purposes {
			if !m.within.covers(preferences.Purposes, purpose) {
				m.mismatch("purpose", "the policy uses the data for the purpose %s, which the preferences do not allow", purpose)
			}
		}
	}
}

// obligations returns those that the company commits to.
func (m *matcher) obligations(proposed, required []Obligation) []Obligation {
	var committed, pinned []Obligation
	completed := make([][]Obligation, len(proposed))
	for _, need := range singly(required) {
		i, trigger := m.meet(proposed, need)
		if i < 0 {
			continue
		}
		offer := proposed[i]
		offer.Media, offer.Address = cmp.Or(offer.Media, need.Media), cmp.Or(offer.Address, need.Address)
		if offer.Media != proposed[i].Media || offer.Address != proposed[i].Address {
			completed[i] = including(completed[i], offer)
		}
		// A delay that counts from the agreement would pass a fixed date if the agreement were made later.
		if trigger.Start.IsZero() && !need.Triggers[0].Start.IsZero() {
			pinned = including(pinned, need)
		}
	}
	for i, o := range proposed {
		if completed[i] == nil {
			completed[i] = []Obligation{o}
		}
		committed = including(committed, completed[i]...)
	}
	return including(committed, pinned...)
}

// singly splits obligations into one for each trigger and purpose, which different proposals may then meet.
func singly(obligations []Obligation) (single []Obligation) {
	for _, o := range obligations {
		for _, t := range o.Triggers {
			if len(t.Purposes) == 0 {
				single = append(single, o.on(t))
			}
			for _, purpose := range t.Purposes {
				t.Purposes = []string{purpose}
				single = append(single, o.on(t))
			}
		}
	}
	return single
}

// meet finds the proposal that meets a single required obligation. Otherwise it reports the nearest, and returns -1.
func (m *matcher) meet(proposed []Obligation, need Obligation) (int, Trigger) {
	nearest := "the policy proposes nothing of the kind"
	found := false
	for i, o := range proposed {
		for _, t := range o.Triggers {
			if !m.sameKind(o.on(t), need) {
				continue
			}
			shortfall := m.shortfall(o.on(t), need)
			if shortfall == "" {
				return i, t
			}
			if !found {
				nearest, found = fmt.Sprintf("the policy proposes to %s, which %s", o.on(t), shortfall), true
			}
		}
	}
	m.mismatch("obligation", "the preferences require to %s; %s", need, nearest)
	return -1, Trigger{}
}

// sameKind reports whether an offer does what is needed on every occasion on which it is needed, however late.
func (m *matcher) sameKind(offer, need Obligation) bool {
	o, n := offer.Triggers[0], need.Triggers[0]
	return (offer.Action == need.Action || offer.Action == SecureLog && need.Action == Log) && o.On == n.On &&
		(len(o.Purposes) == 0 || len(n.Purposes) > 0 && m.within.covers(o.Purposes, n.Purposes[0])) &&
		(o.To == "" || o.To == n.To)
}

// shortfall says how an offer of the same kind falls short, or is empty.
func (m *matcher) shortfall(offer, need Obligation) string {
	o, n := offer.Triggers[0], need.Triggers[0]
	differ := func(a, b string) bool { return a != "" && b != "" && a != b }
	switch {
	case o.On == OnTime && (!o.Start.IsZero() || !n.Start.IsZero()):
		if o.MaxDelay.After(m.from(o.Start)).After(n.MaxDelay.After(m.from(n.Start))) {
			return "is later"
		}
	case !o.MaxDelay.AtMost(n.MaxDelay) && n.MaxDelay.AtMost(o.MaxDelay):
		return "is later"
	case !o.MaxDelay.AtMost(n.MaxDelay):
		return "can be later, since months differ in length"
	}
	switch {
	case !o.Period.AtMost(n.Period):
		return "can be less often"
	case m.startsLater(offer.From, need.From), o.On == OnPeriodic && m.startsLater(o.Start, n.Start):
		return "starts later"
	case endsSooner(offer.Until, need.Until), endsSooner(o.End, n.End):
		return "ends sooner"
	case differ(offer.Media, need.Media):
		return "is another medium"
	case differ(offer.Address, need.Address):
		return "is to another address"
	}
	return ""
}

func (m *matcher) from(start time.Time) time.Time {
	if start.IsZero() {
		return m.now
	}
	return start
}

func (m *matcher) startsLater(offered, needed time.Time) bool {
	return offered.After(m.now) && offered.After(needed)
}

func endsSooner(offered, needed time.Time) bool {
	return !offered.IsZero() && (needed.IsZero() || offered.Before(needed))
}
