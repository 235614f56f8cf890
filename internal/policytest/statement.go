package policytest

import (
	"context"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

// statement is a test for the proxy's whole decision. Nothing is run.
type statement struct {
	who         enforce.Identity
	settings    map[string]string
	before, sql string
}

// between ends a statement even if that ends in a comment.
const between = "\n;\n"

func (r reader) statement(s yamlfile.Section, sql *yaml.Node) *statement {
	if sql == nil {
		sql = s.Require("sql", "SELECT email FROM customers")
	}
	st := &statement{
		who:      enforce.Identity{Role: r.Text(s.Require("role", "storefront"), "role"), ApplicationName: r.Text(s.Get("application_name"), "application_name")},
		settings: map[string]string{},
		before:   strings.Join(r.texts(s.Get("before"), "before"), between),
		sql:      r.Text(sql, "sql"),
	}
	if st.sql != "" && len(sqltext.Split(st.sql)) == 0 {
		r.Fail(sql, "sql has no statement")
	}
	address := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	if text := r.Text(s.Get("address"), "address"); text != "" {
		var err error
		if address, err = netip.ParseAddr(text); err != nil {
			r.Fail(s.Get("address"), "address must be an IP address such as 10.0.0.7, not %q", text)
		}
	}
	st.who.Address = netip.AddrPortFrom(address, 0)
	for name, values := range r.bags(s.Get("settings"), "settings") {
		st.settings[sqltext.Fold(name)] = strings.Join(values, ",")
	}
	for setting, keys := range map[string][]string{"epal.purpose": purposeKeys, "epal.user_category": userKeys, "epal.project": {"project"}} {
		if values := r.texts(r.oneOf(s, keys), keys[0]); values != nil {
			st.settings[setting] = strings.Join(values, ",")
		}
	}
	return st
}

func (st *statement) String() string { return st.who.Role + " sends " + st.sql }

var discardAll = regexp.MustCompile(`(?i)^\s*DISCARD\s+ALL\s*;?\s*$`)

// explain takes what follows DISCARD ALL for a new connection. Within one script, no table is known after it.
func (st *statement) explain(ctx context.Context, offline *enforce.Offline) (all []enforce.Explanation, err error) {
	for texts := sqltext.Split(st.before + between + st.sql); len(texts) > 0; {
		end := slices.IndexFunc(texts, discardAll.MatchString) + 1
		if end == 0 {
			end = len(texts)
		}
		some, err := offline.Explain(ctx, st.who, st.settings, strings.Join(texts[:end], between))
		if err != nil {
			return nil, err
		}
		all, texts = append(all, some...), texts[end:]
	}
	return all, nil
}

// decide answers for the first statement that is not allowed, or else for the last.
func (st *statement) decide(ctx context.Context, target Target) (Answer, error) {
	all, err := st.explain(ctx, target.Offline)
	if err != nil {
		return Answer{}, err
	}
	at := slices.IndexFunc(all, func(e enforce.Explanation) bool { return e.Ruling != "allow" })
	if at < 0 {
		at = len(all) - 1
	}
	if at < 0 {
		return Answer{Ruling: "error", Message: "there is no statement", unprepared: true}, nil
	}
	e := all[at]
	a := Answer{
		Ruling: e.Ruling, Reason: e.Reason, UserCategory: e.UserCategory, Rules: e.Rules, Obligations: e.Obligations, Message: e.Message, Masked: e.Masked,
		byRow: len(e.Conditions) > 0, unprepared: at < len(sqltext.Split(st.before)) && e.Reason != "login",
	}
	if a.byRow {
		for _, access := range e.Accesses {
			for _, step := range advice.Path(target.Mapping, e.Outcome, access) {
				a.filters = append(a.filters, step.Rule)
			}
		}
	}
	if a.unprepared {
		a.Message = strings.TrimSpace(e.Statement) + ": " + a.Message
	}
	return a, nil
}
