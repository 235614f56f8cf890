package mapping

import (
	"net/url"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine"
)

func (l *loader) obligations(n *yaml.Node) map[string]*Obligation {
	obligations := map[string]*Obligation{}
	for _, e := range l.entries(n, "obligations") {
		obligations[e.name] = l.obligation(e)
	}
	return obligations
}

func (l *loader) obligation(e entry) *Obligation {
	var defined *engine.ObligationType
	if l.vocabulary != nil {
		defined = definition(l.reader, e.key, "obligation", e.name, l.vocabulary.Obligations(),
			func(o *engine.ObligationType) string { return o.ID })
	}
	o := &Obligation{Line: e.key.Line}
	if !is(e.value, yaml.MappingNode) {
		l.fail(e.key, "obligation %s must say what carries it out, as in {do: log}", e.name)
		return o
	}

	s := l.section(e.value, "obligation "+e.name, "do", "after_days", "url")
	if s.require("do", "log") != nil {
		o.Do = s.choice("do", "log", "delete", "anonymize", "notify", "record")
	}
	days, address := s.get("after_days"), s.get("url")
	switch o.Do {
	case "delete", "anonymize":
		days = s.require("after_days", "PARAMETER-THAT-HOLDS-THE-DAYS")
	case "notify":
		address = s.require("url", "https://privacy.example.com/hook")
	case "log":
		if days != nil {
			l.fail(days, "after_days does not go with do: log, which happens at once; remove it")
		}
	}
	if o.Do != "notify" && o.Do != "" && address != nil {
		l.fail(address, "url goes only with do: notify; remove it")
	}
	o.AfterDays, o.URL = l.afterDays(days, defined), l.webhook(address)

	if o.Do != "log" && o.Do != "record" {
		l.warn(o.Line, "obligation %s is only recorded in the journal: this version does not carry out do: %s", e.name, o.Do)
	}
	return o
}

func (l *loader) afterDays(n *yaml.Node, defined *engine.ObligationType) string {
	name := l.text(n, "after_days")
	if name == "" || defined == nil {
		return name
	}
	parameter := definition(l.reader, n, defined.ID+" parameter", name, defined.Parameters, attributeID)
	if parameter != nil && l.sound && parameter.Type != engine.Integer {
		l.fail(n, "after_days must name an integer parameter, but the type of %s is %s", name, parameter.Type)
	}
	return name
}

// webhook does not quote the URL, which often holds a token.
func (r *reader) webhook(n *yaml.Node) string {
	text := r.secret(n, "url")
	if u, err := url.Parse(text); text != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
		r.fail(n, "url must start with https:// or http://, and name a host")
	}
	return text
}

func (r *reader) warnOfMissingObligations(m *Mapping) {
	warned := map[string]bool{}
	for _, rule := range m.Policy.Rules() {
		for _, o := range rule.Obligations {
			if m.Obligations[o.ID] == nil && !warned[o.ID] {
				warned[o.ID] = true
				r.warn(0, "obligation %s of rule %s is only recorded in the journal: it has no entry under obligations", o.ID, rule.ID)
			}
		}
	}
}
