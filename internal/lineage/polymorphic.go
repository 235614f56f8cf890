package lineage

import (
	"cmp"
	"slices"

	"github.com/pgepal/pgepal/internal/catalog"
)

// typeForm is how a polymorphic type stands to the element type that a call settles.
type typeForm uint8

const (
	asElement typeForm = iota + 1
	asNonArray
	asEnum
	asArray
	asRange
	asMultirange
)

// polymorphic has anyelement's family, whose arguments must agree, and anycompatible's, whose arguments
// are converted to a common type.
var polymorphic = map[catalog.OID]struct {
	form       typeForm
	compatible bool
}{
	2283: {asElement, false}, 2776: {asNonArray, false}, 3500: {asEnum, false},
	2277: {asArray, false}, 3831: {asRange, false}, 4537: {asMultirange, false},
	5077: {asElement, true}, 5079: {asNonArray, true},
	5078: {asArray, true}, 5080: {asRange, true}, 4538: {asMultirange, true},
}

// binding is what the arguments of a call make of one family. A type that they leave open is 0.
type binding struct {
	fit                     fit
	element, array, ofRange catalog.OID
}

func (a *analyzer) bind(types, wants []catalog.OID, compatible bool) binding {
	b := binding{fit: yes}
	agree := func(slot *catalog.OID, t catalog.OID) {
		b.fit = min(b.fit, fitIf(t != 0 && (*slot == 0 || *slot == t)))
		*slot = t
	}
	var elements []catalog.OID
	var forms []typeForm
	for i, want := range wants {
		p := polymorphic[want]
		if p.form == 0 || p.compatible != compatible {
			continue
		}
		forms = append(forms, p.form)
		switch t := a.cat.Type(a.base(types[i])); {
		case types[i] == unknownType:
		case t == nil || polymorphic[t.OID].form != 0:
			b.fit = min(b.fit, perhaps)
		case p.form == asArray:
			if b.fit = min(b.fit, fitIf(t.Element != 0)); !compatible {
				agree(&b.array, t.OID)
			}
			elements = append(elements, t.Element)
		case p.form == asRange && t.Kind == 'r':
			agree(&b.ofRange, t.OID)
			elements = append(elements, t.Subtype)
		case p.form == asMultirange && t.Kind == 'm':
			agree(&b.ofRange, t.Twin)
			elements = append(elements, t.Subtype)
		case p.form == asRange, p.form == asMultirange:
			b.fit = no
		default:
			elements = append(elements, types[i])
		}
	}
	switch {
	case forms == nil || b.fit == no:
		return b
	case !compatible:
		for _, t := range elements {
			agree(&b.element, t)
		}
	case b.fit == yes:
		b.element, b.fit = a.commonType(elements)
		for _, t := range elements {
			b.fit = min(b.fit, a.fits(t, b.element))
		}
		if b.ofRange != 0 && b.fit == yes {
			b.fit = fitIf(a.cat.Type(b.ofRange).Subtype == b.element)
		}
	}
	element := a.cat.Type(b.element)
	if slices.Contains(forms, asNonArray) && a.element(b.element) != 0 ||
		slices.Contains(forms, asEnum) && (element == nil && b.fit == yes || element != nil && element.Kind != 'e') {
		b.fit = no
	}
	return b
}

// concrete returns the type that a declared one has in a call, or 0.
func (a *analyzer) concrete(declared catalog.OID, c candidate, args []value) catalog.OID {
	p := polymorphic[declared]
	if p.form == 0 {
		return declared
	}
	b := a.bind(typesOf(args), c.wants, p.compatible)
	element := a.cat.Type(b.element)
	switch {
	// An argument that we cannot see must agree with the others, but may widen a common type.
	case element == nil, b.fit == no, p.compatible && (b.fit == perhaps || c.defaults):
		return 0
	case p.form == asArray:
		return cmp.Or(b.array, element.Array)
	case p.form == asRange, p.form == asMultirange && b.ofRange == 0:
		return b.ofRange
	case p.form == asMultirange:
		return a.cat.Type(b.ofRange).Twin
	}
	return b.element
}
