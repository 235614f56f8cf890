package epalyaml

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/expr-lang/expr/ast"

	"github.com/pgepal/pgepal/engine/internal/source"
	"github.com/pgepal/pgepal/internal/problem"
)

var (
	// bagFunctions take their type from their arguments.
	bagFunctions = map[string]string{
		"size": "bag-size", "single": "bag-to-value", "overlaps": "at-least-one-value-equal", "subset": "subset", "same_values": "set-equals",
	}
	textFunctions = map[string]string{"lower": "string-normalize-to-lower-case", "trim": "string-normalize-space"}

	// fixedForms take only constants, or for revealed an attribute. All but the first two are requirements.
	fixedForms = map[string]struct {
		types   []string
		example string
	}{
		"condition":        {[]string{"string"}, `"its-id"`},
		"attribute":        {[]string{"string", "string"}, `"Customer", "Age"`},
		"agreement":        {[]string{"string"}, `"licence"`},
		"payment":          {[]string{"string"}, `"access-fee"`},
		"fill_in_form":     {[]string{"string"}, `"usage-form"`},
		"register_user":    {},
		"register_project": {},
		"signed":           {[]string{"string"}, `"statement"`},
		"spend":            {[]string{"string", "integer"}, `"voucher", 3`},
		"revealed":         {[]string{""}, `Customer.Age`},
	}
)

func (t *translator) call(name string, nodes []ast.Node) (_ term, err error) {
	if !t.isFunction(name) {
		return term{}, t.unknownFunction(name)
	}
	args, texts := make([]term, len(nodes)), make([]string, len(nodes))
	for i, n := range nodes {
		if args[i], err = t.term(n); err != nil {
			return args[i], err
		}
		texts[i] = args[i].text
	}
	text := brief(name + "(" + strings.Join(texts, ", ") + ")")
	switch _, fixed := fixedForms[name]; {
	case fixed:
		return t.fixedForm(name, text, args)
	case parsers[name] != nil:
		return typed(name, text, args)
	case bagFunctions[name] != "":
		return t.bagFunction(name, text, args)
	case textFunctions[name] != "":
		return t.function(name, textFunctions[name], text, args)
	}
	return t.function(name, name, text, args)
}

const (
	useSize = `did you mean "size"?`
	present = "test for a value with size(Customer.Age) > 0"
	noClock = "a policy has no clock: define a container with a date, such as Clock.Today, which the mapping fills with {from: now}"
	noSpans = "there is no arithmetic on dates: let the mapping supply a number, such as Customer.Age"
)

// foreignFunctions are those of other languages, with what to do instead.
var foreignFunctions = map[string]string{
	"len": useSize, "length": useSize, "count": useSize, "exists": present, "has": present, "empty": present, "isempty": present,
	"now": noClock, "today": noClock, "duration": noSpans, "days": noSpans, "years": noSpans, "year": noSpans, "age": noSpans,
	"upper": "compare in lower case, with lower()",
}

func (s *scope) unknownFunction(name string) error {
	if hint := foreignFunctions[strings.ToLower(name)]; hint != "" {
		return fmt.Errorf("unknown function %q; %s", name, hint)
	}
	usual := slices.Concat(keys(bagFunctions), keys(textFunctions))
	all := slices.Concat(usual, keys(fixedForms), keys(parsers), keys(s.functions))
	return fmt.Errorf("unknown function %q%s", name, cmp.Or(problem.DidYouMean(name, all), "; the usual ones are "+strings.Join(slices.Sorted(slices.Values(usual)), ", ")))
}

func keys[V any](m map[string]V) []string { return slices.Collect(maps.Keys(m)) }

func (s *scope) isFunction(name string) bool {
	_, fixed := fixedForms[name]
	_, epal := s.functions[name]
	return fixed || epal || parsers[name] != nil || bagFunctions[name] != "" || textFunctions[name] != ""
}

func (t *translator) fixedForm(name, text string, args []term) (term, error) {
	form := fixedForms[name]
	x := &source.Expr{Kind: source.Requirement, Line: t.line, Name: name}
	for i, arg := range args[:min(len(args), len(form.types))] {
		switch {
		case form.types[i] == "" && arg.Kind == source.AttributeReference:
			x.Values = append(x.Values, source.Value{Text: attributeName{arg.Container, arg.Name}.String(), Line: t.line})
		case arg.Kind == source.AttributeValue && arg.Type == form.types[i]:
			x.Values = append(x.Values, arg.Values...)
		}
	}
	switch {
	case len(args) != len(form.types) || len(x.Values) != len(args):
		return term{}, fmt.Errorf("write %s like this: %[1]s(%s)", name, form.example)
	case name == "condition":
		return t.condition(x.Values[0].Text)
	case name == "attribute":
		return t.attribute(attributeName{x.Values[0].Text, x.Values[1].Text})
	}
	return term{Expr: x, sort: truth, text: text}, nil
}

// typed reads a constant that names its type, such as date("2026-01-31") or integer([]).
func typed(typ, text string, args []term) (term, error) {
	if len(args) != 1 || !args[0].loose {
		return term{}, fmt.Errorf("%s() takes one fixed value or list, and converts nothing else; EPAL has only integer-to-double and double-to-integer for that", typ)
	}
	x := args[0]
	x.text, x.loose = text, false
	return retype(x, typ)
}

func (t *translator) bagFunction(name, text string, args []term) (_ term, err error) {
	typ := "string"
	if len(args) == 2 && args[0].sort.Bag && args[1].sort.Bag {
		if args[0], args[1], err = t.alike(args[0], args[1]); err != nil {
			return term{}, err
		}
	}
	if len(args) > 0 {
		typ = args[0].sort.Type
	}
	return t.function(name, typ+"-"+bagFunctions[name], text, args)
}

// function calls one of EPAL's functions, which the author knows by the name called.
func (t *translator) function(called, name, text string, args []term) (_ term, err error) {
	f := t.functions[name]
	if len(args) < len(f.Parameters) || len(args) > len(f.Parameters) && f.More == nil {
		return term{}, fmt.Errorf("%s has the wrong number of arguments: it takes %d, and has %d", called, len(f.Parameters), len(args))
	}
	for i, arg := range args {
		wanted := f.parameter(i)
		switch {
		case isLogic(name):
			arg, err = t.holds(arg)
		case !wanted.Bag:
			arg, err = t.value(arg)
		}
		if err != nil {
			return arg, err
		}
		if arg.sort.Bag != wanted.Bag || !arg.adapts(wanted.Type) {
			return arg, fmt.Errorf("%s needs %s there, and %s", called, wanted, arg.is())
		}
		if args[i], err = t.as(arg, wanted.Type); err != nil {
			return arg, err
		}
	}
	return t.apply(name, text, args...), nil
}

func isLogic(function string) bool { return function == "and" || function == "or" || function == "not" }

func (f Signature) parameter(i int) Sort {
	if i < len(f.Parameters) {
		return f.Parameters[i]
	}
	return *f.More
}
