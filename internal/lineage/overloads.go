package lineage

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
)

// candidate is an overload, with the type that it wants for each argument of a call.
type candidate struct {
	wants    []catalog.OID
	function *catalog.Function
	returns  catalog.OID
	schema   string
	// plain is false where defaults or VARIADIC made the arguments fit.
	plain    bool
	defaults bool
	doubtful bool // the server may find that the arguments do not fit
}

// fit is whether the server would convert an argument by itself.
type fit uint8

const (
	no fit = iota
	perhaps
	yes
)

// choose returns every overload that the server might pick: one where the types settle it.
// The candidates come in the order of the search path.
func (a *analyzer) choose(all []candidate, args []value) []candidate {
	types := make([]catalog.OID, len(args))
	for i, v := range args {
		types[i] = v.typ
	}
	a.spend(len(all) * (len(args) + 1))
	if exact := slices.IndexFunc(all, func(c candidate) bool { return slices.Equal(c.wants, types) }); exact >= 0 && all[exact].plain {
		return all[exact : exact+1]
	}
	var fitting []candidate
	for _, c := range all {
		worst := yes
		for i := 0; i < len(types) && worst != no; i++ {
			worst = min(worst, a.fits(types[i], c.wants[i]))
		}
		hidden := worst != no && c.plain && slices.ContainsFunc(fitting, func(earlier candidate) bool {
			return earlier.plain && slices.Equal(earlier.wants, c.wants)
		})
		if worst != no && !hidden {
			c.doubtful = worst == perhaps
			fitting = append(fitting, c)
		}
	}
	if slices.Contains(types, 0) {
		return fitting
	}
	// The server's tie-breaks, in its order. Each is applied only while a sure candidate wins it.
	for _, counts := range []func(have, want *catalog.Type) bool{
		func(have, want *catalog.Type) bool { return have.OID != unknownType && have == want },
		func(have, want *catalog.Type) bool {
			return have.OID != unknownType && (have == want || want.Preferred && want.Category == have.Category)
		},
	} {
		if fitting = a.best(fitting, types, counts); slices.ContainsFunc(fitting, func(c candidate) bool { return c.doubtful }) {
			return fitting
		}
	}
	// A literal is taken as text where any overload wants that.
	asText := slices.DeleteFunc(slices.Clone(fitting), func(c candidate) bool {
		for i, t := range types {
			if t == unknownType && c.wants[i] != textType {
				return true
			}
		}
		return false
	})
	if len(asText) > 0 {
		return asText
	}
	return fitting
}

// best drops the candidates that score lower than one that surely fits.
func (a *analyzer) best(all []candidate, types []catalog.OID, counts func(have, want *catalog.Type) bool) []candidate {
	score := func(c candidate) (n int) {
		for i, t := range types {
			if have, want := a.cat.Type(a.base(t)), a.cat.Type(c.wants[i]); have != nil && want != nil && counts(have, want) {
				n++
			}
		}
		return n
	}
	bar := 0
	for _, c := range all {
		if !c.doubtful {
			bar = max(bar, score(c))
		}
	}
	return slices.DeleteFunc(all, func(c candidate) bool { return score(c) < bar })
}

func (a *analyzer) fits(have, want catalog.OID) fit {
	if have == want {
		return yes
	}
	from, to := a.cat.Type(a.base(have)), a.cat.Type(a.base(want))
	switch {
	case from == nil || to == nil:
		return perhaps
	case to.Kind == 'p':
		return pseudoFit(from, to.Name.Name)
	case from.OID == unknownType, from == to:
		return yes
	case from.Kind == 'p', from.Kind == 'c' && to.Kind == 'c':
		if to.Kind == 'c' || to.Element != 0 && from.OID != recordType {
			return perhaps
		}
		return no
	}
	if c := a.cat.Cast(from.OID, to.OID); c != nil {
		if c.Context == implicit {
			return yes
		}
		return no
	}
	if from.Element != 0 && to.Element != 0 {
		return min(perhaps, a.fits(from.Element, to.Element))
	}
	return no
}

func pseudoFit(from *catalog.Type, want string) fit {
	possible := true
	switch {
	case want == "any":
		return yes
	case from.Kind == 'p':
	case strings.HasSuffix(want, "nonarray"):
		possible = from.Element == 0
	case strings.HasSuffix(want, "array"), want == "_record":
		possible = from.Element != 0
	case strings.HasSuffix(want, "range"):
		possible = from.Kind == 'r' || from.Kind == 'm'
	case want == "anyenum":
		possible = from.Kind == 'e'
	case want == "record":
		possible = from.Kind == 'c'
	case want == "internal":
		possible = false
	}
	if possible {
		return perhaps
	}
	return no
}

// concrete returns the type that a declared one has in a call, or 0.
func (a *analyzer) concrete(declared catalog.OID, c candidate, args []value) catalog.OID {
	t := a.cat.Type(declared)
	if t == nil || t.Kind != 'p' || !strings.HasPrefix(t.Name.Name, "any") {
		return declared
	}
	compatible := strings.HasPrefix(t.Name.Name, "anycompatible")
	var element catalog.OID
	for i, want := range c.wants {
		w := a.cat.Type(want)
		if w == nil || w.Kind != 'p' || !strings.HasPrefix(w.Name.Name, "any") || w.Name.Name == "any" ||
			strings.HasPrefix(w.Name.Name, "anycompatible") != compatible || args[i].typ == unknownType {
			continue
		}
		this := args[i].typ
		switch {
		case strings.HasSuffix(w.Name.Name, "range"):
			return 0
		case isArrayPseudo(w):
			this = a.element(this)
		}
		if this == 0 || element != 0 && element != this || compatible && a.base(this) != this {
			return 0
		}
		element = this
	}
	switch e := a.cat.Type(element); {
	case e == nil || strings.HasSuffix(t.Name.Name, "range"):
		return 0
	case isArrayPseudo(t):
		return e.Array
	}
	return element
}

func isArrayPseudo(t *catalog.Type) bool {
	return t.Name.Name == "anyarray" || t.Name.Name == "anycompatiblearray"
}

// arrange matches a call's arguments to a function's parameters, if their number and names allow.
func arrange(f *catalog.Function, c call) (candidate, bool) {
	out := candidate{function: f, returns: f.Returns, schema: f.Schema, plain: true}
	inputs, given := len(f.Inputs), len(c.args)
	spread := f.Variadic != 0 && !c.variadic && c.names == nil
	if given > inputs && !spread || given < inputs-f.Optional {
		return out, false
	}
	out.defaults = given < inputs
	out.plain = !out.defaults && !spread && c.names == nil
	for i := range given {
		at := i
		if named := i - (given - len(c.names)); named >= 0 {
			at = slices.IndexFunc(f.Inputs, func(p catalog.Parameter) bool { return p.Name == c.names[named] })
		}
		switch {
		case at < 0:
			return out, false
		case spread && at >= inputs-1:
			out.wants = append(out.wants, f.Variadic)
		default:
			out.wants = append(out.wants, f.Inputs[at].Type)
		}
	}
	return out, true
}
