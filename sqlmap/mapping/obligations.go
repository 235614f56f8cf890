package mapping

import (
	"cmp"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine"
)

const defaultMaxDelay = 24 * time.Hour

var triggers = []string{OnAccessed, OnSent, OnTime, OnPeriodic, OnDeleted, OnAccessRequest, OnDataLost, OnViolation}

// Reported returns the trigger that OnAccessed or OnSent is under `reported: true`. It is about a stored row, and is
// fired by a system that knows which rows it has read.
func Reported(on string) string { return "reported-" + on }

// ReportedTriggers returns those that only a report fires.
func ReportedTriggers() []string {
	return []string{OnAccessRequest, OnDataLost, Reported(OnAccessed), Reported(OnSent)}
}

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

	s := l.section(e.value, "obligation "+e.name, "do", "on", "after_days", "after", "at", "every", "once", "reported", "when", "purposes",
		"max_delay", "valid_from", "valid_until", "valid_for", "url", "secret")
	if s.require("do", "log") != nil {
		o.Do = s.choice("do", DoLog, DoSecureLog, DoDelete, DoAnonymize, DoNotify, DoRecord)
	}
	o.AfterDays, o.After, o.At = l.afterDays(s.get("after_days"), defined), s.span("after", 0), s.moment("at")
	o.Every, o.MaxDelay = s.span("every", 0), s.span("max_delay", defaultMaxDelay)
	o.ValidFrom, o.ValidUntil, o.ValidFor = s.moment("valid_from"), s.moment("valid_until"), s.span("valid_for", 0)
	o.Once, o.Before = s.flag("once"), s.choice("when", "before", "after") == "before"
	o.Purposes = l.terms(s.get("purposes"), purpose)
	o.URL, o.Secret = l.webhook(s.get("url")), l.secret(s.get("secret"), "secret", toServe)
	if o.On = s.triggers(o); s.flag("reported") {
		s.report(o)
	}
	if o.Do != "" && len(o.On) > 0 {
		s.checkAction(o)
		s.checkTiming(o)
	}
	return o
}

// Fires reports whether any of these is a trigger of the obligation.
func (o *Obligation) Fires(triggers ...string) bool {
	return slices.ContainsFunc(o.On, func(on string) bool { return slices.Contains(triggers, on) })
}

// Erases reports whether the action deletes or changes a row.
func (o *Obligation) Erases() bool { return o.Do == DoDelete || o.Do == DoAnonymize }

// Logs reports whether the action is a record in the journal.
func (o *Obligation) Logs() bool { return o.Do == DoLog || o.Do == DoSecureLog }

func (s section) triggers(o *Obligation) (on []string) {
	switch {
	case s.get("on") != nil:
		if len(items(s.get("on"))) == 0 {
			s.r.fail(s.get("on"), "on names no trigger; give one of %s, or remove it", strings.Join(triggers, ", "))
		}
	case s.get("every") != nil:
		return []string{OnPeriodic}
	case o.Erases() || s.get("at") != nil:
		return []string{OnTime}
	default:
		return []string{OnAccessed}
	}
	for _, item := range items(s.get("on")) {
		one := section{r: s.r, values: map[string]*yaml.Node{"on": item}}
		if name := one.choice("on", triggers...); name != "" && !slices.Contains(on, name) {
			on = append(on, name)
		}
	}
	return on
}

// report leaves accesses and sendings to be reported, in the place of those that the proxy sees.
func (s section) report(o *Obligation) {
	s.only("reported", o.Fires(OnAccessed, OnSent), "on: accessed or on: sent")
	for i, on := range o.On {
		if on == OnAccessed || on == OnSent {
			o.On[i] = Reported(on)
		}
	}
}

// only refuses a key that would have no effect.
func (s section) only(key string, fits bool, with string) {
	if n := s.get(key); n != nil && !fits {
		s.r.fail(n, "%s goes only with %s; remove it", key, with)
	}
}

func (s section) checkAction(o *Obligation) {
	if o.Do == DoNotify {
		s.require("url", "https://privacy.example.com/hook")
	}
	s.only("url", o.Do == DoNotify, "do: notify")
	s.only("secret", o.Do == DoNotify, "do: notify")
	switch {
	case o.Erases() && o.Fires(OnSent):
		s.r.fail(s.get("on"), "do: %s cannot go with on: sent, since the proxy does not know which rows were read; "+
			"add reported: true for a system that knows, and have it run 'pgepal obligations report sent'", o.Do)
	case o.Erases() && o.Before:
		s.r.fail(s.get("when"), "do: %s cannot come before the access, which needs the row; remove when", o.Do)
	case o.Logs() && o.Fires(OnAccessed, OnSent):
		for _, key := range []string{"after_days", "after", "every"} {
			if n := s.get(key); n != nil && len(o.On) == 1 {
				s.r.fail(n, "%s does not go with do: %s, which happens at once; remove it", key, o.Do)
			}
		}
	}
}

func (s section) checkTiming(o *Obligation) {
	delays := slices.DeleteFunc([]string{"after_days", "after", "at"}, func(key string) bool { return s.get(key) == nil })
	switch {
	case len(delays) > 1:
		s.r.fail(s.get(delays[1]), "%s and %s both say when; keep one", delays[0], delays[1])
	case len(delays) == 0 && o.Fires(OnTime):
		s.require("after_days", "PARAMETER-THAT-HOLDS-THE-DAYS")
	}
	if o.Fires(OnPeriodic) {
		s.require("every", "30d")
	}
	for key, value := range map[string]time.Duration{"every": o.Every, "valid_for": o.ValidFor} {
		if n := s.get(key); n != nil && value >= 0 && value < time.Second {
			s.r.fail(n, "%s is at least 1s", key)
		}
	}
	s.only("at", o.Fires(OnTime, OnPeriodic), "on: time or on: periodic")
	s.only("every", o.Fires(OnPeriodic, OnAccessed, OnSent), "on: periodic, or with accessed or sent that is not reported")
	s.only("once", o.Fires(ReportedTriggers()...), "on: access-request, on: data-lost or reported: true")
	s.only("purposes", o.Fires(OnAccessed, OnSent), "on: accessed or on: sent that is not reported")
	s.only("when", o.Fires(OnAccessed, OnSent) || !o.Before, "on: accessed or on: sent that is not reported")
	if o.Before && (len(delays) > 0 || s.get("every") != nil) {
		s.r.fail(s.get("when"), "when: before happens once and at once, so it takes no after_days, after, at or every; remove one")
	}
	if !o.ValidUntil.IsZero() && !o.ValidUntil.After(o.ValidFrom) {
		s.r.fail(s.get("valid_until"), "valid_until must be later than valid_from")
	}
	if !o.ValidUntil.IsZero() && o.At.After(o.ValidUntil) {
		s.r.fail(s.get("at"), "at is later than valid_until, so it would never happen; change one")
	}
}

var spanPattern = regexp.MustCompile(`^(?:(\d{1,5})d)?(\d.*)?$`)

// span is a duration that may begin with days. It is negative after a mistake.
func (s section) span(key string, fallback time.Duration) time.Duration {
	text := s.r.text(s.get(key), key)
	if text == "" {
		return fallback
	}
	if match := spanPattern.FindStringSubmatch(postgresUnits.Replace(text)); match != nil {
		days, _ := strconv.Atoi(match[1]) // none is zero
		rest, err := time.ParseDuration(cmp.Or(match[2], "0s"))
		if total := time.Duration(days)*24*time.Hour + rest; err == nil && total >= 0 {
			return total
		}
	}
	s.r.fail(s.get(key), "%s is a duration with its unit, such as 30s, 5m, 12h or 30d, not %q", key, text)
	return -1
}

func (s section) moment(key string) time.Time {
	text := s.r.text(s.get(key), key)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", time.DateTime, time.DateOnly} {
		if moment, err := time.Parse(layout, text); err == nil {
			return moment.UTC()
		}
	}
	if text != "" {
		s.r.fail(s.get(key), "%s is a date or a moment, such as 2030-01-01 or 2030-01-01T09:30:00+01:00, not %q", key, text)
	}
	return time.Time{}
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
	text := r.secret(n, "url", toServe)
	if u, err := url.Parse(text); text != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
		r.fail(n, "url must start with https:// or http://, and name a host")
	}
	return text
}
