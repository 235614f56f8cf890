package enforce

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// rowScope says which containers come row by row.
type rowScope struct {
	table *mapping.Table
	// described is an entry with the table's metadata.
	described *mapping.Table
	// held is for a temporary table, and met for one that is read as it was filled: its rows met their conditions then.
	held, met bool
	// declared is for a function of the mapping, whose tables are not known.
	declared bool
}

// containers gives the engine the context of one statement, fetching each container once.
type containers struct {
	sight
	rows     rowScope
	fetched  map[string]map[string][]string
	audited  map[string][]string
	volatile bool

	// assumed is requirements that count as met, to find those which a denial wants.
	assumed []engine.Requirement
	// fresh asks for the facts as they are now. Otherwise they may be kept ones, which hold until then.
	fresh, kept bool
	until       time.Time
}

func overlaid(below, above map[string][]string) map[string][]string {
	bags := make(map[string][]string, len(below)+len(above))
	maps.Copy(bags, below)
	maps.Copy(bags, above)
	return bags
}

// Container implements engine.Containers.
func (c *containers) Container(id string) (map[string][]string, error) {
	if c.rows.met && c.rowContainers[id] || c.rows.table != nil && c.rows.table.Containers[id] != nil {
		return nil, engine.ErrDeferred
	}
	// The empty bag would pass for the word of a table that has no such attribute.
	switch {
	case c.rows.held && c.rowContainers[id]:
		return nil, errors.New("a temporary table no longer has it, and was filled for another purpose, action, person or project")
	case c.rows.declared && c.rowContainers[id] && c.Mapping.Describes(id):
		return nil, errors.New("it is a table's metadata, and the tables that a function reaches are not known")
	}
	bags, err := c.fetch(id)
	if t := c.rows.described; t != nil && t.Metadata[id] != nil && err == nil {
		bags = overlaid(bags, t.Metadata[id])
	}
	return bags, err
}

func (c *containers) fetch(id string) (bags map[string][]string, err error) {
	if bags, known := c.fetched[id]; known {
		return bags, nil
	}
	switch {
	case c.Mapping.Containers[id] != nil || c.Mapping.Describes(id):
		bags, err = c.mapped(id)
	case id == engine.Builtin && !slices.ContainsFunc(c.Mapping.Policy.Vocabulary().Containers(), func(own *engine.Container) bool { return own.ID == id }):
		bags, err = c.builtin()
	default:
		err = engine.ErrMissingContainer
	}
	if err != nil {
		return nil, err
	}
	if c.fetched == nil {
		c.fetched = map[string]map[string][]string{}
	}
	c.fetched[id] = bags
	return bags, nil
}

// mapped gives a container from the project's profile, else the login's, else the sources under `containers`.
func (c *containers) mapped(id string) (map[string][]string, error) {
	bags := overlaid(c.login.Profile[id], nil)
	if project := c.project(c.settings); project != nil {
		maps.Copy(bags, project.Profile[id])
	}
	for name, source := range c.Mapping.Containers[id] {
		if _, given := bags[name]; given {
			continue
		}
		attribute := c.Mapping.Policy.Vocabulary().Container(id).Attribute(name)
		bag, err := c.values(source, attribute)
		if err != nil {
			return nil, err
		}
		if bags[name] = bag; attribute.Auditable && len(bag) > 0 && source.From != "" {
			c.audit(id+"."+name, bag)
		}
	}
	return bags, nil
}

func (c *containers) audit(name string, bag []string) {
	if c.audited == nil {
		c.audited = map[string][]string{}
	}
	c.audited[name] = bag
}

func (c *containers) values(source *mapping.Source, attribute *engine.Attribute) ([]string, error) {
	var value string
	switch source.From {
	case "login":
		value = c.Role
	case "application_name":
		value = c.ApplicationName
	case "address":
		if c.Address.IsValid() {
			value = c.Address.Addr().Unmap().String()
		}
	case "now":
		c.volatile = true
		value = formatTime(time.Now(), attribute.Type)
	case "session":
		if value = c.settings.values[source.Setting]; attribute.MaxOccurs > 1 {
			return splitList(value), nil
		}
	case "project":
		value = c.settings.projectID()
	case "credential":
		for _, held := range c.credentials(c.settings) {
			if slices.Contains(source.Issuers, held.Issuer) {
				return held.Claim(source.Claim), nil
			}
		}
	default:
		if source.Query == "" {
			return source.Values, nil
		}
		c.volatile = true
		who := c.asker(c.settings)
		key := queryKey{source: source, login: c.Role, project: who.Project}
		if who.Issuer != "" && strings.Contains(source.Query, "$3") {
			key.subject = who.User
		}
		return c.queries.get(c.ctx, key)
	}
	if value == "" {
		return nil, nil
	}
	return []string{value}, nil
}

func formatTime(t time.Time, as engine.Type) string {
	switch t = t.UTC(); as {
	case engine.Date:
		return t.Format(time.DateOnly)
	case engine.Time:
		return t.Format("15:04:05.999999Z")
	case engine.Integer, engine.Double:
		return fmt.Sprint(t.Unix())
	}
	return t.Format("2006-01-02T15:04:05.999999Z")
}
