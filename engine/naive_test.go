package engine_test

import (
	"errors"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/engine"
)

// This file is a second evaluator, written from the specification with no thought for speed.
// It shares no code with the engine. Its values are integers and booleans, as text.

type naivePolicy struct {
	parents       [4]map[string]string // user categories, data categories, purposes, actions
	ids           [4][]string
	conditions    map[string]*term
	global        string
	defaultRuling string
	rules         []naiveRule
}

type naiveRule struct {
	id, ruling  string
	elements    [4][]string
	conditions  []string
	obligations []string // the bag of the obligation's one parameter, in words
}

// term is a call, or else one of "value", "bag", "attribute", "condition" and "error".
type term struct {
	function, typ string
	args          []*term
	texts         []string
}

var errNaive = errors.New("error")

// Every container of the random policies has these attributes.
var naiveAttributes = map[string]struct {
	typ      string
	min, max int
}{"N": {"integer", 0, 1}, "Ns": {"integer", 0, 3}, "B": {"boolean", 1, 1}}

func (p *naivePolicy) below(d int, id, ancestor string) bool {
	return id != "" && (id == ancestor || p.below(d, p.parents[d][id], ancestor))
}

func (p *naivePolicy) inScope(r naiveRule, request [4]string) bool {
	for d, id := range request {
		covers := func(named string) bool { return p.below(d, id, named) || r.ruling == "deny" && p.below(d, named, id) }
		if len(r.elements[d]) > 0 && !slices.ContainsFunc(r.elements[d], covers) {
			return false
		}
	}
	return true
}

func (p *naivePolicy) decide(request [4]string, in engine.Containers) (ruling, rule string) {
	if p.global != "" {
		if holds, err := p.evaluate(p.conditions[p.global], in); err != nil {
			return "error", ""
		} else if holds[0] == "false" {
			return p.defaultRuling, ""
		}
	}
rules:
	for _, r := range p.rules {
		if !p.inScope(r, request) {
			continue
		}
		for _, id := range r.conditions {
			if holds, err := p.evaluate(p.conditions[id], in); err != nil {
				return "error", r.id
			} else if holds[0] == "false" {
				continue rules
			}
		}
		return r.ruling, r.id
	}
	return p.defaultRuling, ""
}

type naiveAnswer struct {
	Ruling, UserCategory string
	Rules                []string
	Obligations          map[string][]string // rules by obligation
}

func (p *naivePolicy) decideCompound(request [4][]string, in engine.Containers) naiveAnswer {
	for _, wanted := range []string{"allow", "deny", "error"} {
		for _, user := range p.ids[0] {
			if slices.Contains(request[0], user) {
				if answer := p.decideFor(user, request, in); answer.Ruling == wanted {
					return answer
				}
			}
		}
	}
	return naiveAnswer{Ruling: "not-applicable", Obligations: map[string][]string{}}
}

func (p *naivePolicy) decideFor(user string, request [4][]string, in engine.Containers) naiveAnswer {
	rules := map[string][]string{}
	for _, data := range request[1] {
		for _, purpose := range request[2] {
			for _, action := range request[3] {
				ruling, rule := p.decide([4]string{user, data, purpose, action}, in)
				rules[ruling] = append(rules[ruling], rule)
			}
		}
	}
	answer := naiveAnswer{UserCategory: user, Obligations: map[string][]string{}}
	for _, ruling := range []string{"not-applicable", "allow", "deny", "error"} {
		if rules[ruling] != nil {
			answer.Ruling = ruling
		}
	}
	for _, r := range p.rules {
		if answer.Ruling == "error" || !slices.Contains(rules[answer.Ruling], r.id) {
			continue
		}
		answer.Rules = append(answer.Rules, r.id)
		for _, o := range r.obligations {
			if key := sortedWords(strings.Fields(o)); !slices.Contains(answer.Obligations[key], r.id) {
				answer.Obligations[key] = append(answer.Obligations[key], r.id)
			}
		}
	}
	return answer
}

func sortedWords(words []string) string {
	return strings.Join(slices.Sorted(slices.Values(words)), " ")
}

func (p *naivePolicy) evaluate(t *term, in engine.Containers) ([]string, error) {
	switch t.function {
	case "value", "bag":
		return t.texts, nil
	case "error":
		return nil, errNaive
	case "condition":
		return p.evaluate(p.conditions[t.texts[0]], in)
	case "attribute":
		instance, err := in.Container(t.texts[0])
		texts, a := instance[t.texts[1]], naiveAttributes[t.texts[1]]
		if err != nil || len(texts) < a.min || len(texts) > a.max || slices.Contains(texts, "junk") {
			return nil, errNaive
		}
		return texts, nil
	}
	var args [][]string
	for _, arg := range t.args {
		v, err := p.evaluate(arg, in)
		if err != nil {
			return nil, err
		}
		if t.function == "and" && v[0] == "false" || t.function == "or" && v[0] == "true" {
			return v, nil
		}
		args = append(args, v)
	}
	return naiveApply(t.function, args)
}

func naiveApply(function string, args [][]string) ([]string, error) {
	truth := func(b bool) ([]string, error) { return []string{strconv.FormatBool(b)}, nil }
	number := func(i int) *big.Int { n, _ := new(big.Int).SetString(args[i][0], 10); return n }
	subset := func(a, b []string) bool {
		return !slices.ContainsFunc(a, func(v string) bool { return !slices.Contains(b, v) })
	}
	result := new(big.Int)
	switch strings.TrimPrefix(strings.TrimPrefix(function, "integer-"), "boolean-") {
	case "and", "or":
		return truth(function == "and")
	case "not":
		return truth(args[0][0] == "false")
	case "equal", "is-in", "subset":
		return truth(subset(args[0], args[1]))
	case "set-equals":
		return truth(subset(args[0], args[1]) && subset(args[1], args[0]))
	case "at-least-one-value-equal":
		return truth(slices.ContainsFunc(args[0], func(v string) bool { return slices.Contains(args[1], v) }))
	case "less-than":
		return truth(number(0).Cmp(number(1)) < 0)
	case "greater-than-or-equal":
		return truth(number(0).Cmp(number(1)) >= 0)
	case "bag-to-value":
		if len(args[0]) != 1 {
			return nil, errNaive
		}
		return args[0], nil
	case "bag-size":
		result.SetInt64(int64(len(args[0])))
	case "add":
		for i := range args {
			if !result.Add(result, number(i)).IsInt64() {
				return nil, errNaive
			}
		}
	case "subtract":
		result.Sub(number(0), number(1))
	case "multiply":
		result.Mul(number(0), number(1))
	case "divide":
		if number(1).Sign() == 0 {
			return nil, errNaive
		}
		result.Quo(number(0), number(1))
	default:
		panic(function)
	}
	if !result.IsInt64() {
		return nil, errNaive
	}
	return []string{result.String()}, nil
}
