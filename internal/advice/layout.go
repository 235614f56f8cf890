package advice

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/yamlfile"
)

// layout is how a policy's file writes its rules, which text that is to be pasted among them must follow.
type layout struct {
	xml    bool
	flow   bool // in brackets, as in JSON
	indent int
}

// layoutOf goes by the file's name where the file is gone or broken by now.
func layoutOf(policy *engine.Policy) layout {
	raw, _ := os.ReadFile(policy.File())
	r := &yamlfile.Reader{File: policy.File(), Problems: &problem.List{}}
	if root := r.Parse(raw, ""); yamlfile.Is(root, yaml.MappingNode) {
		for _, e := range r.Entries(root, "the policy") {
			if rules := yamlfile.Resolve(e.Value); e.Name == "rules" && rules.Kind == yaml.SequenceNode && len(rules.Content) > 0 {
				if rules.Style == yaml.FlowStyle {
					return layout{flow: true, indent: 2}
				}
				return layout{indent: rules.Column - 1}
			}
		}
	}
	tagFirst := bytes.HasPrefix(bytes.TrimLeft(raw, "\x00\ufeff\xfe\xff \t\r\n"), []byte("<"))
	return layout{xml: tagFirst || strings.EqualFold(filepath.Ext(policy.File()), ".xml"), indent: 2}
}

// rulesText writes rules that go before another of the policy, or else after its last.
func rulesText(policy *engine.Policy, rules []*engine.Rule, last bool) string {
	var all strings.Builder
	l := layoutOf(policy)
	for _, rule := range rules {
		var text string
		switch entry := ruleYAML(rule, policy.Model() == byPrecedence); {
		case l.xml:
			text = ruleXML(rule)
		case !l.flow:
			text = asYAML([]any{entry})
		case last:
			text = ", " + asJSON(entry) + "\n"
		default:
			text = asJSON(entry) + ",\n"
		}
		for line := range strings.Lines(text) {
			all.WriteString(strings.Repeat(" ", l.indent) + line)
		}
	}
	return all.String()
}
