package ppl

import "strings"

// Words returns the terms as sentences. Those for a recipient are indented. No address is among them.
func (t Terms) Words() []string {
	lines := []string{"The data may be used " + t.purposesInWords() + "."}
	for _, o := range t.Obligations {
		for _, trigger := range o.Triggers {
			lines = append(lines, "Its holder must "+o.on(trigger).String()+".")
		}
	}
	switch {
	case !t.Downstream:
		return append(lines, "It may not be passed on to third parties.")
	case t.Recipient == nil:
		return append(lines, "It may be passed on to third parties.")
	}
	lines = append(lines, "It may be passed on to third parties, on these terms:")
	for _, line := range t.Recipient.Words() {
		lines = append(lines, "  "+line)
	}
	return lines
}

func (t Terms) purposesInWords() string {
	switch {
	case t.AnyPurpose:
		return "for any purpose"
	case len(t.Purposes) == 0:
		return "for no purpose"
	}
	return "only for " + strings.Join(t.Purposes, ", ")
}

// String returns the obligation in words that follow "must". It leaves out the address.
func (o Obligation) String() string {
	occasions := make([]string, len(o.Triggers))
	for i, t := range o.Triggers {
		occasions[i] = t.String()
	}
	words := actions.of(o.Action).words + after(" by ", o.Media) + " " + strings.Join(occasions, " and ")
	return words + after(", valid", after(" from ", formatMoment(o.From))+after(" until ", formatMoment(o.Until)))
}

// String says when, as in "within 5 minutes of each access for marketing".
func (t Trigger) String() string {
	event := triggers.of(t.On).words
	switch {
	case t.On == OnTime && !t.Start.IsZero():
		event = formatMoment(t.Start)
	case t.On == OnPeriodic:
		event += " of " + t.Period.String() + after(" from ", formatMoment(t.Start)) + after(" until ", formatMoment(t.End))
	}
	event += after(" for ", strings.Join(t.Purposes, " or ")) + after(" to ", t.To)
	if t.MaxDelay == (Duration{}) {
		return "at once on " + event
	}
	return "within " + t.MaxDelay.String() + " of " + event
}

// after puts a lead before a text, unless there is no text.
func after(lead, text string) string {
	if text == "" {
		return ""
	}
	return lead + text
}
