package lineage

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgepal/pgepal/internal/catalog"
)

// call is a call by name, before its overload is known.
type call struct {
	name     catalog.Name
	args     []value
	names    []string // of the last arguments
	variadic bool
	location int32
	unspelt  bool // written as a field
	syntax   *pg.FuncCall
	written  []*pg.Node // the syntax of the arguments in brackets
}

// called is a call's result.
type called struct {
	value
	output string // the name of its one OUT parameter
}

func (a *analyzer) funcCall(sc *scope, f *pg.FuncCall) called {
	parts := stringsOf(f.Funcname)
	c := call{name: a.qualified(sc, parts, f.Location), variadic: f.FuncVariadic, location: f.Location, syntax: f}
	overloads := a.functionsNamed(sc, c.name)
	if sc.level != nil && f.Over == nil && len(overloads) > 0 &&
		!slices.ContainsFunc(overloads, func(f *catalog.Function) bool { return f.Kind != 'a' }) {
		defer func(clause Clause) { sc.level.clause = clause }(sc.level.clause)
		sc.level.clause = Aggregated
	}
	for _, written := range f.Args {
		arg := written
		if named := arg.GetNamedArgExpr(); named != nil {
			c.names, arg = append(c.names, named.Name), named.Arg
		}
		v := a.expr(sc, arg)
		if t := integerType(arg); t != 0 && len(overloads) > 1 && !overloads[len(overloads)-1].OID.Builtin() {
			v.typ, a.out.Literal = t, true
		}
		// JDBC passes an OUT parameter as one of type void, which the server leaves out.
		if v.typ != voidType || written.GetParamRef() == nil || f.AggWithinGroup {
			c.args, c.written = append(c.args, v), append(c.written, written)
		}
	}
	var ordering []*node
	for _, n := range f.AggOrder {
		v := a.expr(sc, n.GetSortBy().Node)
		ordering = append(ordering, a.sorted(sc, n.GetSortBy(), v))
		if f.AggWithinGroup {
			c.args = append(c.args, v)
		}
	}
	result, found := a.callNamed(sc, c)
	for _, shorter := range a.withoutVoids(sc, c, overloads) {
		if other, is := a.callNamed(sc, shorter); is {
			if found && !sameResult(result, other) || other.row != nil {
				other = called{value: value{node: other.node}}
			}
			other.node = flowing(result.node, other.node)
			result, found = other, true
		}
	}
	if len(c.args) == 1 && c.name.Schema == "" {
		// f(t) is also a way to write t.f, where no function fits.
		if !found {
			result.value, found = a.field(sc, c.args[0], c.name.Name, f.Location)
		} else if c.args[0].typ == 0 && c.args[0].node != nil && f.Over == nil {
			result = called{value: value{node: result.node}}
		}
	}
	if !found {
		sc.fail("42883", f.Location, "function %s(%s) does not exist", strings.Join(parts, "."), a.typeNames(c.args))
	}
	result.node = flowing(result.node, needing(flowing(ordering...), a.as(sc, f.AggFilter, boolType), a.window(sc, f.Over)))
	return result
}

func sameResult(x, y called) bool {
	return x.typ == y.typ && x.output == y.output && x.row == nil && y.row == nil
}

func (a *analyzer) typeNames(args []value) string {
	names := make([]string, len(args))
	for i, v := range args {
		names[i] = "unknown"
		if t := a.cat.Type(v.typ); t != nil {
			names[i] = t.Name.Name
		}
	}
	return strings.Join(names, ", ")
}

func (a *analyzer) callNamed(sc *scope, c call) (result called, found bool) {
	// OUT parameters count for CALL alone, so a procedure must not put a function out of the running,
	// nor the other way round.
	var functions, procedures []candidate
	for _, f := range a.functionsNamed(sc, c.name) {
		if arranged, ok := arrange(f, c); ok && f.Kind == 'p' {
			procedures = append(procedures, arranged)
		} else if ok {
			functions = append(functions, arranged)
		}
	}
	chosen := append(a.choose(functions, c.args), a.choose(procedures, c.args)...)
	defer a.watch.call(sc, chosen, c.args)()
	nodes := make([]*node, 0, len(c.args)+len(chosen))
	for _, v := range c.args {
		nodes = append(nodes, v.node)
	}
	for i, pick := range chosen {
		f := pick.function
		nodes = append(nodes, a.builtinEffect(sc, f, c))
		// set_config passes only here, where its arguments can be seen.
		if !isSetConfig(f) {
			nodes = append(nodes, a.passing(sc, pick, c.args))
		}
		if pick.defaults {
			nodes = append(nodes, a.defaults(sc, f))
		}
		this := a.resultOf(pick, c.args)
		if i == 0 {
			result = this
		} else if !sameResult(this, result) {
			result = called{}
		}
	}
	// typename(x) is a cast, unless a function fits exactly.
	exact := len(chosen) == 1 && len(c.args) == 1 && chosen[0].wants[0] == c.args[0].typ
	if len(c.args) == 1 && !exact {
		if t := a.findType(sc, c.name); t != nil && t.Relation == 0 {
			converted := a.cast(sc, c.args[0], t.OID, explicit)
			nodes = append(nodes, converted.node)
			if len(chosen) == 0 {
				result.typ = converted.typ
			} else if result.typ != converted.typ {
				result = called{}
			}
			chosen = append(chosen, candidate{schema: t.Schema})
		}
	}
	if c.name.Schema == "" && len(chosen) > 0 {
		a.pin(sc, c.location, Pin{Kind: PinFunction, Name: c.name.Name, Schema: commonSchema(chosen), Implicit: c.unspelt})
	}
	result.node = flowing(nodes...)
	if result.row != nil {
		for i := range result.row.columns {
			result.row.columns[i].node = result.node
		}
	}
	return result, len(chosen) > 0
}

func commonSchema(chosen []candidate) string {
	if slices.ContainsFunc(chosen, func(c candidate) bool { return c.schema != chosen[0].schema }) {
		return ""
	}
	return chosen[0].schema
}

func (a *analyzer) resultOf(c candidate, args []value) called {
	r := called{value: value{typ: a.concrete(c.returns, c, args)}}
	switch outputs := c.function.Outputs; {
	case len(outputs) == 1:
		r.output = outputs[0].Name
	case len(outputs) > 1:
		r.row = &shape{}
		for i, p := range outputs {
			if p.Name == "" {
				p.Name = numbered("column", i)
			}
			r.row.columns = append(r.row.columns, column{name: p.Name, value: value{typ: a.concrete(p.Type, c, args)}})
		}
	}
	return r
}

// passing converts the arguments and runs the function.
func (a *analyzer) passing(sc *scope, c candidate, args []value) *node {
	var nodes []*node
	f := c.function
	for i, v := range args {
		switch want := a.cat.Type(c.wants[i]); {
		case want == nil || want.OID == v.typ:
		case want.Kind != 'p':
			nodes = append(nodes, a.cast(sc, v, want.OID, implicit).node)
		case polymorphic[want.OID].compatible:
			nodes = append(nodes, a.cast(sc, v, a.concrete(want.OID, c, args), implicit).node)
		case f != nil && strings.Contains(f.Name.Name, "json"):
			// These use a type's cast to json, and make values of the type that they are shown.
			nodes = append(nodes, a.converting(sc, v, jsonType, explicit))
			if strings.Contains(f.Name.Name, "populate") {
				nodes = append(nodes, needing(a.entering(sc, v.typ)))
			}
		case v.typ == unknownType:
			// The literal becomes a value of another argument's type.
			nodes = append(nodes, needing(a.entering(sc, a.concrete(want.OID, c, args))))
		}
	}
	if f == nil {
		return flowing(nodes...) // an operator that has only been announced
	}
	return flowing(append(nodes, a.invoke(sc, f, args))...)
}

// operatorName is the name of an operator, and how it was written.
type operatorName struct {
	catalog.Name
	location int32
	unspelt  bool
	optional bool // it need not exist
}

func (a *analyzer) operatorName(sc *scope, parts []*pg.Node, location int32) operatorName {
	return operatorName{Name: a.qualified(sc, stringsOf(parts), location), location: location}
}

// operated is an operator's result.
type operated struct {
	value
	// leakproof is true where it cannot fail or act, whatever its operands are.
	leakproof bool
	left      catalog.OID // what the left operand is converted to
}

// operator applies a binary operator, or a prefix one where left is nil.
func (a *analyzer) operator(sc *scope, name operatorName, left *value, right value) operated {
	args := []value{right}
	if left != nil {
		args = []value{*left, right}
	}
	overloads := a.operatorsNamed(sc, name.Name)
	all := make([]candidate, 0, len(overloads))
	wants := make([]catalog.OID, 0, 2*len(overloads))
	for _, op := range overloads {
		if (op.Left == 0) == (left == nil) {
			wants = append(wants, op.Left, op.Right)
			all = append(all, candidate{wants: wants[len(wants)-len(args):], function: a.cat.Function(op.Function), returns: op.Result, schema: op.Schema})
		}
	}
	chosen := a.chooseOperator(all, args)
	if len(chosen) == 0 && !name.optional && !name.unspelt {
		sc.fail("42883", name.location, "operator does not exist: %s for %s", name.Name.Name, a.typeNames(args))
	}
	defer a.watch.call(sc, chosen, args)()
	result := operated{leakproof: len(chosen) > 0}
	nodes := []*node{args[0].node, right.node}
	for i, pick := range chosen {
		nodes = append(nodes, a.passing(sc, pick, args))
		if t := a.concrete(pick.returns, pick, args); i == 0 {
			result.typ = t
		} else if t != result.typ {
			result.typ = 0
		}
	}
	if len(chosen) == 1 && chosen[0].wants[0] != recordType {
		result.left = a.concrete(chosen[0].wants[0], chosen[0], args)
	}
	result.leakproof = result.leakproof && a.leakproof(chosen, args)
	if name.Schema == "" && len(chosen) > 0 {
		a.pin(sc, name.location, Pin{Kind: PinOperator, Name: name.Name.Name, Schema: commonSchema(chosen), Implicit: name.unspelt})
	}
	result.node = flowing(nodes...)
	return result
}

// chooseOperator first takes a literal to be of the other operand's type, as the server does.
func (a *analyzer) chooseOperator(all []candidate, args []value) []candidate {
	if len(args) == 2 && (args[0].typ == unknownType) != (args[1].typ == unknownType) {
		other := args[0].typ + args[1].typ - unknownType
		for _, t := range []catalog.OID{other, a.base(other)} {
			if i := slices.IndexFunc(all, func(c candidate) bool { return c.wants[0] == t && c.wants[1] == t }); i >= 0 {
				return all[i : i+1]
			}
		}
	}
	return a.choose(all, args)
}

// leakproof reports whether a column reaches the operator unconverted, and the operator cannot fail.
func (a *analyzer) leakproof(chosen []candidate, args []value) bool {
	if len(args) == 2 && (args[0].typ == 0) != (args[1].typ == 0) && (args[0].typ == 0 && args[0].node == nil || args[1].typ == 0 && args[1].node == nil) {
		// A parameter of no declared type takes the column's. So does a long integer, near enough: if it
		// makes the column numeric instead, comparing that cannot fail either.
		if slices.ContainsFunc(chosen, func(c candidate) bool {
			return c.function != nil && c.function.Language != "internal" && c.function.Language != "c" && !c.function.OID.Builtin()
		}) {
			return false
		}
		args = slices.Clone(args)
		for i := range args {
			if args[i].typ == 0 {
				args[i].typ = unknownType
			}
		}
		chosen = a.chooseOperator(chosen, args)
	}
	for _, c := range chosen {
		if c.function == nil || !c.function.Leakproof && !cannotFail[c.function.Source] {
			return false
		}
		for i, v := range args {
			if v.node != nil && !a.relabels(v.typ, c.wants[i]) && !widensSafely(a.base(v.typ), c.wants[i]) && c.function.Source != "enum_eq" {
				return false
			}
		}
	}
	return len(chosen) > 0
}

func widensSafely(from, to catalog.OID) bool {
	return to == numericType && (from == int2Type || from == int4Type || from == int8Type)
}
