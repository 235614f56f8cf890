package check

import (
	"regexp"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/catalog"
)

var (
	numbers = []string{"int2", "int4", "int8", "numeric", "float4", "float8"}
	moments = []string{"date", "timestamp", "timestamptz"}
	// fitting has the SQL types that give each type of attribute. Strings and enums give a string too.
	fitting = map[engine.Type][]string{
		engine.Boolean: {"bool"}, engine.Integer: numbers, engine.Double: numbers,
		engine.Date: moments, engine.DateTime: moments, engine.Time: {"time", "timetz"},
		engine.String: {"char", "bool", "int2", "int4", "int8", "oid", "numeric", "uuid", "inet", "cidr", "macaddr", "macaddr8", "json", "jsonb", "time", "timetz"},
	}
	// literal matches SQL that takes whatever type it is put to.
	literal = regexp.MustCompile(`(?is)^[\s(]*(?:null|e?'((?:[^']|'')*)')[\s)]*$`)
	isNull  = regexp.MustCompile(`(?i)^[\s(]*(null[\s)]*(::[\w\s."()\[\],]*)?|cast\s*\(\s*null\s+as[^']*)$`)
	// meantAsText matches SQL whose author knows that it gives text. The proxy parses that without ever failing, as a cast would.
	meantAsText = regexp.MustCompile(`(?i)::\s*text[\s)\[\]]*$|[-#]>>`)
)

// base takes the domains off a type.
func (db *database) base(t *catalog.Type) *catalog.Type {
	for t != nil && t.Base != 0 {
		t = db.catalog.Type(t.Base)
	}
	return t
}

// element returns nil for what is not an array.
func (db *database) element(t *catalog.Type) *catalog.Type {
	if t.Category != 'A' {
		return nil
	}
	return db.base(db.catalog.Type(t.Element))
}

var spelt = map[string]string{"int2": "smallint", "int4": "integer", "int8": "bigint", "bool": "boolean", "float4": "real", "float8": "double precision", "bpchar": "character"}

func (db *database) typeName(t *catalog.Type) string {
	if element := db.element(t); element != nil {
		return db.typeName(element) + "[]"
	}
	if name := spelt[t.Name.Name]; name != "" && t.OID.Builtin() {
		return name
	}
	return t.Name.Name
}

// assignable reports whether the server would store a value of one type in a column of another.
func (db *database) assignable(from, to *catalog.Type) bool {
	if a, b := db.element(from), db.element(to); a != nil && b != nil {
		from, to = a, b
	}
	cast := db.catalog.Cast(from.OID, to.OID)
	return from == to || to.Category == 'S' || cast != nil && cast.Context != 'e' || from.Name.Name == "record" && to.Category == 'C'
}

func (c *checker) attributeType(e expression, typ *catalog.Type, definition *engine.Attribute) {
	if definition == nil {
		return
	}
	scalar := typ
	if element := c.element(typ); element != nil {
		if scalar = element; definition.MaxOccurs == 1 {
			c.warn(e.line, "wrong-type", "%s is an array, and the vocabulary allows one value, so more are an error; raise its maxOccurs, or pick one", e.what)
		}
	}
	if !gives(e, scalar, definition.Type) {
		cure := "convert it"
		if scalar.Category == 'S' {
			cure = "correct it, or if its text is such a value, say so by ending it in ::text"
		}
		c.fail(e.line, "wrong-type", "%s is of type %s, and the vocabulary says %s; %s", e.what, c.typeName(typ), definition.Type, cure)
	}
}

func gives(e expression, t *catalog.Type, want engine.Type) bool {
	if found := literal.FindStringSubmatch(e.sql); found != nil {
		return !strings.Contains(e.sql, "'") || want.Validate(found[1]) == nil
	}
	switch query := e.over == nil; {
	case t.Category == 'S' || t.Category == 'E':
		return want == engine.String || meantAsText.MatchString(e.sql)
	case query && want == engine.String: // the proxy's own connection prints it
		return true
	case query && (want == engine.Date) != (t.Name.Name == "date"):
		return false
	}
	return t.OID.Builtin() && slices.Contains(fitting[want], t.Name.Name)
}
