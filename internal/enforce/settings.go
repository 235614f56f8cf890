package enforce

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/sqltext"
)

const (
	purposeSetting      = "epal.purpose"
	userCategorySetting = "epal.user_category"
)

// settings is the values of the tracked settings. It is never changed in place.
type settings struct {
	values map[string]string // without the empty ones
	// key is equal for equal values.
	key     string
	escapes bool
}

func newSettings(values map[string]string) *settings {
	maps.DeleteFunc(values, func(_, value string) bool { return value == "" })
	s := &settings{values: values, escapes: !isTrue(values[lineage.StandardStrings], true)}
	var key strings.Builder
	for _, name := range slices.Sorted(maps.Keys(values)) {
		key.WriteString(name + "=" + strconv.Quote(values[name]))
	}
	s.key = key.String() + "\x00"
	return s
}

func (s *settings) with(name, value string) *settings {
	if s.values[name] == value {
		return s
	}
	values := maps.Clone(s.values)
	values[name] = value
	return newSettings(values)
}

// role returns current_user.
func (s *settings) role() string {
	if role := s.values[lineage.Role]; role != "" && role != "none" {
		return sqltext.Truncate(role)
	}
	return sqltext.Truncate(s.values[lineage.SessionAuthorization])
}

// isTrue reads a Boolean as the server does, which takes any unambiguous prefix.
func isTrue(text string, ifEmpty bool) bool {
	text = sqltext.Fold(strings.TrimSpace(text))
	if text == "" {
		return ifEmpty
	}
	return text[0] == 't' || text[0] == 'y' || text == "1" || text == "on"
}

func splitList(list string) (names []string) {
	for name := range strings.SplitSeq(list, ",") {
		if name = strings.TrimSpace(name); name != "" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// purposes returns the declared purposes, or else the login's default.
func (c *client) purposes(s *settings) []string {
	if declared := splitList(s.values[purposeSetting]); declared != nil {
		return declared
	}
	return c.login.DefaultPurpose
}

// userCategories returns the declared user categories in the vocabulary's order, or else all that are held.
func (c *client) userCategories(s *settings) []string {
	declared, held := splitList(s.values[userCategorySetting]), c.heldCategories(s)
	if declared == nil {
		return held
	}
	return slices.DeleteFunc(slices.Clone(held), func(id string) bool { return !slices.Contains(declared, id) })
}

// allowedPurposes returns every purpose that the login may declare.
func (c *client) allowedPurposes() []string {
	purposes := c.Mapping.Policy.Vocabulary().Purposes()
	return slices.DeleteFunc(slices.Clone(purposes.IDs()), func(id string) bool { return !c.mayDeclare(id) })
}

func (c *client) mayDeclare(purpose string) bool { return c.Mapping.MayDeclare(c.login, purpose) }

// maxDeclared bounds a declared value, which may go into the journal and into row filters.
const maxDeclared = 16 << 10

// entitled checks one declaration. A value that is not in the vocabulary could be anything, so only the
// hint, which is not recorded, repeats it.
func (c *client) entitled(name, value string) *denial {
	if strings.HasPrefix(name, "pgepal.") {
		return &denial{reason: notEntitled, message: "settings that start with pgepal. are the proxy's own", hint: "Did you mean epal.purpose?"}
	}
	if !strings.HasPrefix(name, "epal.") {
		return nil
	}
	if len(value) > maxDeclared {
		return &denial{reason: lineage.Limit, message: fmt.Sprintf("a declared value may have at most %d bytes", maxDeclared)}
	}
	vocabulary := c.Mapping.Policy.Vocabulary()
	what, known, may, allowed := "purpose", vocabulary.Purposes(), c.mayDeclare, c.allowedPurposes
	switch {
	case name == purposeSetting:
	case name == userCategorySetting:
		what, known = "user category", vocabulary.UserCategories()
		may, allowed = func(id string) bool { return slices.Contains(c.grantableCategories(), id) }, c.grantableCategories
	case name == projectSetting:
		return c.mayJoin(value)
	case name == credentialSetting:
		return c.mayPresent(value)
	case c.declarable[name]:
		return nil
	default:
		return &denial{reason: notEntitled, message: "no such epal setting can be declared",
			hint: fmt.Sprintf("There is no %.80s%s", name, problem.Suggest(name, c.declarableNames()))}
	}
	for _, id := range splitList(value) {
		if may(id) || c.login.Unrestricted {
			continue
		}
		d := &denial{reason: notEntitled, message: fmt.Sprintf("the login %s may not declare the %s %s", c.Role, what, id), hint: "It may declare none."}
		if choices := allowed(); len(choices) > 0 {
			d.hint = "It may declare: " + listed(choices) + "."
		}
		if !known.Has(id) {
			d.message = "the declared " + what + " is not in the vocabulary"
			d.hint = fmt.Sprintf("There is no %.80q%s %s", id, cmp.Or(problem.DidYouMean(id, allowed()), "."), d.hint)
		}
		return d
	}
	return nil
}

// declarableNames returns the epal settings that there are.
func (e *Enforcer) declarableNames() []string {
	return append(slices.Sorted(maps.Keys(e.declarable)), purposeSetting, userCategorySetting, projectSetting, credentialSetting)
}

func listed(names []string) string {
	const most = 12
	if len(names) > most {
		return strings.Join(names[:most], ", ") + fmt.Sprintf(" and %d more", len(names)-most)
	}
	return strings.Join(names, ", ")
}

// mayChange checks the declarations among a statement's effects.
func (c *client) mayChange(effects []lineage.Effect) *denial {
	for _, e := range effects {
		if e.Kind != lineage.Set && e.Kind != lineage.Reset && e.Kind != lineage.KeepCurrent {
			continue
		}
		if d := c.entitled(e.Name, e.Value); d != nil {
			return d
		}
		lasts := !e.Local && (e.Kind == lineage.KeepCurrent || e.Value != "")
		if c.login.Pooled && lasts && strings.HasPrefix(e.Name, "epal.") {
			return pooledDenial(e.Name)
		}
	}
	return nil
}

func pooledDenial(name string) *denial {
	return &denial{reason: notEntitled, message: "this login is behind a pooler, so " + name + " would reach other clients",
		hint: "Use SET LOCAL inside a transaction, or a comment: /*epal.purpose='…'*/."}
}

// tagged returns the settings under a statement's comments.
func (c *client) tagged(s *settings, tags []sqltext.Tag) (*settings, *denial) {
	for i, tag := range tags {
		if d := c.entitled(tag.Name, tag.Value); d != nil {
			return s, d
		}
		if i > 64 || slices.ContainsFunc(tags[:i], func(t sqltext.Tag) bool { return t.Name == tag.Name && t.Value != tag.Value }) {
			return s, &denial{reason: notEntitled, message: "the comments of one statement declare " + tag.Name + " more than once",
				hint: "Declare several purposes as one list: /*epal.purpose='a,b'*/."}
		}
		if strings.IndexByte(tag.Value, 0) >= 0 {
			return s, &denial{reason: notEntitled, message: "a comment declares a value with a NUL in it"}
		}
		s = s.with(tag.Name, strings.ToValidUTF8(tag.Value, "?"))
	}
	return s, nil
}

// Parameters gives the values of a Bind, by number from 1.
type Parameters func(n int) (value []byte, binary, available bool)

// resolved turns each set_config into the SET that it is. One whose arguments are not known yet stays.
func resolved(effects []lineage.Effect, params Parameters, decode func(string) (string, bool)) ([]lineage.Effect, *denial) {
	if !slices.ContainsFunc(effects, func(e lineage.Effect) bool { return e.Kind == lineage.SetConfig }) {
		return effects, nil
	}
	var out []lineage.Effect
	for _, e := range effects {
		readable := true
		for i, arg := range e.Args {
			if arg.Param == 0 || params == nil || i > 0 && !lineage.Tracked(sqltext.Fold(e.Args[0].Text)) {
				continue
			}
			value, binary, available := params(arg.Param)
			text, decoded := decode(string(value))
			if binary && i == 2 {
				text = strconv.FormatBool(len(value) == 1 && value[0] != 0)
			}
			e.Args[i], readable = lineage.Operand{Text: text, Null: value == nil}, readable && available && decoded
		}
		name := sqltext.Fold(e.Args[0].Text)
		switch {
		case !readable:
			return nil, &denial{reason: lineage.Opaque, message: "the parameters of this set_config cannot be read", hint: "Use SET."}
		case e.Args[0].Param == 0 && !lineage.Tracked(name):
		case slices.ContainsFunc(e.Args[:], func(arg lineage.Operand) bool { return arg.Param != 0 }):
			out = append(out, e)
		case e.Args[1].Null:
			out = append(out, lineage.Effect{Kind: lineage.Reset, Name: name, Local: isTrue(e.Args[2].Text, false)})
		default:
			out = append(out, lineage.Effect{Kind: lineage.Set, Name: name, Value: e.Args[1].Text, Local: isTrue(e.Args[2].Text, false)})
		}
	}
	return out, nil
}
