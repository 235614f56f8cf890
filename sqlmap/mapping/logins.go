package mapping

import (
	"maps"
	"net/netip"
	"path"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/internal/problem"
)

// Login returns the first entry of `logins` that matches a client, or nil.
// The zero address stands for a Unix socket, which matches only entries without an address.
func (m *Mapping) Login(role, applicationName string, addr netip.Addr) *Login {
	addr = addr.Unmap().WithZone("")
	for _, login := range m.Logins {
		if login.Fits(role) &&
			(login.ApplicationName == "" || matches(login.ApplicationName, applicationName)) &&
			(!login.Address.IsValid() || login.Address.Contains(addr)) {
			return login
		}
	}
	return nil
}

// Fits reports whether a role matches the entry's pattern.
func (login *Login) Fits(role string) bool { return matches(login.Role, role) }

// UserCategories returns every user category that a connection of a login can have: its own, and then those that a
// credential can grant.
func (m *Mapping) UserCategories(login *Login) []string {
	all := slices.Clone(login.UserCategories)
	for _, name := range login.Issuers {
		issuer := m.Issuers[name]
		if issuer == nil { // in a mapping with mistakes
			continue
		}
		for _, value := range slices.Sorted(maps.Keys(issuer.Grants)) {
			all = lists.With(all, issuer.Grants[value]...)
		}
	}
	return all
}

// MayDeclare reports whether a purpose is one of a login's, or below one.
func (m *Mapping) MayDeclare(login *Login, purpose string) bool {
	purposes := m.Policy.Vocabulary().Purposes()
	return slices.ContainsFunc(login.Purposes, func(top string) bool { return purposes.Within(purpose, top) })
}

// Declarable returns the purposes that a login may declare, in the vocabulary's order.
func (m *Mapping) Declarable(login *Login) []string {
	return slices.DeleteFunc(m.Policy.Vocabulary().Purposes().IDs(), func(id string) bool { return !m.MayDeclare(login, id) })
}

func matches(pattern, name string) bool {
	matched, _ := glob(pattern, name) // Load has refused malformed patterns
	return matched
}

// path.Match gives "/" a meaning that it lacks here. No name of the protocol holds a NUL, so that stands in for it.
var globSyntax = strings.NewReplacer("/", "\x00", `\\`, `\\`, `\[`, `\[`, "[!", "[^")

func glob(pattern, name string) (bool, error) {
	return path.Match(globSyntax.Replace(pattern), strings.ReplaceAll(name, "/", "\x00"))
}

func (l *loader) logins(n *yaml.Node, observe bool) []*Login {
	if n == nil {
		return nil
	}
	if !is(n, yaml.SequenceNode) || len(items(n)) == 0 {
		l.fail(n, `logins must be a list with at least one entry, each starting with "- role:"`)
		return nil
	}
	var logins []*Login
	for _, item := range items(n) {
		login := l.login(item, observe)
		if i := slices.IndexFunc(logins, login.hiddenBy); i >= 0 {
			l.warn(login.Line, "this login is never used: the one on line %d matches first", logins[i].Line)
		}
		logins = append(logins, login)
	}
	return logins
}

func (login *Login) hiddenBy(earlier *Login) bool {
	return (earlier.Role == "*" || earlier.Role == login.Role) &&
		(earlier.ApplicationName == "" || earlier.ApplicationName == "*" || earlier.ApplicationName == login.ApplicationName) &&
		(!earlier.Address.IsValid() || earlier.Address.Contains(login.Address.Addr()) && earlier.Address.Bits() <= login.Address.Bits())
}

func (l *loader) login(n *yaml.Node, observe bool) *Login {
	s := l.section(n, "a login", "role", "application_name", "address", "user_categories", "purposes",
		"default_purpose", "on_deny", "mode", "ddl", "pooled", "unrestricted", "issuers", "profile")
	login := &Login{
		Line:            n.Line,
		Role:            l.pattern(s.require("role", "storefront"), "role"),
		ApplicationName: l.pattern(s.get("application_name"), "application_name"),
		Address:         l.address(s.get("address")),
		UserCategories:  l.terms(s.get("user_categories"), userCategory),
		Purposes:        l.terms(s.get("purposes"), purpose),
		DefaultPurpose:  l.terms(s.get("default_purpose"), purpose),
		Issuers:         l.issuerNames(s.get("issuers")),
		Profile:         l.bags(s.get("profile"), "profile"),
		Mask:            s.choice("on_deny", "deny", "error", "mask") == "mask",
		Observe:         observe,
		DDL:             s.flag("ddl"),
		Pooled:          s.flag("pooled"),
		Unrestricted:    s.flag("unrestricted"),
	}
	if mode := s.choice("mode", "enforce", "observe"); mode != "" {
		login.Observe = mode == "observe"
	}
	if !login.DDL && !login.Unrestricted {
		if login.Issuers == nil {
			s.require("user_categories", "[sales]")
		}
		s.require("purposes", "[order-processing]")
	}
	if l.sound {
		order := l.ids(userCategory)
		slices.SortFunc(login.UserCategories, func(a, b string) int { return slices.Index(order, a) - slices.Index(order, b) })
		l.checkDefaultPurpose(s, login)
	}
	return login
}

func (l *loader) checkDefaultPurpose(s section, login *Login) {
	purposes := l.vocabulary.Purposes()
	unknown := func(id string) bool { return !purposes.Has(id) }
	if slices.ContainsFunc(login.Purposes, unknown) || slices.Contains(s.excused, "purposes") {
		return // reported already, and perhaps meant to cover the default
	}
	outside := func(id string) bool {
		return !slices.ContainsFunc(login.Purposes, func(above string) bool { return purposes.Within(id, above) })
	}
	for _, id := range login.DefaultPurpose {
		if !unknown(id) && outside(id) {
			l.fail(s.get("default_purpose"), "default_purpose %q is not within this login's purposes [%s]: add it to them, or choose another%s",
				id, strings.Join(login.Purposes, ", "), problem.Suggest(id, slices.DeleteFunc(slices.Clone(purposes.IDs()), outside)))
		}
	}
}

func (r *reader) pattern(n *yaml.Node, what string) string {
	text := r.text(n, what)
	if _, err := glob(text, ""); err != nil {
		r.fail(n, `%s %q is not a valid pattern: close each [ with ], or write \[ and \\ for the characters themselves`, what, text)
	}
	return text
}

func (r *reader) address(n *yaml.Node) netip.Prefix {
	text := r.text(n, "address")
	if text == "" {
		return netip.Prefix{}
	}
	prefix, err := netip.ParsePrefix(text)
	if addr, addrErr := netip.ParseAddr(text); addrErr == nil && addr.Zone() == "" {
		prefix, err = addr.Prefix(addr.BitLen())
	}
	if err != nil {
		r.fail(n, "address is an IP address or a network, such as 10.1.2.3, 10.0.0.0/8 or fd00::/8, not %q", text)
	}
	const mappedBits = 96
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	return prefix.Masked()
}
