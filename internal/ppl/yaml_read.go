package ppl

import (
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/yamlfile"
)

const termsNeed = "terms need purposes, obligations or downstream, as in purposes: [order-processing]"

type yamlReading struct {
	*reading
	*yamlfile.Reader
}

func (r *reading) readYAML(data []byte) {
	y := yamlReading{r, &yamlfile.Reader{File: r.doc.File, Problems: &r.problems}}
	for _, n := range y.items(data) {
		entries := y.Entries(n, "terms")
		if slices.ContainsFunc(entries, func(e yamlfile.Entry) bool { return e.Name == "matches" }) {
			y.agreement(n, entries)
			continue
		}
		if slices.ContainsFunc(entries, func(e yamlfile.Entry) bool { return e.Name == "rules" }) {
			y.Fail(n, "this has rules, which say who may use data; PPL's terms are needed here: %s", termsNeed)
			continue
		}
		s := y.SectionOf(n, entries, "terms", append([]string{"id", "description"}, termsKeys...))
		y.Text(s.Get("description"), "description")
		r.doc.Parts = append(r.doc.Parts, Part{ID: strings.TrimPrefix(y.word(s, "id"), "#"), Line: n.Line, Terms: y.terms(n, s, 0)})
	}
}

// items returns a node for each set of terms: one, a list, or a JSON object a line.
func (y yamlReading) items(data []byte) []*yaml.Node {
	if lines, is := y.JSONLines(data); is {
		return lines
	}
	root := y.Parse(yamlfile.FromJSON(data), termsNeed)
	if root != nil && len(yamlfile.Items(root)) == 0 {
		y.Fail(root, "the list is empty; %s", termsNeed)
	}
	return yamlfile.Items(root)
}

// agreement reads an Agreement, as matching prints it in JSON.
func (y yamlReading) agreement(n *yaml.Node, entries []yamlfile.Entry) {
	s := y.SectionOf(n, entries, "the outcome of a match", []string{"policy", "matches", "sticky_policy", "mismatches"})
	part := Part{Kind: Sticky, ID: y.word(s, "policy"), Line: n.Line, Mismatched: !y.Flag(s.Get("matches"), "matches")}
	if part.Mismatched {
		y.warn(n.Line, "this records a mismatch, so it has no terms and allows nothing")
	} else if sticky := s.Require("sticky_policy", "{purposes: [order-processing]}"); sticky != nil {
		part.Terms = y.terms(sticky, y.Section(sticky, "sticky_policy", termsKeys...), 0)
	}
	y.doc.Parts = append(y.doc.Parts, part)
}

var termsKeys = []string{"purposes", "obligations", "downstream"}

func (y yamlReading) terms(n *yaml.Node, s yamlfile.Section, depth int) Terms {
	if s.Excused == nil && !slices.ContainsFunc(termsKeys, func(key string) bool { return s.Get(key) != nil }) {
		y.Fail(n, "%s", termsNeed)
	}
	t := Terms{AnyPurpose: s.Get("purposes") == nil, Purposes: y.purposes(s.Get("purposes"))}
	for _, item := range yamlfile.Items(s.Get("obligations")) {
		if o := y.obligation(item); len(y.problems) == 0 {
			t.Obligations = including(t.Obligations, o)
		}
	}
	if downstream := s.Get("downstream"); !yamlfile.Is(downstream, yaml.MappingNode) {
		t.Downstream = y.Flag(downstream, "downstream")
	} else if !y.tooFarDownstream(downstream.Line, depth) {
		t.Downstream, t.Recipient = true, new(y.terms(downstream, y.Section(downstream, "downstream", termsKeys...), depth+1))
	}
	return t
}

func (y yamlReading) purposes(n *yaml.Node) (purposes []string) {
	if n != nil && yamlfile.IsNull(n) {
		y.Fail(n, "purposes has no value; list them, or write [] for none")
	}
	for _, item := range yamlfile.Items(n) {
		if y.admit(item.Line) {
			purposes = append(purposes, y.name(item.Line, "a purpose", y.Text(item, "a purpose")))
		}
	}
	return distinct(purposes)
}

// triggerKeys gives each key of a trigger but on and within, and the triggers that take it.
var triggerKeys = []struct {
	name string
	on   []string
}{
	{"purposes", []string{OnAccessed}}, {"to", []string{OnSent}}, {"url", []string{OnAccessRequest}},
	{"every", []string{OnPeriodic}}, {"start", []string{OnTime, OnPeriodic}}, {"end", []string{OnPeriodic}},
}

func triggerKeyNames() []string {
	names := []string{"on", "within"}
	for _, key := range triggerKeys {
		names = append(names, key.name)
	}
	return names
}

func (y yamlReading) obligation(n *yaml.Node) Obligation {
	if yamlfile.IsNull(n) {
		y.Fail(n, "this obligation is empty; write, for example, {do: delete, within: 30 days}")
		return Obligation{}
	}
	names, _ := actions.list()
	s := y.Section(n, "an obligation", append(triggerKeyNames(), "do", "triggers", "media", "address", "valid_from", "valid_until")...)
	o := Obligation{
		Action: y.Choice(s.Require("do", Delete), "do", names...), Media: y.word(s, "media"), Address: y.word(s, "address"),
		From: yamlValue(y, s, "valid_from", parseMoment), Until: yamlValue(y, s, "valid_until", parseMoment),
	}
	if o.Media+o.Address != "" && o.Action != Notify && o.Action != "" {
		y.Fail(n, "media and address are only for do: notify")
	}
	o.Media, o.Address = unlessOpen(o.Media), unlessOpen(o.Address)
	y.checkValidity(n.Line, o)
	list := s.Get("triggers")
	if list == nil {
		o.Triggers = y.triggers(n, s, o.Action)
		return o
	}
	if len(yamlfile.Items(list)) == 0 || slices.ContainsFunc(triggerKeyNames(), func(key string) bool { return s.Get(key) != nil }) {
		y.Fail(list, "triggers needs at least one item, and on, within and the like then go inside each")
	}
	for _, item := range yamlfile.Items(list) {
		o.Triggers = including(o.Triggers, y.triggers(item, y.Section(item, "a trigger", triggerKeyNames()...), o.Action)...)
	}
	return o
}

// triggers returns one for each event that on lists. Each takes those of the other keys that suit it.
func (y yamlReading) triggers(n *yaml.Node, s yamlfile.Section, action string) (list []Trigger) {
	events := y.events(n, s, action)
	for _, key := range triggerKeys {
		suits := slices.ContainsFunc(events, func(on string) bool { return on == "" || slices.Contains(key.on, on) })
		if s.Get(key.name) != nil && !suits && events != nil {
			y.Fail(s.Get(key.name), "%s is only for on: %s", key.name, strings.Join(key.on, " or on: "))
		}
	}
	for _, on := range events {
		if y.admit(n.Line) {
			list = including(list, y.trigger(n, s, on))
		}
	}
	return list
}

func (y yamlReading) events(n *yaml.Node, s yamlfile.Section, action string) (events []string) {
	names, _ := triggers.list()
	for _, item := range yamlfile.Items(s.Get("on")) {
		events = append(events, y.Choice(item, "on", names...))
	}
	switch {
	case events != nil:
	case s.Get("on") == nil && s.Get("every") != nil:
		return []string{OnPeriodic}
	case s.Get("on") == nil && (action == Delete || action == Anonymize):
		return []string{OnTime}
	case action != "" && s.Excused == nil:
		y.Fail(n, "say when to %s: on is one or more of %s", action, strings.Join(names, ", "))
	}
	return events
}

func (y yamlReading) trigger(n *yaml.Node, s yamlfile.Section, on string) Trigger {
	t := Trigger{On: on, MaxDelay: yamlValue(y, s, "within", ParseDuration)}
	switch on {
	case OnTime:
		if t.Start = yamlValue(y, s, "start", parseMoment); s.Get("start") == nil {
			s.Require("within", "30 days")
		}
	case OnPeriodic:
		t.Start, t.End = yamlValue(y, s, "start", parseMoment), yamlValue(y, s, "end", parseMoment)
		if t.Period = yamlValue(y, s, "every", ParseDuration); s.Require("every", "1 year") != nil && len(y.problems) == 0 {
			y.checkTrigger(n.Line, t)
		}
	case OnAccessed:
		if t.Purposes = y.purposes(s.Get("purposes")); t.Purposes == nil && yamlfile.Is(s.Get("purposes"), yaml.SequenceNode) {
			y.Fail(s.Get("purposes"), "a trigger for no purpose never fires; leave purposes out for every purpose")
		}
	case OnSent:
		t.To = y.word(s, "to")
	case OnAccessRequest:
		t.URL = y.word(s, "url")
	}
	return t
}

func (y yamlReading) word(s yamlfile.Section, key string) string {
	if s.Get(key) == nil {
		return ""
	}
	return y.name(s.Get(key).Line, key, y.Text(s.Get(key), key))
}

func yamlValue[T any](y yamlReading, s yamlfile.Section, key string, parse func(string) (T, error)) (value T) {
	if text := y.word(s, key); text != "" {
		value = parsed(y.reading, s.Get(key).Line, text, parse)
	}
	return value
}
