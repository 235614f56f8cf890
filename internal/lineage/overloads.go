package lineage

import (
	"slices"

	"github.com/pgepal/pgepal/internal/catalog"
)

// candidate is an overload, with the type that it wants for each argument of a call.
type candidate struct {
	wants    []catalog.OID
	function *catalog.Function
	returns  catalog.OID
	schema   string
	spread   bool // VARIADIC made the arguments fit
	defaults bool
}

// fit is whether the server would convert an argument by itself.
type fit uint8

const (
	no fit = iota
	perhaps
	yes
)

func fitIf(ok bool) fit {
	if ok {
		return yes
	}
	return no
}

func typesOf(args []value) []catalog.OID {
	types := make([]catalog.OID, len(args))
	for i, v := range args {
		types[i] = v.typ
	}
	return types
}

// choose returns every overload that the server might pick: one where the types settle it.
// The candidates come in the order of the search path.
func (a *analyzer) choose(all []candidate, args []value) []candidate {
	types := typesOf(args)
	a.spend(len(all) * (len(args) + 1))
	var fitting []candidate
	for _, c := range all {
		if slices.Equal(c.wants, types) {
			fitting = admit(fitting, c)
		}
	}
	if fitting != nil {
		return fitting
	}
	settled := !slices.Contains(types, 0)
	for _, c := range all {
		if f := a.fitsAll(types, c.wants); f != no {
			fitting, settled = admit(fitting, c), settled && f == yes
		}
	}
	// A tie-break among candidates that the server does not have could drop the one that it picks.
	if !settled || len(fitting) < 2 {
		return fitting
	}
	for i, t := range types {
		types[i] = a.base(t)
	}
	fitting = a.best(fitting, types, func(have, want *catalog.Type) bool { return have == want })
	fitting = a.best(fitting, types, func(have, want *catalog.Type) bool {
		return have == want || want.Preferred && want.Category == have.Category
	})
	return a.likeTheOthers(a.byCategory(fitting, types), types)
}

// admit adds a candidate unless one that wants the same types hides it: an earlier schema's, or in the
// same schema one that needs no VARIADIC.
func admit(all []candidate, c candidate) []candidate {
	for i, other := range all {
		switch {
		case !slices.Equal(other.wants, c.wants):
		case other.schema != c.schema, c.spread && !other.spread:
			return all
		case other.spread && !c.spread:
			all[i] = c
			return all
		}
	}
	return append(all, c)
}

// best keeps the candidates for which the most arguments of a known type count.
func (a *analyzer) best(all []candidate, types []catalog.OID, counts func(have, want *catalog.Type) bool) []candidate {
	score := func(c candidate) (n int) {
		for i, t := range types {
			if t != unknownType && counts(a.cat.Type(t), a.cat.Type(c.wants[i])) {
				n++
			}
		}
		return n
	}
	bar := 0
	for _, c := range all {
		bar = max(bar, score(c))
	}
	return slices.DeleteFunc(all, func(c candidate) bool { return score(c) < bar })
}

// byCategory takes each literal as a string if any candidate wants one there, or else as the one
// category that they all want, and as that category's preferred type if any wants that.
func (a *analyzer) byCategory(all []candidate, types []catalog.OID) []candidate {
	const stringCategory = 'S'
	kept := slices.Clone(all)
	for i, t := range types {
		if t != unknownType {
			continue
		}
		want := func(c candidate) *catalog.Type { return a.cat.Type(c.wants[i]) }
		category := want(all[0]).Category
		if slices.ContainsFunc(all, func(c candidate) bool { return want(c).Category == stringCategory }) {
			category = stringCategory
		} else if slices.ContainsFunc(all, func(c candidate) bool { return want(c).Category != category }) {
			return all
		}
		preferred := slices.ContainsFunc(all, func(c candidate) bool { return want(c).Category == category && want(c).Preferred })
		kept = slices.DeleteFunc(kept, func(c candidate) bool { return want(c).Category != category || preferred && !want(c).Preferred })
	}
	if len(kept) == 0 {
		return all
	}
	return kept
}

// likeTheOthers is the server's last try: literals are of the one type that all other arguments have.
func (a *analyzer) likeTheOthers(all []candidate, types []catalog.OID) []candidate {
	known := slices.Compact(slices.DeleteFunc(slices.Clone(types), func(t catalog.OID) bool { return t == unknownType }))
	if len(known) != 1 || len(all) < 2 {
		return all
	}
	types = slices.Repeat(known, len(types))
	kept := slices.DeleteFunc(slices.Clone(all), func(c candidate) bool { return a.fitsAll(types, c.wants) == no })
	if len(kept) == 0 {
		return all
	}
	return kept
}

func (a *analyzer) fitsAll(types, wants []catalog.OID) fit {
	worst, generic := yes, false
	for i := 0; i < len(types) && worst != no; i++ {
		if polymorphic[wants[i]].form != 0 {
			generic = true
		} else {
			worst = min(worst, a.fits(types[i], wants[i]))
		}
	}
	if generic && worst != no {
		return min(worst, a.bind(types, wants, false).fit, a.bind(types, wants, true).fit)
	}
	return worst
}

// fits is for a wanted type that is not polymorphic.
func (a *analyzer) fits(have, want catalog.OID) fit {
	from, to := a.cat.Type(a.base(have)), a.cat.Type(a.base(want))
	switch {
	case from == nil || to == nil, want == internalType && have == unknownType:
		return perhaps
	case from == to, have == unknownType, want == anyType:
		return yes
	}
	c := a.cat.Cast(from.OID, to.OID)
	switch {
	case c != nil && c.Context == implicit:
		return yes
	case have == recordType:
		return fitIf(to.Kind == 'c')
	case want == recordType:
		return fitIf(from.Kind == 'c')
	case want == recordArrayType:
		return fitIf(from.Element != 0 && a.fits(from.Element, recordType) == yes)
	case from.Kind == 'c' && to.Kind == 'c':
		return a.isKindOf(a.cat.RelationByOID(from.Relation), a.cat.RelationByOID(to.Relation))
	case c != nil, from.Element == 0, to.Element == 0, isVector(to.OID):
		return no
	case a.base(from.Element) == a.base(to.Element):
		return yes
	}
	c = a.cat.Cast(a.base(from.Element), a.base(to.Element))
	if c == nil && a.element(from.Element) != 0 {
		return perhaps // arrays of domains over arrays
	}
	return fitIf(c != nil && c.Context == implicit)
}

// isKindOf says whether a relation's row passes for another's.
func (a *analyzer) isKindOf(rel, other *catalog.Relation) fit {
	if rel == nil || other == nil {
		return perhaps
	}
	a.spend(1)
	best := fitIf(rel == other || rel.OfType != 0 && rel.OfType == other.RowType)
	for _, parent := range rel.Parents {
		// Being of a type is not inherited.
		if other.Kind != catalog.Composite {
			best = max(best, a.isKindOf(parent, other))
		}
	}
	return best
}

// arrange matches a call's arguments to a function's parameters, if their number and names allow.
func arrange(f *catalog.Function, c call) (candidate, bool) {
	inputs, given := len(f.Inputs), len(c.args)
	out := candidate{function: f, returns: f.Returns, schema: f.Schema, defaults: given < inputs}
	expands := f.Variadic != 0 && !c.variadic
	out.spread = expands && given >= inputs
	if given > inputs && !out.spread || given < inputs-f.Optional || expands && c.names != nil {
		return out, false
	}
	var filled []int
	for i := range given {
		at := i
		if named := i - (given - len(c.names)); named >= 0 {
			at = slices.IndexFunc(f.Inputs, func(p catalog.Parameter) bool { return p.Name == c.names[named] })
		}
		switch {
		case at < 0 || c.names != nil && slices.Contains(filled, at):
			return out, false
		case out.spread && at >= inputs-1:
			out.wants = append(out.wants, f.Variadic)
		default:
			out.wants = append(out.wants, f.Inputs[at].Type)
		}
		if c.names != nil {
			filled = append(filled, at)
		}
	}
	for required := 0; c.names != nil && required < inputs-f.Optional; required++ {
		if !slices.Contains(filled, required) {
			return out, false
		}
	}
	return out, true
}
