package mapping

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine"
)

// attribute is an entry K.A under `containers`.
type attribute struct {
	entry
	id         string            // K.A
	definition *engine.Attribute // nil unless the vocabulary has a sound one
}

// byAttribute reads a map of containers, each a map of attributes.
func byAttribute[T any](l *loader, n *yaml.Node, read func(attribute) T) map[string]map[string]T {
	containers := map[string]map[string]T{}
	for _, c := range l.entries(n, "containers") {
		var container *engine.Container
		if l.vocabulary != nil {
			container = definition(l.reader, c.key, "container", c.name, l.vocabulary.Containers(),
				func(c *engine.Container) string { return c.ID })
		}
		containers[c.name] = map[string]T{}
		for _, e := range l.entries(c.value, "container "+c.name) {
			a := attribute{entry: e, id: c.name + "." + e.name}
			if container != nil {
				if d := definition(l.reader, e.key, c.name+" attribute", e.name, container.Attributes, attributeID); l.sound {
					a.definition = d
				}
			}
			containers[c.name][e.name] = read(a)
		}
	}
	return containers
}

func (l *loader) rowContainers(n *yaml.Node) map[string]map[string]string {
	return byAttribute(l, n, func(a attribute) string {
		return l.text(a.value, "the SQL expression for "+a.id)
	})
}

func (l *loader) containers(n *yaml.Node) map[string]map[string]*Source {
	owners := map[string]string{
		"epal.purpose":       "the purpose",
		"epal.user_category": "the user category",
		"epal.project":       "the project",
		"epal.credential":    "the credential",
	}
	return byAttribute(l, n, func(a attribute) *Source {
		source := l.source(a)
		if owner, taken := owners[source.Setting]; taken {
			l.fail(a.key, "the setting %s of %s is taken by %s; give another with setting:", source.Setting, a.id, owner)
		} else if source.Setting != "" {
			owners[source.Setting] = a.id
		}
		return source
	})
}

func (l *loader) source(a attribute) *Source {
	source := &Source{Line: a.key.Line}
	var s section
	if is(a.value, yaml.MappingNode) {
		s = l.section(a.value, a.id, "from", "setting", "value", "query", "ttl", "claim", "issuer")
	}
	given := slices.DeleteFunc([]string{"from", "value", "query"}, func(key string) bool { return s.get(key) == nil })
	if len(given) != 1 {
		if len(given) > 1 || len(s.excused) == 0 {
			l.fail(a.key, "%s needs exactly one of {from: ...}, {value: ...} and {query: ...}", a.id)
		}
		return source
	}

	switch given[0] {
	case "from":
		source.From = s.choice("from", "login", "address", "application_name", "now", "session", "project", "credential")
		l.checkOrigin(a, source.From)
	case "value":
		source.Values = l.constants(s.get("value"), a)
	case "query":
		source.Query, source.TTL = l.text(s.get("query"), "query"), s.duration("ttl", 30*time.Second)
	}
	if source.From == "session" {
		source.Setting = l.setting(s.get("setting"), a)
	} else if n := s.get("setting"); n != nil {
		l.fail(n, "setting goes only with from: session; remove it")
	}
	if source.From == "credential" {
		l.certified(s, a, source)
	} else if n := cmp.Or(s.get("claim"), s.get("issuer")); n != nil {
		l.fail(n, "claim and issuer go only with from: credential")
	}
	if n := s.get("ttl"); n != nil && given[0] != "query" {
		l.fail(n, "ttl goes only with query; remove it")
	}
	return source
}

// checkOrigin refuses a source that could never give a value of the attribute's type.
func (l *loader) checkOrigin(a attribute, from string) {
	if a.definition == nil {
		return
	}
	t := a.definition.Type
	if from == "now" && t != engine.Date && t != engine.Time && t != engine.DateTime {
		l.fail(a.key, "from: now gives a date, time or dateTime, but the type of %s is %s", a.id, t)
	}
	if from == "address" && t != engine.String {
		l.fail(a.key, "from: address gives a string, but the type of %s is %s", a.id, t)
	}
}

// constants never returns nil, so that the empty bag is told from no `value` at all.
func (l *loader) constants(n *yaml.Node, a attribute) []string {
	if isNull(n) {
		l.fail(n, "value has no value; write [] for the empty bag")
		return []string{}
	}
	values := []string{}
	for _, item := range items(n) {
		var value string
		if emptyString := is(item, yaml.ScalarNode) && strings.TrimSpace(resolve(item).Value) == ""; !emptyString {
			if value = l.text(item, "a value of "+a.id); value == "" {
				continue
			}
		}
		if resolve(item).Tag == "!!bool" && a.definition != nil && a.definition.Type == engine.Boolean {
			value = strings.ToLower(value) // YAML has True; XML Schema does not
		}
		if a.definition != nil {
			if err := a.definition.Type.Validate(value); err != nil {
				l.fail(item, "the value %q of %s is %v", value, a.id, err)
			}
		}
		values = append(values, value)
	}
	if d, count := a.definition, len(items(n)); d != nil && count < d.MinOccurs {
		l.fail(n, "%s has %d values, and its minOccurs in the vocabulary is %d", a.id, count, d.MinOccurs)
	} else if d != nil && count > d.MaxOccurs {
		l.fail(n, "%s has %d values, and its maxOccurs in the vocabulary is %d", a.id, count, d.MaxOccurs)
	}
	return values
}

var settingPart = regexp.MustCompile(`^` + bareIdentifier + `$`)

// setting returns the name that a client SETs. It always starts with "epal.", the only settings that the proxy follows.
func (l *loader) setting(n *yaml.Node, a attribute) string {
	name := fold(a.id)
	if n != nil {
		if name = fold(l.text(n, "setting")); name == "" {
			return ""
		}
		if rest, whole := strings.CutPrefix(name, "epal."); whole {
			name = rest
		} else if strings.Contains(name, ".") {
			l.warn(n.Line, "clients set %s as epal.%s; write that, to be clear", a.id, name)
		}
	}
	for part := range strings.SplitSeq(name, ".") {
		if !settingPart.MatchString(part) || len(part) > longestIdentifier {
			l.fail(a.key, "epal.%s cannot be the name of a setting: between its dots PostgreSQL takes up to %d letters, digits and _; "+
				"give another, as in {from: session, setting: epal.ticket}", name, longestIdentifier)
			return ""
		}
	}
	return "epal." + name
}
