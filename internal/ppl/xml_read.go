package ppl

import (
	"strings"
	"time"
)

// xmlTerms reads an element with a set of authorizations and a set of obligations. What it does not grant is not allowed.
func (r *reading) xmlTerms(e *element, depth int) (t Terms) {
	for _, set := range r.once(r.known(e, "AuthorizationsSet", "ObligationsSet", "Mismatches")) {
		switch set.Name.Local {
		case "ObligationsSet":
			t.Obligations = r.xmlObligations(set)
		case "AuthorizationsSet":
			for _, a := range r.once(r.known(set, "AuthzUseForPurpose", "AuthzDownstreamUsage"), "AuthzUseForPurpose") {
				if a.Name.Local == "AuthzDownstreamUsage" {
					t.Downstream, t.Recipient = r.xmlDownstream(a, depth)
					continue
				}
				for _, purpose := range r.known(a, "Purpose") {
					t.Purposes = r.xmlPurpose(t.Purposes, purpose)
				}
			}
		}
	}
	t.Purposes = distinct(t.Purposes)
	return t
}

func (r *reading) xmlPurpose(purposes []string, e *element) []string {
	if strings.TrimSpace(string(e.text)) == "" {
		r.fail(e.line, "<Purpose> is empty; give a URI or an id")
	}
	if !r.admit(e.line) {
		return purposes
	}
	return append(purposes, r.value(e))
}

func (r *reading) xmlDownstream(e *element, depth int) (allowed bool, recipient *Terms) {
	switch e.attribute("allowed") {
	case "true", "1":
		allowed = true
	case "false", "0":
	default:
		r.fail(e.line, `<AuthzDownstreamUsage> needs allowed="true" or allowed="false"`)
	}
	if r.refuseText(e); len(e.children) == 0 || r.tooFarDownstream(e.line, depth) {
		return allowed, nil
	}
	var inner Document
	for _, c := range e.children {
		if !c.ours() && !strings.Contains(c.Name.Space, "xacml") {
			r.refuseForeign(c, e)
		}
		inner.Parts = append(inner.Parts, r.parts(c, "", depth+1)...)
	}
	if !allowed || len(inner.Parts) == 0 {
		return allowed, nil
	}
	if len(inner.Parts) > 1 {
		r.warn(e.line, "there are %d sets of terms for recipients: each recipient must keep to all of them", len(inner.Parts))
	}
	return true, new(inner.Terms(nil))
}

func (r *reading) xmlObligations(set *element) (obligations []Obligation) {
	_, actionElements := actions.list()
	_, triggerElements := triggers.list()
	for _, e := range r.known(set, "Obligation") {
		var o Obligation
		mistakes := len(r.problems)
		for _, c := range r.once(r.known(e, append(actionElements, "TriggersSet", "Validity")...)) {
			switch c.Name.Local {
			case "TriggersSet":
				for _, trigger := range r.known(c, triggerElements...) {
					if r.admit(trigger.line) {
						o.Triggers = including(o.Triggers, r.xmlTrigger(trigger))
					}
				}
			case "Validity":
				r.xmlValidity(c, &o)
			default:
				r.xmlAction(c, &o)
			}
		}
		if len(r.problems) == mistakes && (o.Action == "" || o.Triggers == nil) {
			r.fail(e.line, "an <Obligation> needs a <TriggersSet> with a trigger in it, and an action such as <ActionLog/>")
		}
		if len(r.problems) == 0 {
			obligations = including(obligations, o)
		}
	}
	return obligations
}

func (r *reading) xmlValidity(e *element, o *Obligation) {
	for _, c := range r.once(r.known(e, "Start", "End")) {
		if c.Name.Local == "Start" {
			o.From = r.xmlMoment(c)
		} else {
			o.Until = r.xmlMoment(c)
		}
	}
	r.checkValidity(e.line, *o)
}

func (r *reading) xmlAction(e *element, o *Obligation) {
	if o.Action != "" {
		r.fail(e.line, "an <Obligation> has one action; give <%s> an obligation of its own", e.Name.Local)
	}
	if o.Action = actions.of(e.Name.Local).name; o.Action != Notify {
		r.known(e)
		return
	}
	for _, c := range r.once(r.known(e, "Media", "Address")) {
		if c.Name.Local == "Media" {
			o.Media = unlessOpen(r.value(c))
		} else {
			o.Address = unlessOpen(r.value(c))
		}
	}
}

// triggerParameters gives the elements that a trigger may have beside MaxDelay.
var triggerParameters = map[string][]string{
	OnTime: {"Start"}, OnPeriodic: {"Start", "End", "Period"}, OnAccessed: {"Purpose"}, OnSent: {"Id"}, OnAccessRequest: {"url", "Url", "URL", "Endpoint"},
}

func (r *reading) xmlTrigger(e *element) Trigger {
	t := Trigger{On: triggers.of(e.Name.Local).name}
	for _, c := range r.once(r.known(e, append([]string{"MaxDelay"}, triggerParameters[t.On]...)...), "Purpose") {
		switch c.Name.Local {
		case "MaxDelay":
			t.MaxDelay = r.xmlDuration(c)
		case "Period":
			t.Period = r.xmlDuration(c)
		case "Start":
			t.Start = r.xmlMoment(c)
		case "End":
			t.End = r.xmlMoment(c)
		case "Purpose":
			t.Purposes = r.xmlPurpose(t.Purposes, c)
		case "Id":
			t.To = r.value(c)
		default:
			t.URL = r.value(c)
		}
	}
	if t.On == OnTime && t.Start.IsZero() && !e.has("MaxDelay") {
		r.fail(e.line, "<TriggerAtTime> needs a <MaxDelay>, or a <Start> with a date")
	}
	t.Purposes = distinct(t.Purposes)
	r.checkTrigger(e.line, t)
	return t
}

// inner returns the one child that holds an element's value, or the element if it holds the value itself.
func (r *reading) inner(e *element, names ...string) *element {
	if len(e.children) == 0 {
		return e
	}
	if len(e.children) > 1 {
		r.fail(e.children[1].line, "<%s> holds one element", e.Name.Local)
	}
	r.known(e, names...)
	return e.children[0]
}

func (r *reading) xmlDuration(e *element) Duration {
	e = r.inner(e, "Duration")
	return parsed(r, e.line, r.value(e), ParseDuration)
}

func (r *reading) xmlMoment(e *element) time.Time {
	names := []string{"DateAndTime", "DateTime"}
	if e.Name.Local == "Start" {
		names = append(names, "StartNow")
	}
	if e = r.inner(e, names...); e.Name.Local == "StartNow" {
		r.known(e)
		return time.Time{}
	}
	return parsed(r, e.line, r.value(e), parseMoment)
}
