package epalyaml

import (
	"slices"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/engine/internal/xsd"
)

// TidyPolicy gives one spelling to what XML can spell in several ways and the YAML form cannot: 013 and 13,
// and(a) and a, and(a, and(b, c)) and and(a, b, c). No ruling and no error changes. The policy must be valid EPAL.
func TidyPolicy(p *source.Policy, functions Functions) {
	p.Information.Version.Test = canonical("boolean", p.Information.Version.Test)
	for i, c := range p.Conditions {
		p.Conditions[i].Predicate = predicate(tidy(c.Predicate, functions))
	}
}

// TidyVocabulary does for a vocabulary what TidyPolicy does for a policy.
func TidyVocabulary(v *source.Vocabulary) {
	v.Information.Version.Test = canonical("boolean", v.Information.Version.Test)
	for _, r := range slices.Concat(v.Containers, v.Obligations) {
		for i, a := range r.Attributes {
			r.Attributes[i].Auditable = canonical("boolean", a.Auditable)
		}
	}
}

func tidy(x *source.Expr, functions Functions) *source.Expr {
	for i, v := range x.Values {
		x.Values[i].Text = canonical(x.Type, v.Text)
	}
	if x.Kind == source.Function && functions[x.Name].Result == truth {
		x.Kind = source.Predicate
	}
	joins := x.Kind == source.Predicate && (x.Name == "and" || x.Name == "or")
	var args []*source.Expr
	for _, arg := range x.Args {
		if arg = tidy(arg, functions); joins && isCallOf(arg, x.Name) {
			args = append(args, arg.Args...)
		} else {
			args = append(args, arg)
		}
	}
	switch x.Args = args; {
	case joins && len(args) == 0:
		return &source.Expr{Kind: source.AttributeValue, Type: "boolean", Values: []source.Value{{Text: xsd.FormatBoolean(xsd.Bool(x.Name == "and"))}}}
	case joins && len(args) == 1:
		return args[0]
	}
	return x
}

func isCallOf(x *source.Expr, function string) bool {
	return (x.Kind == source.Predicate || x.Kind == source.Function) && x.Name == function
}

var formats = map[string]func(xsd.Value) string{
	"string": xsd.FormatString, "boolean": xsd.FormatBoolean, "integer": xsd.FormatInteger, "double": xsd.FormatDouble,
}

// canonical leaves a moment in its author's time zone.
func canonical(typ, text string) string {
	if v, err := parsers[typ](text); err == nil && formats[typ] != nil {
		return formats[typ](v)
	}
	return xsd.Trim(text)
}
