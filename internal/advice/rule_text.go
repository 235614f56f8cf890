package advice

import (
	"encoding/xml"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
)

// ruleYAML and ruleXML write an allow rule without conditions.
func ruleYAML(rule *engine.Rule, withPrecedence bool) keys {
	entry := keys{"id", rule.ID, "allow", oneOrList(rule.Actions), "users", oneOrList(rule.UserCategories),
		"data", oneOrList(rule.DataCategories), "purposes", oneOrList(rule.Purposes)}
	if withPrecedence {
		entry = append(entry, "precedence", rule.Precedence)
	}
	var owed []any
	for _, o := range rule.Obligations {
		var parameters inline
		for _, name := range slices.Sorted(maps.Keys(o.Parameters)) {
			parameters = append(parameters, name, oneOrList(o.Parameters[name]))
		}
		if parameters == nil {
			owed = append(owed, o.ID)
		} else {
			owed = append(owed, inline{o.ID, parameters})
		}
	}
	if owed != nil {
		entry = append(entry, "obligations", owed)
	}
	return entry
}

func ruleXML(rule *engine.Rule) string {
	var text strings.Builder
	fmt.Fprintf(&text, "<rule id=\"%s\" ruling=\"allow\">\n", escaped(rule.ID))
	for i, ids := range [][]string{rule.UserCategories, rule.DataCategories, rule.Purposes, rule.Actions} {
		for _, id := range ids {
			fmt.Fprintf(&text, "  <%s refid=\"%s\"/>\n", []string{"user-category", "data-category", "purpose", "action"}[i], escaped(id))
		}
	}
	for _, o := range rule.Obligations {
		fmt.Fprintf(&text, "  <obligation refid=\"%s\">", escaped(o.ID))
		for _, name := range slices.Sorted(maps.Keys(o.Parameters)) {
			fmt.Fprintf(&text, "<parameter refid=\"%s\">", escaped(name))
			for _, value := range o.Parameters[name] {
				fmt.Fprintf(&text, "<value>%s</value>", escaped(value))
			}
			text.WriteString("</parameter>")
		}
		text.WriteString("</obligation>\n")
	}
	return text.String() + "</rule>\n"
}

func escaped(text string) string {
	var out strings.Builder
	_ = xml.EscapeText(&out, []byte(text)) // it writes to memory
	return out.String()
}
