package ppl

import "time"

// Agreement is the outcome for one of a document's policies.
type Agreement struct {
	Policy     string     `json:"policy,omitempty"` // its id
	Matches    bool       `json:"matches"`
	Sticky     *Terms     `json:"sticky_policy,omitempty"`
	Mismatches []Conflict `json:"mismatches,omitempty"`
}

// Conflict is a mismatch with one of a document's sets of preferences.
type Conflict struct {
	Preferences string `json:"preferences,omitempty"` // their id
	Mismatch
}

// Agree matches each policy with every set of preferences: XACML's targets, which would pair them, are not read.
func Agree(policies, preferences *Document, within Within, now time.Time) []Agreement {
	var agreements []Agreement
	for _, policy := range policies.Parts {
		a := Agreement{Policy: policy.ID}
		var each Document
		for _, p := range preferences.Parts {
			sticky, mismatches := Match(policy.Terms, p.Terms, within, now)
			each.Parts = append(each.Parts, Part{Terms: sticky})
			for _, m := range mismatches {
				a.Mismatches = append(a.Mismatches, Conflict{p.ID, m})
			}
		}
		if a.Matches = a.Mismatches == nil; a.Matches {
			a.Sticky = new(each.Terms(within))
		}
		agreements = append(agreements, a)
	}
	return agreements
}
