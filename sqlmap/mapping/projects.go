package mapping

import (
	"slices"
	"strings"

	"gopkg.in/yaml.v3"
)

// Bags is constant attributes, by container id and then attribute id: a profile, or a table's metadata.
type Bags map[string]map[string][]string

// Project is an entry of `projects`: what a client declares with SET epal.project.
type Project struct {
	Line     int
	Kinds    []string // projects of the vocabulary, its own id among them if that is one
	Members  []string // globs of roles, or ISSUER:GLOB for the subjects of an issuer's credentials
	Purposes []string // these and everything below them
	Profile  Bags
}

// IsMember reports whether a project lists a role, or with an issuer, the subject of one of its credentials.
func (m *Mapping) IsMember(project *Project, issuer, name string) bool {
	return slices.ContainsFunc(project.Members, func(member string) bool {
		if by, pattern, cut := strings.Cut(member, ":"); cut && m.Issuers[by] != nil {
			return by == issuer && matches(pattern, name)
		}
		return issuer == "" && matches(member, name)
	})
}

// Supplies reports whether some connection or table can give an attribute other than row by row.
func (m *Mapping) Supplies(container, attribute string) bool {
	return m.Containers[container][attribute] != nil || m.constants[container][attribute]
}

// Describes reports whether some profile, or some table's metadata, has a container.
func (m *Mapping) Describes(container string) bool { return m.constants[container] != nil }

func (l *loader) bags(n *yaml.Node, what string) Bags {
	if isNull(n) {
		return nil
	}
	if !is(n, yaml.MappingNode) {
		l.fail(n, "%s lists containers with their attributes, as in {Project: {Sponsor: EC}}", what)
		return nil
	}
	bags := byAttribute(l, n, func(a attribute) []string { return l.constants(a.value, a) })
	for container, attributes := range bags {
		if l.described[container] == nil {
			l.described[container] = map[string]bool{}
		}
		for id := range attributes {
			l.described[container][id] = true
		}
	}
	return bags
}

func (l *loader) projects(n *yaml.Node) map[string]*Project {
	projects := map[string]*Project{}
	for _, e := range l.entries(n, "projects") {
		s := l.section(e.value, "project "+e.name, "kinds", "members", "purposes", "profile")
		p := &Project{
			Line:     e.key.Line,
			Kinds:    l.terms(s.get("kinds"), project),
			Purposes: l.terms(s.require("purposes", "[research]"), purpose),
			Profile:  l.bags(s.get("profile"), "profile"),
		}
		for _, member := range items(s.require("members", "[alice, \"lab_*\"]")) {
			p.Members = append(p.Members, l.pattern(member, "a member"))
		}
		if l.vocabulary != nil && l.has(project, e.name) && !slices.Contains(p.Kinds, e.name) {
			p.Kinds = append(p.Kinds, e.name)
		}
		if e.name == "" || e.name != strings.TrimSpace(e.name) {
			l.fail(e.key, "a project needs an id without spaces round it")
		}
		projects[e.name] = p
	}
	return projects
}
