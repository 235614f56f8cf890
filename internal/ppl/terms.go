// Package ppl reads the documents of the PrimeLife Policy Language, and matches a company's proposal with a
// person's preferences. It needs no database.
package ppl

import "time"

// Terms is what a data handling policy proposes, what preferences allow and require, or what was agreed.
type Terms struct {
	// Purposes has ids of the vocabulary or URIs, each with all that is below it. It says nothing if AnyPurpose is set,
	// as it is for a bare set of obligations.
	Purposes   []string
	AnyPurpose bool
	// Downstream says whether the data may be passed to a third party, and Recipient what that party must then keep to.
	Downstream  bool
	Recipient   *Terms
	Obligations []Obligation
}

// Obligation is an action on each of some triggers, within a validity period.
type Obligation struct {
	Action   string // as the mapping's `do`: delete, anonymize, log, secure-log or notify
	Triggers []Trigger
	// Media and Address say how to notify. Address is personal data.
	Media, Address string
	// From and Until bound the validity period. Zero is open.
	From, Until time.Time
}

// Trigger is an event, and the longest delay after it.
type Trigger struct {
	On       string    // as the mapping's `on`: time, periodic, accessed, deleted, sent, access-request, data-lost or violation
	Start    time.Time // for time and periodic; zero is the moment of the agreement
	End      time.Time
	MaxDelay Duration
	Period   Duration
	Purposes []string // for accessed; none is every purpose
}

// Duration is XML Schema's: months differ in length, so they are kept apart.
type Duration struct {
	Months int
	Rest   time.Duration
}

// After returns the moment that is d after t.
func (d Duration) After(t time.Time) time.Time { return t.AddDate(0, d.Months, 0).Add(d.Rest) }
