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
	To       string   // for sent: the one recipient that it concerns; empty is every recipient
	URL      string   // for access-request: where the subject asks
}

// The actions.
const (
	Delete    = "delete"
	Anonymize = "anonymize"
	Log       = "log"
	SecureLog = "secure-log"
	Notify    = "notify"
)

// The triggers.
const (
	OnTime          = "time"
	OnPeriodic      = "periodic"
	OnAccessed      = "accessed"
	OnDeleted       = "deleted"
	OnSent          = "sent"
	OnAccessRequest = "access-request"
	OnDataLost      = "data-lost"
	OnViolation     = "violation"
)

// spelling is how an action or a trigger is written in YAML, in XML and in words.
type spelling struct{ name, element, words string }

type spellings []spelling

var actions = spellings{
	{Delete, "ActionDeletePersonalData", "delete the data"},
	{Anonymize, "ActionAnonymizePersonalData", "anonymize the data"},
	{Log, "ActionLog", "log"},
	{SecureLog, "ActionSecureLog", "log securely"},
	{Notify, "ActionNotifyDataSubject", "notify the subject"},
}

var triggers = spellings{
	{OnTime, "TriggerAtTime", "the agreement"},
	{OnPeriodic, "TriggerPeriodic", "the start of each period"},
	{OnAccessed, "TriggerPersonalDataAccessedForPurpose", "each access"},
	{OnDeleted, "TriggerPersonalDataDeleted", "the data's deletion"},
	{OnSent, "TriggerPersonalDataSent", "each sending of the data"},
	{OnAccessRequest, "TriggerDataSubjectAccess", "each request by the subject to see the data"},
	{OnDataLost, "TriggerDataLost", "a loss of the data"},
	{OnViolation, "TriggerOnViolation", "a violation of the terms"},
}

// of finds a spelling by its name or its element. It is zero if there is none.
func (all spellings) of(word string) spelling {
	for _, s := range all {
		if s.name == word || s.element == word {
			return s
		}
	}
	return spelling{}
}

func (all spellings) list() (names, elements []string) {
	for _, s := range all {
		names, elements = append(names, s.name), append(elements, s.element)
	}
	return names, elements
}

// on returns the obligation with just one trigger.
func (o Obligation) on(t Trigger) Obligation {
	o.Triggers = []Trigger{t}
	return o
}
