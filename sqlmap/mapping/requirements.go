package mapping

import (
	"slices"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/problem"
)

// Where returns what `requirements` says of the place where a user can meet one, or "".
func (m *Mapping) Where(r engine.Requirement) string {
	if place, known := m.places[[2]string{r.Kind, r.ID}]; known {
		return place
	}
	return m.places[[2]string{r.Kind}]
}

// requirements reads a place for each kind, or for each id of a kind.
func (l *loader) requirements(n *yaml.Node, policy *engine.Policy) map[[2]string]string {
	places := map[[2]string]string{}
	s := l.section(n, "requirements", "agreement", "payment", "fill_in_form", "register_user", "register_project", "signed", "revealed", "spend")
	for kind, value := range s.values {
		if !is(value, yaml.MappingNode) {
			places[[2]string{kind}] = l.text(value, kind)
			continue
		}
		var ids []string
		for _, r := range requirementsOf(policy) {
			if r.Kind == kind {
				ids = append(ids, r.ID)
			}
		}
		for _, e := range l.entries(value, kind) {
			if places[[2]string{kind, e.name}] = l.text(e.value, e.name); policy != nil && !slices.Contains(ids, e.name) {
				l.warn(e.key.Line, "the policy requires no %s %q%s", kind, e.name, problem.Suggest(e.name, ids))
			}
		}
	}
	return places
}

func requirementsOf(policy *engine.Policy) []engine.Requirement {
	if policy == nil {
		return nil
	}
	return policy.Requirements()
}
