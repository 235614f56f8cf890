package lineage

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
)

// Types serve only to tell overloads apart. A type that we are not sure of is 0, which fits them all.
const (
	boolType    catalog.OID = 16
	nameType    catalog.OID = 19
	int8Type    catalog.OID = 20
	int2Type    catalog.OID = 21
	int4Type    catalog.OID = 23
	textType    catalog.OID = 25
	jsonType    catalog.OID = 114
	unknownType catalog.OID = 705 // a quoted literal or NULL
	varcharType catalog.OID = 1043
	bitType     catalog.OID = 1560
	numericType catalog.OID = 1700
	cursorType  catalog.OID = 1790
	recordType  catalog.OID = 2249
	voidType    catalog.OID = 2278

	int2VectorType  catalog.OID = 22
	oidVectorType   catalog.OID = 30
	xmlType         catalog.OID = 142
	anyType         catalog.OID = 2276
	internalType    catalog.OID = 2281
	recordArrayType catalog.OID = 2287
	jsonbType       catalog.OID = 3802
)

var valueFunctionTypes = map[string]catalog.OID{
	"current_date": 1082, "current_time": 1266, "current_timestamp": 1184, "localtime": 1083, "localtimestamp": 1114,
	"current_role": nameType, "current_user": nameType, "user": nameType, "session_user": nameType,
	"current_catalog": nameType, "current_schema": nameType,
}

// isVector reports whether a type is one of the two that count as arrays for some purposes only.
func isVector(t catalog.OID) bool { return t == int2VectorType || t == oidVectorType }

// constantType gives a long integer no type: statements of one shape share their analysis, and its
// type depends on its value.
func constantType(c *pg.A_Const) catalog.OID {
	switch v := c.Val.(type) {
	case *pg.A_Const_Ival:
		return int4Type
	case *pg.A_Const_Fval:
		if strings.ContainsAny(v.Fval.Fval, ".eE") && !strings.ContainsAny(v.Fval.Fval, "xX") {
			return numericType
		}
		return 0
	case *pg.A_Const_Boolval:
		return boolType
	case *pg.A_Const_Bsval:
		return bitType
	}
	return unknownType
}

// integerType is the type of a long integer, or 0 for anything else.
func integerType(n *pg.Node) catalog.OID {
	digits := n.GetAConst().GetFval().GetFval()
	switch i, err := strconv.ParseInt(digits, 10, 64); {
	case errors.Is(err, strconv.ErrRange):
		return numericType
	case err != nil:
		return 0
	case i == int64(int32(i)):
		return int4Type
	}
	return int8Type
}

// base returns the type under any domains.
func (a *analyzer) base(oid catalog.OID) catalog.OID {
	for t := a.cat.Type(oid); t != nil && t.Base != 0; t = a.cat.Type(oid) {
		oid = t.Base
	}
	return oid
}

// element returns 0 for what is not known to be an array.
func (a *analyzer) element(oid catalog.OID) catalog.OID {
	if t := a.cat.Type(a.base(oid)); t != nil {
		return t.Element
	}
	return 0
}

func (a *analyzer) arrayOf(v value) value {
	array := value{node: v.node}
	if t := a.cat.Type(v.typ); t != nil && !isVector(t.OID) {
		if array.typ = t.Array; t.Element != 0 {
			array.typ = t.OID
		}
	}
	return array
}

// relabels reports whether a conversion runs no code.
func (a *analyzer) relabels(from, to catalog.OID) bool {
	from = a.base(from)
	c := a.cat.Cast(from, to)
	return from == to && from != 0 || c != nil && c.Function == 0 && c.Context == implicit
}

// unify returns a value that may be any of the given ones, as for CASE or UNION.
func (a *analyzer) unify(sc *scope, all ...value) value {
	common, _ := a.commonType(typesOf(all))
	return a.unifyAs(sc, common, all)
}

func (a *analyzer) unifyAs(sc *scope, common catalog.OID, all []value) value {
	literal := slices.ContainsFunc(all, func(v value) bool { return v.typ == unknownType })
	var nodes []*node
	for _, v := range all {
		nodes = append(nodes, v.node, a.converting(sc, v, common, implicit))
	}
	if literal {
		nodes = append(nodes, needing(a.entering(sc, common)))
	}
	return value{typ: common, node: flowing(nodes...)}
}

// commonType returns the type that the server picks for a list, in which the earlier wins a tie.
// It is 0 unless the fit is yes.
func (a *analyzer) commonType(types []catalog.OID) (catalog.OID, fit) {
	if slices.Contains(types, 0) {
		return 0, perhaps
	}
	if len(types) > 0 && types[0] != unknownType && !slices.ContainsFunc(types, func(t catalog.OID) bool { return t != types[0] }) {
		return types[0], yes
	}
	common := unknownType
	for _, t := range types {
		t = a.base(t)
		switch have, next := a.cat.Type(common), a.cat.Type(t); {
		case t == unknownType || t == common:
		case common == unknownType:
			common = t
		case have == nil || next == nil:
			return 0, perhaps
		case have.Category != next.Category:
			return 0, no
		case have.Preferred:
		default:
			there, back := a.fits(common, t), a.fits(t, common)
			if there == perhaps || back == perhaps {
				return 0, perhaps
			}
			if there == yes && back == no {
				common = t
			}
		}
	}
	if common == unknownType {
		return textType, yes
	}
	return common, yes
}

// The contexts of a cast, as in pg_cast.
const (
	implicit   = 'i'
	assignment = 'a'
	explicit   = 'e'
)

// cast converts a value to a type that the client chose.
func (a *analyzer) cast(sc *scope, v value, to catalog.OID, context byte) value {
	if v.typ == to && to != 0 {
		return value{typ: to, node: v.node, row: v.row}
	}
	if polymorphic[to].form != 0 || to == anyType || to == recordType || to == recordArrayType {
		return value{typ: a.afterPseudoCast(v.typ, to, context), node: v.node, row: v.row}
	}
	return value{typ: to, node: flowing(v.node, a.converting(sc, v, to, context), needing(a.entering(sc, to, v.node)))}
}

// afterPseudoCast returns a value's type after a cast that only checks its kind, and converts nothing.
func (a *analyzer) afterPseudoCast(from, to catalog.OID, context byte) catalog.OID {
	switch form := polymorphic[to].form; {
	case context != explicit, to == recordType, to == recordArrayType:
		return 0
	case to == anyType, form == asElement, form == asNonArray:
		return from
	case from == unknownType:
		return to
	}
	return a.base(from)
}

// inner returns a type and all that its values contain.
func (a *analyzer) inner(oid catalog.OID) []catalog.OID {
	all := []catalog.OID{oid}
	for i := 0; i < len(all); i++ {
		t := a.cat.Type(all[i])
		if t == nil {
			continue
		}
		parts := []catalog.OID{t.Base, t.Element, t.Subtype}
		if rel := a.cat.RelationByOID(t.Relation); rel != nil {
			for _, c := range rel.Columns {
				parts = append(parts, c.Type)
			}
		}
		a.spend(len(parts) * len(all))
		for _, part := range parts {
			if part != 0 && !slices.Contains(all, part) {
				all = append(all, part)
			}
		}
	}
	return all
}

// entering returns what runs when a value of the type is made: the constraints of its domains.
func (a *analyzer) entering(sc *scope, oid catalog.OID, from ...*node) *node {
	if oid == 0 || oid.Builtin() {
		return nil
	}
	key := cascadeKey{typ: oid, runtime: sc.unit.runtime}
	checks := a.cascaded[key]
	if checks == nil {
		checks = &node{}
		a.cascaded[key] = checks
		for _, part := range a.inner(oid) {
			if t := a.cat.Type(part); t != nil && !part.Builtin() {
				checks.need(a.storedCalls(sc, t.Checks, flowing(from...)))
			}
		}
	}
	if len(checks.needs) == 0 {
		return nil
	}
	return checks
}

// storedCalls analyses what a stored expression calls: functions, and conversions to types.
func (a *analyzer) storedCalls(sc *scope, oids []catalog.OID, from *node) *node {
	var nodes []*node
	for _, oid := range oids {
		if f := a.cat.Function(oid); f != nil {
			nodes = append(nodes, a.invoke(sc, f, []value{{node: from}}))
		} else {
			nodes = append(nodes, a.entering(sc, oid))
		}
	}
	return flowing(nodes...)
}

// converting returns what the functions of user-defined casts do when a value becomes the given type,
// or any type where that is 0.
func (a *analyzer) converting(sc *scope, v value, to catalog.OID, context byte) *node {
	if a.watch != nil && a.watch.trying == 0 {
		a.watch.conversion(sc, v, to)
	}
	if len(a.cat.UserCasts) == 0 || v.typ == unknownType || v.typ == to && to != 0 {
		return nil
	}
	sources, targets := a.inner(v.typ), a.inner(to)
	anySource := v.typ == 0 || slices.Contains(sources, recordType)
	var nodes []*node
	for _, c := range a.cat.UserCasts {
		allowed := c.Context == implicit || c.Context == context || context == explicit
		if f := a.cat.Function(c.Function); allowed && f != nil &&
			(anySource || slices.Contains(sources, c.From)) && (to == 0 || slices.Contains(targets, c.To)) {
			nodes = append(nodes, a.invoke(sc, f, []value{{node: v.node}}))
		}
	}
	return flowing(nodes...)
}
